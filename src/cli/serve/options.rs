//! The settings of `serve`, from its flags and its configuration file.

use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use ipnet::IpNet;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};
use toml::Value;

use crate::audit::Rotation;
use crate::catalog::Credentials;
use crate::cli::input::{DEFAULT_DATA, Size, as_flag, env_var};
use crate::node::{
    self, AuditSettings, Context, Cpus, DriveSettings, Error, ListenSettings, MAX_SHARDS, RequestSettings,
    Settings, TlsSettings,
};
use crate::runtime::Tuning;
use crate::s3::Domains;

const DEFAULT_LISTEN: &str = "127.0.0.1:9000";
const DEFAULT_IDLE_SECONDS: u32 = 60;
const DEFAULT_STOP_SECONDS: u32 = 10;
const DEFAULT_ROTATION: Rotation = Rotation { max_bytes: 100 << 20, kept_files: 10 };
const MIN_AUDIT_LOG_BYTES: u64 = 4 << 10;
const MAX_AUDIT_FILES: u16 = 1000;
/// In microseconds. The kernel would silently cap a longer time.
const MAX_BUSY_POLL: u32 = 10_000;

#[derive(clap::Args, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Options {
    #[arg(skip)]
    pub data: Option<PathBuf>,
    /// Where to serve S3 [default: 127.0.0.1:9000]
    #[arg(long, value_name = "HOST:PORT")]
    pub listen: Option<String>,
    /// Where to serve the console, the metrics and the health checks, or off [default: 127.0.0.1:9001]
    #[arg(long, value_name = "HOST:PORT")]
    pub admin_listen: Option<String>,
    /// Serve the admin port over TLS, with --tls-cert and --tls-key
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub admin_tls: Option<bool>,
    /// A blank device, or a file that the first start creates. Repeatable [default: the drives last used, or DIR/drive]
    #[arg(long, value_name = "PATH")]
    #[serde(deserialize_with = "one_or_many")]
    pub drive: Vec<PathBuf>,
    /// How large each drive's file may grow, such as 500GiB [default: as its file system allows]
    #[arg(long, value_name = "SIZE")]
    pub capacity: Option<Size>,
    /// How long a start waits for drives that are not there yet [default: PENSTOCK_DRIVE_TIMEOUT, or 0]
    #[arg(long, value_name = "SECONDS")]
    pub drive_timeout: Option<u32>,
    /// Start even if missing drives may hold newer data than those that are present. That data is then lost
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub force_start: Option<bool>,
    /// Keep a drive in service although it is far slower than the others, as a hard disk among SSDs is
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub keep_slow_drives: Option<bool>,
    /// The CPUs to run on, such as 0-3,8, or `physical` for one thread of each core [default: the affinity mask, within the CPU quota]
    #[arg(long, value_name = "LIST")]
    pub cores: Option<CpuList>,
    /// The whole node's memory [default: 512MiB a core, up to a quarter of the machine's or of the cgroup's limit]
    #[arg(long, value_name = "SIZE")]
    pub memory: Option<Size>,
    /// How many shards the first start creates [default: the machine's CPUs within the cgroup's limits, and at least 4]
    #[arg(long, value_name = "N")]
    pub shards: Option<u16>,
    /// How long a connection may be idle, or a request may stall, before it is closed [default: 60]
    #[arg(long, value_name = "SECONDS")]
    pub idle_timeout: Option<u32>,
    /// How long the requests in progress get to finish after SIGTERM [default: 10]
    #[arg(long, value_name = "SECONDS")]
    pub stop_timeout: Option<u32>,
    /// Where to write a line of JSON for each request and each command, or - for standard output [default: nowhere]
    #[arg(long, value_name = "FILE")]
    pub audit_log: Option<PathBuf>,
    /// The size at which the audit log is rotated to FILE.1 [default: 100MiB]
    #[arg(long, value_name = "SIZE")]
    pub audit_log_size: Option<Size>,
    /// How many rotated files of the audit log to keep [default: 10]
    #[arg(long, value_name = "N")]
    pub audit_log_files: Option<u16>,
    /// Where to serve S3 over TLS, in addition to --listen
    #[arg(long, value_name = "HOST:PORT")]
    pub tls_listen: Option<String>,
    /// A PEM file with the certificate and then its chain. SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,
    /// A PEM file with the certificate's RSA or EC key
    #[arg(long, value_name = "FILE")]
    pub tls_key: Option<PathBuf>,
    /// A proxy's address or network, such as 10.0.0.0/24, whose X-Forwarded-For and X-Forwarded-Proto are trusted. Repeatable
    #[arg(long, value_name = "NETWORK")]
    #[serde(deserialize_with = "one_or_many")]
    pub trusted_proxy: Vec<String>,
    /// A host name such as s3.example.com, so that BUCKET.NAME addresses a bucket. Repeatable
    #[arg(long, value_name = "NAME")]
    #[serde(deserialize_with = "one_or_many")]
    pub domain: Vec<String>,
    /// Encrypt every new object, whether or not its upload or bucket asks for it
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub encrypt_all: Option<bool>,
    /// Poll NVMe devices instead of waiting for their interrupts
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub io_poll: Option<bool>,
    /// Give each core a kernel thread that submits its I/O. That needs a spare CPU for each
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub sq_poll: Option<bool>,
    /// Send large plain-HTTP bodies without copying them. Only a real network card gains from it
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub zero_copy_send: Option<bool>,
    /// How long an idle core polls the network card before it sleeps. Needs Linux 6.9
    #[arg(long, value_name = "MICROSECONDS")]
    pub busy_poll: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct CpuList(Cpus);

