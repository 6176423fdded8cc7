//! Writes the operator's commands to the audit log. Only the arguments that are named here are written, which
//! keeps secrets out.

use std::net::IpAddr;

use serde_json::{Value, json};

use super::command::{Command, DriveCommand, DriveRef, IlmCommand, RemoteCommand, RemoteSettings};
use crate::admin::context::AdminContext;
use crate::admin::status::rfc3339;
use crate::audit::{Entry, Via};
use crate::catalog::Edit;
use crate::cipher;
use crate::runtime::clock::{self, Instant};

/// Who gave a command.
#[derive(Clone, Copy)]
pub enum Operator {
    /// A user of the host, by uid, through the command line.
    Local(u32),
    /// Somebody at the console, with the browser's address if it is known.
    Console(Option<IpAddr>),
}

/// What the audit log will say of a command. It is made when the command begins, and written when it ends.
pub struct AuditRecord {
    /// The command as the command line spells it, such as `tenant create`.
    operation: &'static str,
    details: Value,
    began: Instant,
}

impl AuditRecord {
    pub fn new(operation: &'static str, details: Value) -> Self {
        Self { operation, details, began: clock::now() }
    }

    pub fn of(command: &Command) -> Self {
        let (operation, details) = match command {
            Command::Edit(edit) => describe_edit(edit),
            Command::Tenants => ("tenant list", Value::Null),
            Command::Keys(tenant) => ("key list", json!({"tenant": tenant})),
            Command::Users(tenant) => ("user list", json!({"tenant": tenant})),
            Command::Groups(tenant) => ("group list", json!({"tenant": tenant})),
            Command::RotateMasterKey => ("master-key rotate", Value::Null),
            Command::Drive(command) => describe_drive(command),
            Command::Ilm(command) => describe_ilm(command),
            Command::Remote(command) => describe_remote(command),
            Command::Jobs => ("jobs", Value::Null),
            Command::Scrub => ("scrub", Value::Null),
            Command::Status => ("status", Value::Null),
            Command::Console { rotate } => ("console", json!({"rotate": rotate})),
        };
        Self::new(operation, details)
    }
}

fn describe_edit(edit: &Edit) -> (&'static str, Value) {
    match edit {
        Edit::CreateTenant { name, allow_select, quota, credentials } => (
            "tenant create",
            json!({"tenant": name, "access_key": credentials.access_key, "allow_select": allow_select, "quota_bytes": quota}),
        ),
        Edit::ChangeTenant { name, rename, allow_select, quota } => {
            let mut details = json!({"tenant": name, "rename": rename, "allow_select": allow_select});
            // The field is left out if the quota is unchanged, since null means that the quota is removed.
            if let Some(quota) = quota {
                details["quota_bytes"] = quota.bytes.into();
            }
            ("tenant change", details)
        }
        Edit::RemoveTenant { name } => ("tenant remove", json!({"tenant": name})),
        Edit::CreateKey { tenant, user, expires, credentials } => {
            let (id, expires) = (&credentials.access_key, expires.and_then(rfc3339));
            ("key create", json!({"tenant": tenant, "access_key": id, "user": user, "expires": expires}))
        }
        Edit::ChangeKey { id, expires } => {
            ("key change", json!({"access_key": id, "expires": expires.and_then(rfc3339)}))
        }
        Edit::AllowReplicas { id, allowed: true } => ("key allow-replica", json!({"access_key": id})),
        Edit::AllowReplicas { id, allowed: false } => ("key deny-replica", json!({"access_key": id})),
        Edit::RevokeKey { id } => ("key revoke", json!({"access_key": id})),
        Edit::CreateUser { tenant, name, groups } => {
            ("user create", json!({"tenant": tenant, "name": name, "groups": groups}))
        }
        Edit::ChangeUser { tenant, name, join, leave } => {
            ("user change", json!({"tenant": tenant, "name": name, "join": join, "leave": leave}))
        }
        Edit::RemoveUser { tenant, name } => ("user remove", json!({"tenant": tenant, "name": name})),
        Edit::CreateGroup { tenant, name, policy } => {
            ("group create", json!({"tenant": tenant, "name": name, "policy": policy}))
        }
        Edit::ChangeGroup { tenant, name, policy } => {
            ("group change", json!({"tenant": tenant, "name": name, "policy": policy}))
        }
        Edit::RemoveGroup { tenant, name } => ("group remove", json!({"tenant": tenant, "name": name})),
    }
}

