//! The space on a drive that no index has leased.
//!
//! A drive's [`FreeZones`] are its `regions` and its [`Reserve`]. Its `owner_table` stores which index owns
//! each region.

mod free_zones;
mod owner_table;
mod regions;
mod reserve;

pub use free_zones::FreeZones;
pub use regions::Owner;
pub use reserve::Reserve;
