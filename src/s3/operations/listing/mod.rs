//! The operations that list `objects`, `versions`, and `uploads` with their parts.
//!
//! `page` fetches one page of a listing and writes the XML that the listings share. `optional_fields` adds
//! what a listing shows of each object only on request.

pub mod objects;
mod optional_fields;
mod page;
pub mod uploads;
pub mod versions;

pub use page::MAX_PAGE_ENTRIES;
