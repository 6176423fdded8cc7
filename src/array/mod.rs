//! Which drives a node has, and I/O on them by address. What the bytes mean is up to the callers.
//!
//! - What is stored: a drive's `header_zone` has its `superblock`, which holds the node's [`ArrayConfig`].
//!   Its [`Membership`] lists the drives, with their `mirror_sets`, which `mirror_assignment` chooses.
//!   `record_header` frames such a structure, `dual_copy` keeps it in two places, and `format_1` reads an old
//!   one.
//! - Starting and changing: `assembly` decides whether the drives found are enough to start, and
//!   `config_change` replaces the configuration on all of them. Both follow the rule in `quorum`.
//! - In memory: all cores share one [`Array`] (`shared_state`), whose `view` has a [`Drive`] for each drive
//!   that is attached. Through its `space_demand`, writes ask the jobs to make room. `fullness` says how much
//!   there is. Its `join_progress` decides when drives become mirrors.
//! - Free space: each drive has its [`FreeZones`] (`free_space`), from which the indices lease.
//! - I/O: each core reads and writes an [`Extent`] or a [`Span`] (`address`) through its own [`Drives`] (`io`),
//!   which has an `io_queue` for each drive.
//! - Hung and slow drives: the queues measure each drive's `activity`. The `monitor` stops waiting for a drive
//!   that falls behind the others, and notices when it has recovered.

mod activity;
mod address;
mod assembly;
mod config;
mod config_change;
mod drive;
mod dual_copy;
#[cfg(test)]
pub mod fixture;
mod format_1;
mod free_space;
mod fullness;
mod header_zone;
mod io;
mod io_queue;
mod join_progress;
mod membership;
mod mirror_assignment;
mod mirror_sets;
mod monitor;
mod quorum;
pub mod record_header;
mod shared_state;
mod space_demand;
mod superblock;
mod view;

pub use activity::Responsiveness;
pub use address::{DriveId, Extent, Span, zone_byte_range};
pub use assembly::{Assembly, AssemblyError, FoundDrive};
pub use config::ArrayConfig;
pub use config_change::Witness;
pub use drive::Drive;
pub use dual_copy::DualCopy;
pub use free_space::{FreeZones, Owner, Reserve};
pub use fullness::{SpaceUsage, column_capacity, space_by_drive};
pub use header_zone::RootSlot;
pub use io::{DriveResults, Drives, IoStats, WriteRetries, hedge};
pub use membership::{Health, MAX_DRIVES, Member, Membership, Role, Serial};
pub use mirror_assignment::assign_mirrors;
pub use mirror_sets::MirrorSetId;
pub use monitor::monitor_drives;
#[cfg(test)]
pub use record_header::assert_pinned;
pub use record_header::{RecordFormat, Versioned};
pub use shared_state::Array;
pub use space_demand::{Raised, SpaceDemand};
pub use superblock::{HeaderContent, Superblock};
pub use view::ArrayView;
