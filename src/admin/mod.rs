//! What an operator sees and does: commands through the control socket, and health, metrics and the
//! console on the admin port.

mod condition;
mod console;
mod control;
mod cores;
mod drives;
mod gauge;
mod healing;
mod ilm;
mod jobs;
mod metrics;
mod port;
mod remotes;
mod reports;
mod socket;
mod status;
mod trail;

pub use control::{Command, Control, Endpoints, HostOperations, Reply, Running};
pub use cores::{CorePort, Cores, Watched};
pub use drives::{DriveCommand, DriveRef, NewDrive};
pub use ilm::IlmCommand;
pub use port::Port;
pub use remotes::{RemoteCommand, RemoteSettings, Setting};
pub use trail::Operator;

/// How often a command that waits for background work looks at it.
const POLL: std::time::Duration = std::time::Duration::from_millis(20);
