//! Drives behind one interface, and the space on them.
//!
//! This module moves aligned bytes and hands out extents. What the bytes mean
//! is its callers' business.

mod address;
mod device;
mod drives;
pub mod envelope;
mod fault;
mod file;
mod flush_order;
pub mod header;
mod rounds;
#[cfg(test)]
pub mod simulated;
mod space;

pub use address::{Copies, DriveId, Extent, SECTOR, Span, ZONE};
pub use device::{Device, Medium};
pub use drives::Drives;
pub use fault::Fault;
pub use file::{Access, FileDrive};
pub use space::{Allocation, Ledger, Pool, Purpose, Space};

/// Compares a structure with its bytes in hexadecimal, which spaces may divide.
#[cfg(test)]
#[track_caller]
pub fn assert_pinned(bytes: &[u8], hex: &str) {
    assert_eq!(hex::encode(bytes), hex.replace(' ', ""));
}
