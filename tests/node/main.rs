//! Tests of the real binary, from outside: over sockets, through its command line and in `/proc`.
//!
//! `harness` starts nodes and speaks S3 to them, and `frozen` opens the stores that earlier releases wrote.
//! Each of the other modules holds the tests of one subject.

#[path = "../frozen/mod.rs"]
mod frozen;
mod harness;

mod access;
mod admin;
mod buckets;
mod compatibility;
mod encryption;
mod listings;
mod multipart;
mod objects;
mod protocol;
mod remotes;
mod storage;

/// The `--memory` and `--shards` that the harness gives a node, unless its test passes others.
const MEMORY: &str = "256MiB";
const SHARDS: &str = "4";
