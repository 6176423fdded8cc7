//! The commands for remotes: the other stores that serve as cloud pools and take replicas.

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args, Subcommand, ValueEnum};

use super::input::{Size, env_var, read_secret, read_text};
use super::output::{self, WithJson};
use crate::admin::{Command, RemoteCommand, RemoteSettings, Setting};
use crate::catalog::RemoteKind;
use crate::node::{self, Error};

const MAX_CA_BYTES: usize = 64 << 10;
const SECRET_VARIABLE: &str = "PENSTOCK_REMOTE_SECRET_KEY";

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Kind {
    /// Any S3 service, as a cloud pool or a target of S3 replication
    S3,
    /// Azure Blob Storage, as a cloud pool
    Azure,
    /// Another Penstock, whose replicas keep their version ids
    Grid,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Addressing {
    /// https://HOST/BUCKET/KEY
    Path,
    /// https://BUCKET.HOST/KEY, which some services require
    Virtual,
}

#[derive(Args)]
#[group(id = "settings", multiple = true)]
pub struct Settings {
    /// The service's URL, without the bucket, such as https://s3.eu-west-1.amazonaws.com
    #[arg(long)]
    url: Option<String>,
    /// Whether the bucket's name goes in the path or the host name [default: path]
    #[arg(long, value_name = "STYLE")]
    addressing: Option<Addressing>,
    /// The remote's access key. For Azure, the account's name
    #[arg(long)]
    access_key: Option<String>,
    /// The remote's secret key, or - to read it from standard input, where other users can't see it [when adding, default: PENSTOCK_REMOTE_SECRET_KEY]
    #[arg(long, allow_hyphen_values = true)]
    secret_key: Option<String>,
    /// The storage class of objects written from now on, such as GLACIER, DEEP_ARCHIVE or Azure's Archive; or `none`
    #[arg(long, value_name = "CLASS")]
    storage_class: Option<String>,
    /// A tenant that may replicate to the remote. Repeatable; '' for none [default: none, or for a grid `default`]
    #[arg(long)]
    tenant: Vec<String>,
    /// The region to sign requests for [default: the one in an AWS URL, or us-east-1]
    #[arg(long)]
    region: Option<String>,
    /// The PEM certificate of a private CA, to trust instead of the host's CAs; or `none`
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// The whole node's limit in bytes a second, in each direction, such as 50MB; or `none`
    #[arg(long, value_name = "SIZE", value_parser = parse_bandwidth)]
    bandwidth: Option<Setting<u64>>,
    /// How long a request may make no progress before it fails [default: 60]
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<u32>,
    /// Objects larger than this are sent in parts [default: 64MiB]
    #[arg(long, value_name = "SIZE")]
    part_size: Option<Size>,
}

#[derive(Subcommand)]
pub enum Remote {
    /// Add a remote. Its bucket must already exist. The remote is not contacted: use `remote test`
    #[command(
        group(ArgGroup::new("address").args(["url"]).required(true)),
        group(ArgGroup::new("key").args(["access_key"]).required(true))
    )]
    Add {
        name: String,
        #[arg(long, default_value = "s3")]
        kind: Kind,
        /// The bucket on the remote. For Azure, the container
        #[arg(long)]
        bucket: String,
        #[command(flatten)]
        settings: Settings,
    },
    /// Change a remote's address, keys or limits. Its kind and its bucket can't be changed
    #[command(mut_group("settings", |group| group.required(true)))]
    Change {
        name: String,
        #[command(flatten)]
        settings: Settings,
    },
    /// List the remotes, without their secrets
    List,
    /// Show what each remote holds, what waits for it and what has failed
    Status,
    /// Try the requests that the node needs a remote to serve. If one fails, print the cause and exit with 1
    Test { name: String },
    /// Remove a remote that no rule names and that holds no data
    Remove {
        name: String,
        /// Remove the remote even if unneeded copies or uploads have not yet been deleted from it
        #[arg(long)]
        abandon_backlog: bool,
    },
    /// List the oldest 1,000 changes that a remote has refused or that keep failing, with the reasons
    Failures { name: String },
    /// Queue again the changes that a remote has refused, and retry its whole backlog now
    Retry { name: String },
    /// Replicate the objects that were in a bucket before its replication rules were set
    Backfill { bucket: String },
}

