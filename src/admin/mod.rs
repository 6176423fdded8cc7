//! What the operator reaches: the control socket and the admin port.

mod control;
mod health;
mod reports;

pub use control::{Command, Control, Reply, Rotate};
pub use health::Health;
