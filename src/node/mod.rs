//! Starts the cores, wires them together and stops them.

mod accept;
mod audit_log;
pub mod barrier;
pub mod budget;
mod cgroup;
pub mod check;
mod command;
mod console_token;
mod core;
mod credentials;
mod data_directory;
mod doctor;
mod doors;
mod drive_state;
mod erase;
mod fallbacks;
pub mod format;
mod host;
mod identity;
mod late_drives;
pub mod master_key;
mod premises;
mod probe;
mod search;
mod serve;
mod sizing;
mod state_file;
pub mod storage;
mod topology;
mod witness;

use std::fmt::Display;

pub use self::core::Manners;
pub use crate::store::check::Event;
pub use audit_log::AuditSettings;
pub use check::{Finding, check};
pub use command::{execute, execute_for_one};
pub use doctor::{Observation, examine};
pub use doors::{DoorSettings, TlsSettings};
pub use drive_state::DriveState;
pub use erase::erase;
pub use format::MOST_SHARDS;
pub use host::parse_cpu_list;
pub use search::DriveSettings;
pub use serve::{Cpus, Node, Settings};

/// What happened, to what, and what to do about it, for the operator to read.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

pub trait Context<T> {
    fn context(self, what: impl Display) -> Result<T, Error>;
}

impl<T, Cause: Display> Context<T> for Result<T, Cause> {
    fn context(self, what: impl Display) -> Result<T, Error> {
        self.map_err(|cause| Error(format!("{what}: {cause}")))
    }
}
