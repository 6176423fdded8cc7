//! Gets from a list of paths to a [`Volume`] that the cores can serve from.
//!
//! At a start, `discover` has `probe` read each path, waits for `late` drives, runs `initialize` if the node
//! is new, and assembles the `volume`. `io_mode` describes the result for the banner and the log.
//!
//! `add`, `erase` and `check` are behind the commands `drive add`, `format` and `check`. `reopen` finds a drive
//! that has come back.

mod add;
pub mod check;
mod discover;
mod erase;
pub mod initialize;
mod io_mode;
mod late;
mod probe;
mod reopen;
mod volume;

pub use add::add;
pub use check::{Finding, check};
pub use discover::{Discovery, DriveSettings};
pub use erase::erase;
pub use io_mode::{DriveState, POLL_ADVICE};
pub use reopen::reopen;
pub use volume::{CoreVolume, Volume, catalog_slot, shard_slot};
