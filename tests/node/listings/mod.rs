//! Listings of objects, versions, multipart uploads and parts.

mod multipart_listings;
mod object_listings;
mod optional_fields;
mod version_listings;
