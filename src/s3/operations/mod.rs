//! The operations, one module for each family.

pub mod acl;
pub mod bucket_settings;
pub mod buckets;

pub mod listing;
pub mod multipart;
pub mod object_lock;
pub mod objects;
pub mod select;
pub mod storagegrid;
pub mod tagging;
