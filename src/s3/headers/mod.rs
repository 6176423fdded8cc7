//! Parses S3's request headers and writes its response headers, one file for each feature.
//!
//! Where the same value also appears in XML, as tags, checksums and ACLs do, the file handles that form too.
//! `unsupported` refuses the headers that ask for a feature which Penstock lacks. Nothing here evaluates an
//! access policy: that is the job of `authorization`.

pub mod acl;
pub mod checksums;
pub mod conditions;
pub mod consistency;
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
