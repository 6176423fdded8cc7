//! The commands that manage tenants, keys, users, groups and the master key.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::{Args, Subcommand};
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};

use super::input::{Size, env_var, read_secret, read_text};
use super::output::{self, WithJson};
use crate::admin;
use crate::catalog::policy::AttachedTo;
use crate::catalog::{Credentials, Edit, Quota};
use crate::node::{self, Error};
use crate::runtime::clock::UnixMillis;

#[derive(Subcommand)]
pub enum AccountsCommand {
    /// Create, list, change and remove tenants
    Tenant(WithJson<Tenant>),
    /// Create, list, change and revoke access keys
    Key(WithJson<Key>),
    /// Create, list, change and remove a tenant's users
    User(WithJson<User>),
    /// Create, list, change and remove a tenant's groups, whose policies say what users may do
    Group(WithJson<Group>),
    /// Replace the master key
    MasterKey(WithJson<MasterKey>),
}

#[derive(Args)]
pub struct NameInTenant {
    name: String,
    #[arg(long, default_value = "default")]
    tenant: String,
}

#[derive(Args)]
pub struct TenantFilter {
    /// List only this tenant's [default: all tenants]
    #[arg(long)]
    tenant: Option<String>,
}

// The keys for `tenant create` and `key create`. Their variables differ from the first start's
// PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY, which may still be set in the operator's shell.
#[derive(clap::Args)]
pub struct NewKey {
    /// The new access key [default: PENSTOCK_NEW_ACCESS_KEY, or a random one]
    #[arg(long)]
    access_key: Option<String>,
    /// The new secret key, or - to read it from standard input, where other users can't see it [default: PENSTOCK_NEW_SECRET_KEY, or a random one]
    #[arg(long, allow_hyphen_values = true)]
    secret_key: Option<String>,
}

impl NewKey {
    fn into_credentials(self) -> Result<Credentials, Error> {
        let secret_key = match self.secret_key {
            Some(given) => Some(read_secret(given)?),
            None => env_var("PENSTOCK_NEW_SECRET_KEY")?,
        };
        let random = Credentials::random();
        Ok(Credentials {
            access_key: self.access_key.or(env_var("PENSTOCK_NEW_ACCESS_KEY")?).unwrap_or(random.access_key),
            secret_key: secret_key.map_or(random.secret_key, Into::into),
        })
    }
}

/// When a key expires. `None` is never.
#[derive(Clone)]
pub struct Expiry(pub Option<UnixMillis>);

impl FromStr for Expiry {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("never") {
            return Ok(Self(None));
        }
        let from_now = || {
            Some(
                Timestamp::now()
                    .to_zoned_datetime(TimeZone::UTC)
                    .checked_add(text.parse::<Span>().ok()?)
                    .ok()?
                    .timestamp(),
            )
        };
        let time = text.parse::<Timestamp>().ok().or_else(from_now);
        let time =
            time.ok_or("expected a time such as 2030-01-31T12:00:00Z, one from now such as 90d, or never")?;
        Ok(Self(Some(UnixMillis(time.as_millisecond().max(0) as u64))))
    }
}

fn parse_quota(text: &str) -> Result<Quota, String> {
    Ok(Quota { bytes: if text.eq_ignore_ascii_case("none") { None } else { Some(text.parse::<Size>()?.0) } })
}

fn read_policy(path: &Path) -> Result<String, Error> {
    read_text(path, AttachedTo::Group.max_policy_bytes())
}

#[derive(Subcommand)]
pub enum Tenant {
    /// Create a tenant with one access key, whose secret is shown this once
    Create {
        name: String,
        #[command(flatten)]
        key: NewKey,
        /// Allow the tenant to use S3 Select
        #[arg(long)]
        allow_select: bool,
        /// How much the tenant may store, such as 500GiB
        #[arg(long, value_name = "SIZE", value_parser = parse_quota)]
        quota: Option<Quota>,
    },
    /// List the tenants and how much they store
    List,
    /// Change a tenant's name or settings
    #[command(group(clap::ArgGroup::new("change").required(true).multiple(true)))]
    Change {
        name: String,
        #[arg(long, value_name = "NAME", group = "change")]
        rename: Option<String>,
        #[arg(long, value_name = "BOOL", group = "change")]
        allow_select: Option<bool>,
        /// How much the tenant may store, or `none` for no limit
        #[arg(long, value_name = "SIZE", value_parser = parse_quota, group = "change")]
        quota: Option<Quota>,
    },
    /// Remove a tenant that has no buckets, with its users, groups and keys
    Remove { name: String },
}

