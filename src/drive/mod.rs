//! Drives behind one interface, which of them a node has, and the space on them.
//!
//! This module moves aligned bytes and hands out extents. What the bytes mean
//! is its callers' business.

mod activity;
mod address;
mod array;
pub mod assembly;
mod charter;
#[cfg(test)]
#[path = "../../hwtests/conformance/mod.rs"]
mod conformance;
mod device;
mod drives;
mod ends;
pub mod envelope;
mod error_counts;
mod fault;
mod flush_order;
pub mod header;
mod medium;
mod quorum;
mod roster;
mod rounds;
#[cfg(test)]
pub mod simulated;
mod space;

pub use activity::IoStats;
pub use address::{DriveId, Extent, SECTOR, Span, ZONE};
pub use array::{Array, ArrayView, Drive};
pub use charter::{ArrayConfig, Witness};
pub use device::Device;
pub use drives::Drives;
pub use fault::Fault;
pub use medium::{
    Backend, DeviceInfo, FileSystem, OpenMode, is_under_dev, passthrough_advice, sysfs, try_passthrough,
};
pub use roster::{Health, MAX_DRIVES, Member, Membership, Role, Serial};
pub use rounds::DriveResults;
pub use space::{Allocation, AllocationPurpose, Allocator, Extents, FreeZones, SpaceMap};

/// Compares a structure with its bytes in hexadecimal, which spaces may divide.
#[cfg(test)]
#[track_caller]
pub fn assert_pinned(bytes: &[u8], hex: &str) {
    assert_eq!(hex::encode(bytes), hex.replace(' ', ""));
}