fn is_none(text: &str) -> bool {
    text.eq_ignore_ascii_case("none")
}

fn parse_bandwidth(text: &str) -> Result<Setting<u64>, String> {
    let size = (!is_none(text)).then(|| text.trim_end_matches("/s").parse::<Size>()).transpose()?;
    Ok(Setting { value: size.map(|size| size.0) })
}

impl Settings {
    fn resolve(self) -> Result<Box<RemoteSettings>, Error> {
        let read_ca = |path: PathBuf| {
            let text = (!is_none(&path.to_string_lossy())).then(|| read_text(&path, MAX_CA_BYTES));
            Ok::<_, Error>(Setting { value: text.transpose()? })
        };
        let tenants = self.tenant.iter().filter(|name| !name.is_empty()).cloned().collect();
        Ok(Box::new(RemoteSettings {
            url: self.url,
            region: self.region,
            access_key: self.access_key,
            secret_key: self.secret_key.map(read_secret).transpose()?.map(Into::into),
            storage_class: self
                .storage_class
                .map(|class| Setting { value: Some(class).filter(|class| !is_none(class)) }),
            tenants: (!self.tenant.is_empty()).then_some(tenants),
            ca: self.ca.map(read_ca).transpose()?,
            bandwidth: self.bandwidth,
            timeout_seconds: self.timeout,
            part_size: self.part_size.map(|size| size.0),
            is_virtual_hosted: self.addressing.map(|style| style == Addressing::Virtual),
        }))
    }
}

fn add(name: String, kind: Kind, bucket: String, mut settings: Settings) -> Result<RemoteCommand, Error> {
    settings.secret_key = settings.secret_key.or(env_var(SECRET_VARIABLE)?);
    if settings.secret_key.is_none() {
        return Err(Error(format!("a remote needs --secret-key, or {SECRET_VARIABLE}")));
    } else if kind == Kind::Grid && settings.tenant.is_empty() {
        settings.tenant.push("default".into());
    }
    let kind = match kind {
        Kind::S3 => RemoteKind::S3,
        Kind::Azure => RemoteKind::Azure,
        Kind::Grid => RemoteKind::Grid,
    };
    Ok(RemoteCommand::Add { name, kind, bucket, settings: settings.resolve()? })
}

pub fn run(data: &Path, WithJson { subcommand, json }: WithJson<Remote>) -> Result<(), Error> {
    let (heading, command) = match subcommand {
        Remote::Add { name, kind, bucket, settings } => {
            (Some("Added. Try it with `penstock remote test`."), add(name, kind, bucket, settings)?)
        }
        Remote::Change { name, settings } => {
            (Some("Changed."), RemoteCommand::Change { name, settings: settings.resolve()? })
        }
        Remote::List => (None, RemoteCommand::List),
        Remote::Status => (None, RemoteCommand::Status),
        Remote::Test { name } => (Some("It works."), RemoteCommand::Test(name)),
        Remote::Remove { name, abandon_backlog } => {
            (Some("Removed."), RemoteCommand::Remove { name, abandon_backlog })
        }
        Remote::Failures { name } => (None, RemoteCommand::Failures(name)),
        Remote::Retry { name } => (Some("Queued. See `penstock remote status`."), RemoteCommand::Retry(name)),
        Remote::Backfill { bucket } => {
            (Some("Queued. See `penstock remote status`."), RemoteCommand::Backfill { bucket })
        }
    };
    let mut found = node::execute(data, Command::Remote(command))?;
    match heading {
        Some(heading) => output::print_one(heading, &found.pop().unwrap_or_default(), json),
        None => output::print_list(&found, json),
    }
}