#[derive(Subcommand)]
pub enum Key {
    /// Create an access key, whose secret is shown this once
    Create {
        #[arg(long, default_value = "default")]
        tenant: String,
        /// The user who gets the key [default: none; the key is then the tenant's own, and may do everything]
        #[arg(long)]
        user: Option<String>,
        /// A time such as 2030-01-31T12:00:00Z, a time from now such as 90d or 12h, or `never`
        #[arg(long, value_name = "WHEN", default_value = "never")]
        expires: Expiry,
        #[command(flatten)]
        key: NewKey,
    },
    /// List access keys, without their secrets
    List(TenantFilter),
    /// Change when a key expires
    Change {
        access_key: String,
        /// A time, a time from now, or `never`
        #[arg(long, value_name = "WHEN")]
        expires: Expiry,
    },
    /// Allow a key to write replicas, whose version ids and times another Penstock chooses
    AllowReplica { access_key: String },
    /// Stop allowing a key to write replicas
    DenyReplica { access_key: String },
    /// Revoke a key now. Presigned URLs that were made with it stop working too
    Revoke { access_key: String },
}

#[derive(Subcommand)]
pub enum User {
    /// Create a user. `key create --user` then gives it a key
    Create {
        #[command(flatten)]
        user: NameInTenant,
        /// A group to join. Repeatable
        #[arg(long)]
        group: Vec<String>,
    },
    /// List users and their groups
    List(TenantFilter),
    /// Change a user's groups
    #[command(group(clap::ArgGroup::new("change").required(true).multiple(true)))]
    Change {
        #[command(flatten)]
        user: NameInTenant,
        #[arg(long, value_name = "GROUP", group = "change")]
        join: Vec<String>,
        #[arg(long, value_name = "GROUP", group = "change")]
        leave: Vec<String>,
    },
    /// Remove a user and its keys
    Remove(NameInTenant),
}

#[derive(Subcommand)]
pub enum Group {
    /// Create a group
    Create {
        #[command(flatten)]
        group: NameInTenant,
        /// A JSON policy without principals, or - for standard input
        #[arg(long, value_name = "FILE")]
        policy: Option<PathBuf>,
    },
    /// List groups. With --json, their policies too
    List(TenantFilter),
    /// Replace or remove a group's policy
    Change {
        #[command(flatten)]
        group: NameInTenant,
        /// A JSON policy without principals, or - for standard input
        #[arg(long, value_name = "FILE", required_unless_present = "no_policy")]
        policy: Option<PathBuf>,
        #[arg(long, conflicts_with = "policy")]
        no_policy: bool,
    },
    /// Remove a group. Its users stay
    Remove(NameInTenant),
}

#[derive(Subcommand)]
pub enum MasterKey {
    /// Put a new key in DIR/master.key, without rewriting any data. Back the new key up: the old one stops working
    Rotate,
}

impl Tenant {
    fn into_command(self) -> Result<admin::Command, Error> {
        Ok(admin::Command::Edit(match self {
            Self::List => return Ok(admin::Command::Tenants),
            Self::Create { name, key, allow_select, quota } => Edit::CreateTenant {
                name,
                allow_select,
                quota: quota.and_then(|quota| quota.bytes),
                credentials: key.into_credentials()?,
            },
            Self::Change { name, rename, allow_select, quota } => {
                Edit::ChangeTenant { name, rename, allow_select, quota }
            }
            Self::Remove { name } => Edit::RemoveTenant { name },
        }))
    }
}

