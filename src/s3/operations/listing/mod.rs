//! The listings.

pub mod details;
pub mod objects;
pub mod page;
pub mod uploads;
pub mod versions;
