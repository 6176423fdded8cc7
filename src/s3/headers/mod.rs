//! S3's headers, one file for each feature.

pub mod acl;
pub mod checksums;
pub mod conditions;
pub mod cors;
pub mod encryption;
pub mod expiration;
pub mod metadata;
pub mod object_lock;
pub mod range;
pub mod replication;
pub mod tags;
pub mod tiering;
pub mod unsupported;
pub mod versions;