impl Key {
    fn into_command(self) -> Result<admin::Command, Error> {
        Ok(admin::Command::Edit(match self {
            Self::List(filter) => return Ok(admin::Command::Keys(filter.tenant)),
            Self::Create { tenant, user, expires, key } => {
                Edit::CreateKey { tenant, user, expires: expires.0, credentials: key.into_credentials()? }
            }
            Self::Change { access_key, expires } => Edit::ChangeKey { id: access_key, expires: expires.0 },
            Self::AllowReplica { access_key } => Edit::AllowReplicas { id: access_key, allowed: true },
            Self::DenyReplica { access_key } => Edit::AllowReplicas { id: access_key, allowed: false },
            Self::Revoke { access_key } => Edit::RevokeKey { id: access_key },
        }))
    }
}

impl User {
    fn into_command(self) -> admin::Command {
        admin::Command::Edit(match self {
            Self::List(filter) => return admin::Command::Users(filter.tenant),
            Self::Create { user: NameInTenant { name, tenant }, group } => {
                Edit::CreateUser { tenant, name, groups: group }
            }
            Self::Change { user: NameInTenant { name, tenant }, join, leave } => {
                Edit::ChangeUser { tenant, name, join, leave }
            }
            Self::Remove(NameInTenant { name, tenant }) => Edit::RemoveUser { tenant, name },
        })
    }
}

impl Group {
    fn into_command(self) -> Result<admin::Command, Error> {
        let read = |path: Option<PathBuf>| path.as_deref().map(read_policy).transpose();
        Ok(admin::Command::Edit(match self {
            Self::List(filter) => return Ok(admin::Command::Groups(filter.tenant)),
            Self::Create { group: NameInTenant { name, tenant }, policy } => {
                Edit::CreateGroup { tenant, name, policy: read(policy)? }
            }
            Self::Change { group: NameInTenant { name, tenant }, policy, .. } => {
                Edit::ChangeGroup { tenant, name, policy: read(policy)? }
            }
            Self::Remove(NameInTenant { name, tenant }) => Edit::RemoveGroup { tenant, name },
        }))
    }
}

pub fn run(data: &Path, command: AccountsCommand) -> Result<(), Error> {
    let (command, json) = match command {
        AccountsCommand::Tenant(WithJson { subcommand, json }) => (subcommand.into_command()?, json),
        AccountsCommand::Key(WithJson { subcommand, json }) => (subcommand.into_command()?, json),
        AccountsCommand::User(WithJson { subcommand, json }) => (subcommand.into_command(), json),
        AccountsCommand::Group(WithJson { subcommand, json }) => (subcommand.into_command()?, json),
        AccountsCommand::MasterKey(WithJson { subcommand: MasterKey::Rotate, json }) => {
            (admin::Command::RotateMasterKey, json)
        }
    };
    let (heading, credentials) = match &command {
        admin::Command::Edit(
            Edit::CreateTenant { credentials, .. } | Edit::CreateKey { credentials, .. },
        ) => (Some("Created. The secret key can't be shown again."), Some(credentials.clone())),
        admin::Command::Edit(Edit::CreateUser { .. } | Edit::CreateGroup { .. }) => (Some("Created."), None),
        admin::Command::Edit(
            Edit::RemoveTenant { .. }
            | Edit::RevokeKey { .. }
            | Edit::RemoveUser { .. }
            | Edit::RemoveGroup { .. },
        ) => (Some("Removed."), None),
        admin::Command::Edit(_) => (Some("Changed."), None),
        admin::Command::RotateMasterKey => {
            (Some("Replaced. Back up the new key: the old one no longer opens the drives."), None)
        }
        _ => (None, None),
    };
    let mut found = node::execute(data, command)?;
    let Some(heading) = heading else { return output::print_list(&found, json) };
    let mut item = found.pop().unwrap_or_default();
    if let Some(Credentials { access_key, secret_key }) = credentials {
        item["access_key"] = access_key.into();
        item["secret_key"] = secret_key.as_str().into();
    }
    output::print_one(heading, &item, json)
}