fn describe_drive(command: &DriveCommand) -> (&'static str, Value) {
    let named = |drive: &DriveRef| match drive {
        DriveRef::Id(id) => json!(id),
        DriveRef::Path(path) => json!(path.to_string_lossy()),
    };
    match command {
        DriveCommand::List => ("drive list", Value::Null),
        DriveCommand::Add(new) => ("drive add", json!({"path": new.path.to_string_lossy()})),
        DriveCommand::Drain { drive, .. } => ("drive drain", json!({"drive": named(drive)})),
        DriveCommand::Replace { drive, new, .. } => {
            ("drive replace", json!({"drive": named(drive), "path": new.path.to_string_lossy()}))
        }
        DriveCommand::Reinstate(drive) => ("drive reinstate", json!({"drive": named(drive)})),
        DriveCommand::Rebalance { is_paused, bytes_per_second } => {
            let mut details = json!({"paused": is_paused});
            // The field is left out if the pace is unchanged, since null means that its limit is removed.
            if let Some(pace) = bytes_per_second {
                details["pace_bytes"] = pace.value.into();
            }
            ("drive rebalance", details)
        }
    }
}

fn describe_ilm(command: &IlmCommand) -> (&'static str, Value) {
    match command {
        IlmCommand::Apply { toml, dry_run } => ("ilm apply", json!({"policy": toml, "dry_run": dry_run})),
        IlmCommand::Show => ("ilm show", Value::Null),
        IlmCommand::Run { trust_clock: false } => ("ilm run", Value::Null),
        IlmCommand::Run { trust_clock: true } => ("ilm run", json!({"trust_clock": true})),
        IlmCommand::Explain { bucket, key, version } => (
            "ilm explain",
            json!({"bucket": bucket, "key": key, "version": version.map(|id| id.to_string())}),
        ),
        IlmCommand::Lost(_) => ("ilm lost", Value::Null),
    }
}

fn describe_remote(command: &RemoteCommand) -> (&'static str, Value) {
    let changes = |name: &str, RemoteSettings { url, access_key, tenants, .. }: &RemoteSettings| {
        // A URL that may contain a password or a signature is left out. Such a command is refused, but still
        // audited.
        let url = url.as_ref().filter(|url| !url.contains(['@', '?']));
        json!({"name": name, "url": url, "remote_access_key": access_key, "tenants": tenants})
    };
    match command {
        RemoteCommand::Add { name, settings, .. } => ("remote add", changes(name, settings)),
        RemoteCommand::Change { name, settings } => ("remote change", changes(name, settings)),
        RemoteCommand::List => ("remote list", Value::Null),
        RemoteCommand::Status => ("remote status", Value::Null),
        RemoteCommand::Test(name) => ("remote test", json!({"name": name})),
        RemoteCommand::Remove { name, abandon_backlog } => {
            ("remote remove", json!({"name": name, "abandon_backlog": abandon_backlog}))
        }
        RemoteCommand::Failures(name) => ("remote failures", json!({"name": name})),
        RemoteCommand::Retry(name) => ("remote retry", json!({"name": name})),
        RemoteCommand::Backfill { bucket } => ("remote backfill", json!({"bucket": bucket})),
    }
}

/// Writes the line for a command that has ended. `failure` is an HTTP status and a message, if it failed.
pub fn write(context: &AdminContext, operator: Operator, record: AuditRecord, failure: Option<(u16, &str)>) {
    let AuditRecord { operation, mut details, began } = record;
    let (via, source, user) = match operator {
        Operator::Local(user) => (Via::Command, None, Some(format!("uid {user}"))),
        Operator::Console(source) => (Via::Console, source, None),
    };
    let mut take_field = |name| Some(details.as_object_mut()?.shift_remove(name)?.as_str()?.to_owned());
    let [tenant, mut access_key, bucket, key, version] =
        ["tenant", "access_key", "bucket", "key", "version"].map(&mut take_field);
    let mut error = failure.map(|(_, message)| message.to_owned());
    // An access key that the node doesn't know might be a secret key typed in the wrong place, so it is
    // withheld.
    if let Some(error) = &mut error
        && let Some(unknown) = access_key.take_if(|id| context.catalog.snapshot().access_key(id).is_none())
    {
        *error = error.replace(&format!("{unknown:?}"), "(withheld)");
    }
    context.audit.record(&Entry {
        request_id: hex::encode(cipher::random::<8>()),
        status: failure.map_or(200, |(status, _)| status),
        error,
        duration_us: clock::now().since(began).as_micros() as u64,
        details: if details == json!({}) { Value::Null } else { details },
        via,
        source,
        user,
        operation,
        tenant,
        access_key,
        bucket,
        key,
        version,
        ..Entry::default()
    });
}
