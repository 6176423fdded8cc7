//! The operations that get, put and delete a bucket's settings, one file for each setting.
//!
//! `rules` parses what lifecycle and replication rules share. `unsupported` answers for features that
//! Penstock lacks. Tags, ACLs and Object Lock also apply to objects, so their files are in the folder above.

pub mod cors;
pub mod encryption;
pub mod lifecycle;
pub mod policy;
pub mod public_access;
pub mod replication;
mod rules;
pub mod unsupported;
pub mod versioning;
