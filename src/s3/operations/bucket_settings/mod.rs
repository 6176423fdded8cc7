//! The settings that concern only a bucket. Tags, locks and versioning, which its objects share, lie beside this.

pub mod cors;
pub mod encryption;
pub mod lifecycle;
pub mod policy;
pub mod public_access;
pub mod replication;
pub mod rules;
pub mod unsupported;
pub mod versioning;
