//! What a node is started with. `cli` fills these in from the flags and the configuration file.

use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;

use super::data_dir::audit_log::AuditSettings;
use super::drives::DriveSettings;
use super::listen::ListenSettings;
use crate::catalog::Credentials;
use crate::runtime::Tuning;
use crate::s3;

/// Everything that `Node::start` needs.
pub struct Settings {
    pub data: PathBuf,
    pub listeners: ListenSettings,
    pub drives: DriveSettings,
    pub cpus: Cpus,
    pub tuning: Tuning,
    /// In bytes, for the whole node. `None` sizes it from the machine.
    pub memory: Option<u64>,
    /// How many shards a first start creates. A later start refuses a different number.
    pub shards: Option<u16>,
    pub audit: Option<AuditSettings>,
    pub requests: RequestSettings,
    /// The first tenant's keys, if the environment gave any.
    pub credentials: Option<Credentials>,
}

/// Which CPUs the node runs on, as `--cores` says.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Cpus {
    /// The CPUs of the affinity mask, or fewer if a CPU quota or the memory is not enough for all.
    #[default]
    Allowed,
    /// One allowed CPU on each physical core.
    Physical,
    Listed(Vec<usize>),
}

/// The settings for serving requests. Each core gets a copy.
#[derive(Clone)]
pub struct RequestSettings {
    pub idle_timeout: Duration,
    /// How long the requests in progress get to finish when the node is stopped.
    pub stop_timeout: Duration,
    pub trusted_proxies: Vec<IpNet>,
    pub encrypts_all: bool,
    pub domains: s3::Domains,
}
