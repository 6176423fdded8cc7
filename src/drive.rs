//! The items of `device`, `array` and `space` under one name.
#![allow(unused_imports)]

#[cfg(test)]
pub use crate::array::assert_pinned;
pub use crate::array::{
    Array, ArrayConfig, ArrayView, Drive, DriveId, DriveResults, Drives, Extent, FreeZones, Health, IoStats,
    MAX_DRIVES, Member, Membership, RecordFormat, Role, Serial, Span, Witness, record_header as envelope,
};
#[cfg(test)]
pub use crate::device::simulated;
pub use crate::device::{
    Backend, Device, DeviceInfo, Fault, FileSystem, OpenMode, SECTOR, ZONE, is_under_dev, passthrough_advice,
    sysfs, try_passthrough,
};
pub use crate::space::{Allocation, AllocationPurpose, Allocator, Extents, SpaceMap};

pub mod assembly {
    pub use crate::array::{Assembly, AssemblyError, FoundDrive};
}

pub mod header {
    pub use crate::array::{DualCopy, HeaderContent, RootSlot, Superblock};
}
