//! The operations, one file for each family.

pub mod bucket_settings;
pub mod buckets;
pub mod delete;
pub mod get;
pub mod listing;
pub mod multipart;
pub mod multipart_listing;
mod page;
pub mod put;
