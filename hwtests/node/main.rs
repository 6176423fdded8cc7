//! The real binary on every kind of drive, and on hosts that lack something.
//!
//! `cargo test` runs those tests that need only a file. `hwtests/run` runs the rest.

#[allow(dead_code, unused_imports)]
#[path = "../../tests/node/harness/mod.rs"]
mod harness;
#[path = "../../src/device/conformance/subject.rs"]
mod subject;

mod any_drive;
mod cgroups;
mod confinement;
mod devices;
mod doctor;
mod fallbacks;
mod faults;
mod guest;
mod options;
mod power;
mod tuning;

/// The `--memory` and `--shards` that the harness gives a node. They are small, because several nodes share
/// one virtual machine.
const MEMORY: &str = "64MiB";
const SHARDS: &str = "2";