impl FromStr for CpuList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("physical") {
            return Ok(Self(Cpus::Physical));
        }
        node::parse_cpu_list(text).map(Cpus::Listed).map(Self)
    }
}

impl TryFrom<toml::Value> for CpuList {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        as_flag(value).parse()
    }
}

/// Lets the key of a repeatable flag have either one value or a list.
fn one_or_many<'de, D: Deserializer<'de>, T: DeserializeOwned>(deserializer: D) -> Result<Vec<T>, D::Error> {
    let many = match Value::deserialize(deserializer)? {
        many @ Value::Array(_) => many,
        one => Value::Array(vec![one]),
    };
    many.try_into().map_err(|error: toml::de::Error| D::Error::custom(error.message()))
}

/// The default for `--drive-timeout`. The systemd service sets this variable and not the flag, since the flag
/// would override the operator's configuration file.
fn default_drive_timeout() -> Result<u32, Error> {
    const NAME: &str = "PENSTOCK_DRIVE_TIMEOUT";
    let Some(text) = env_var(NAME)? else { return Ok(0) };
    text.trim().parse().map_err(|_| Error(format!("{NAME} is {text:?}, which is not a number of seconds")))
}

impl Options {
    /// Fills in from `file` each option that no flag has set.
    pub fn or(self, file: Self) -> Self {
        Self {
            data: self.data.or(file.data),
            listen: self.listen.or(file.listen),
            admin_listen: self.admin_listen.or(file.admin_listen),
            drive: if self.drive.is_empty() { file.drive } else { self.drive },
            capacity: self.capacity.or(file.capacity),
            drive_timeout: self.drive_timeout.or(file.drive_timeout),
            force_start: self.force_start.or(file.force_start),
            keep_slow_drives: self.keep_slow_drives.or(file.keep_slow_drives),
            admin_tls: self.admin_tls.or(file.admin_tls),
            stop_timeout: self.stop_timeout.or(file.stop_timeout),
            audit_log: self.audit_log.or(file.audit_log),
            audit_log_size: self.audit_log_size.or(file.audit_log_size),
            audit_log_files: self.audit_log_files.or(file.audit_log_files),
            cores: self.cores.or(file.cores),
            memory: self.memory.or(file.memory),
            shards: self.shards.or(file.shards),
            idle_timeout: self.idle_timeout.or(file.idle_timeout),
            tls_listen: self.tls_listen.or(file.tls_listen),
            tls_cert: self.tls_cert.or(file.tls_cert),
            tls_key: self.tls_key.or(file.tls_key),
            trusted_proxy: if self.trusted_proxy.is_empty() {
                file.trusted_proxy
            } else {
                self.trusted_proxy
            },
            domain: if self.domain.is_empty() { file.domain } else { self.domain },
            encrypt_all: self.encrypt_all.or(file.encrypt_all),
            io_poll: self.io_poll.or(file.io_poll),
            sq_poll: self.sq_poll.or(file.sq_poll),
            zero_copy_send: self.zero_copy_send.or(file.zero_copy_send),
            busy_poll: self.busy_poll.or(file.busy_poll),
        }
    }

