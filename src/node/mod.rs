//! Starts a node, wires its cores together and stops it.
//!
//! There are three ways in. [`Node::start`] serves. [`execute`] runs one of the operator's commands, on a
//! running node or a stopped one. [`check()`], [`erase`] and [`examine`] work on drives and the host
//! directly.
//!
//! - `serve` is the main thread's part of a start and a stop, and `core_thread` is each core's part.
//! - `storage` recovers a core's indices and starts its catalog and store. The cores keep in step at a
//!   `barrier`.
//! - `operator_command` delivers an operator's command, and `host_operations` does the part of it that needs
//!   files.
//! - `listen` binds the ports, and spreads the connections over the cores.
//! - `drives` finds, formats, adds and checks the drives.
//! - `data_dir` keeps the small files in `--data`, such as the master key.
//! - `host` learns what the machine offers, and `budget` divides the memory.

pub mod barrier;
pub mod budget;
mod core_thread;
pub mod data_dir;
pub mod drives;
mod error;
mod host;
mod host_operations;
mod listen;
mod operator_command;
mod serve;
mod settings;
pub mod storage;

pub use crate::shard::check::Event;
pub use data_dir::audit_log::AuditSettings;
pub use drives::{DriveSettings, DriveState, Finding, check, erase};
pub use error::{Context, Error};
pub use host::{MAX_SHARDS, Observation, examine, parse_cpu_list};
pub use listen::{ListenSettings, TlsSettings};
pub use operator_command::{execute, execute_for_one};
pub use serve::Node;
pub use settings::{Cpus, RequestSettings, Settings};
