//! What an operator sees of a node, and can do to it.
//!
//! - `control` runs the operator's commands, which arrive on the control socket or from the console.
//! - `status` works out whether the data is safe, how full the drives are and what the jobs are doing.
//!   `progress` turns a job's progress on all shards into one fraction.
//! - `drive_returns` takes back the drives that have recovered or reappeared.
//! - `port` is the admin port's HTTP handler. It serves the health checks, the `metrics` and the `console`.
//!
//! All of these run on the first core, and reach the node through `context`. They get the other cores'
//! counters through `core_stats`, and use the node's files through the trait in `host_operations`.

mod console;
mod context;
mod control;
mod core_stats;
mod drive_returns;
mod host_operations;
mod metrics;
mod port;
mod progress;
mod status;

pub use context::{Endpoints, Running};
pub use control::{
    Command, Control, DriveCommand, DriveRef, IlmCommand, Operator, RemoteCommand, RemoteSettings, Reply,
    Setting, serve_socket,
};
pub use core_stats::{CoreStatsEndpoint, CoreStatsMailbox, CoreStatsSources};
pub use host_operations::{HostOperations, NewDrive};
pub use port::AdminPort;