    fn tls(&self) -> Result<Option<TlsSettings>, Error> {
        let (listen, covers_admin) = (self.tls_listen.clone(), self.admin_tls.unwrap_or(false));
        match (listen.is_some() || covers_admin, self.tls_cert.clone(), self.tls_key.clone()) {
            (false, None, None) => Ok(None),
            (true, Some(chain), Some(key)) => Ok(Some(TlsSettings { chain, key, listen, covers_admin })),
            _ => Err(Error("TLS needs all of --tls-cert, --tls-key, and --tls-listen or --admin-tls".into())),
        }
    }

    fn audit(&self) -> Result<Option<AuditSettings>, Error> {
        let rotation = Rotation {
            max_bytes: self.audit_log_size.map_or(DEFAULT_ROTATION.max_bytes, |size| size.0),
            kept_files: self.audit_log_files.unwrap_or(DEFAULT_ROTATION.kept_files),
        };
        let path = self.audit_log.clone().map(|path| if path == *"-" { "/dev/stdout".into() } else { path });
        let is_given = self.audit_log_size.is_some() || self.audit_log_files.is_some();
        // Only a plain file is rotated.
        let is_other = |path: &PathBuf| std::fs::symlink_metadata(path).is_ok_and(|status| !status.is_file());
        if is_given && path.as_ref().is_none_or(is_other) {
            return Err(Error(
                "--audit-log-size and --audit-log-files need an --audit-log that is a plain file".into(),
            ));
        } else if rotation.max_bytes < MIN_AUDIT_LOG_BYTES {
            return Err(Error(format!(
                "--audit-log-size must be at least {}",
                ByteSize(MIN_AUDIT_LOG_BYTES)
            )));
        } else if !(1..=MAX_AUDIT_FILES).contains(&rotation.kept_files) {
            return Err(Error(format!("--audit-log-files must be from 1 to {MAX_AUDIT_FILES}")));
        }
        Ok(path.map(|path| AuditSettings { path, rotation }))
    }

    pub fn into_settings(self, credentials: Option<Credentials>) -> Result<Settings, Error> {
        let refuse = |cause: &str| Err(Error(cause.into()));
        let (tls, audit) = (self.tls()?, self.audit()?);
        let drive_timeout = self.drive_timeout.map_or_else(default_drive_timeout, Ok)?;
        let network = |text: &String| {
            let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| {
                Error(format!("--trusted-proxy {text:?} is not an address or a network, such as 10.0.0.0/24"))
            })
        };
        if self.shards.is_some_and(|shards| !(1..=MAX_SHARDS).contains(&shards)) {
            return refuse(&format!("--shards must be from 1 to {MAX_SHARDS}"));
        }
        if self.idle_timeout == Some(0) {
            return refuse("--idle-timeout must be at least 1");
        }
        if self.busy_poll.is_some_and(|microseconds| microseconds > MAX_BUSY_POLL) {
            return refuse(&format!("--busy-poll can be at most {MAX_BUSY_POLL}"));
        }
        Ok(Settings {
            data: self.data.unwrap_or_else(|| DEFAULT_DATA.into()),
            listeners: ListenSettings {
                listen: self.listen.unwrap_or_else(|| DEFAULT_LISTEN.into()),
                admin_listen: self.admin_listen,
                tls,
            },
            drives: DriveSettings {
                paths: self.drive,
                capacity: self.capacity.map(|size| size.0),
                force: self.force_start.unwrap_or(false),
                keeps_slow_drives: self.keep_slow_drives.unwrap_or(false),
                timeout: Duration::from_secs(drive_timeout.into()),
            },
            cpus: self.cores.map(|list| list.0).unwrap_or_default(),
            tuning: Tuning {
                io_poll: self.io_poll.unwrap_or(false),
                sq_poll: self.sq_poll.unwrap_or(false),
                sq_cpu: None,
                zero_copy: self.zero_copy_send.unwrap_or(false),
                busy_poll: self.busy_poll.filter(|&microseconds| microseconds > 0),
            },
            memory: self.memory.map(|size| size.0),
            shards: self.shards,
            audit,
            requests: RequestSettings {
                stop_timeout: Duration::from_secs(self.stop_timeout.unwrap_or(DEFAULT_STOP_SECONDS).into()),
                idle_timeout: Duration::from_secs(self.idle_timeout.unwrap_or(DEFAULT_IDLE_SECONDS).into()),
                trusted_proxies: self.trusted_proxy.iter().map(network).collect::<Result<_, _>>()?,
                encrypts_all: self.encrypt_all.unwrap_or(false),
                domains: Domains::new(&self.domain).context("cannot use --domain")?,
            },
            credentials,
        })
    }
}
