//! Tests that every real backend must pass.
//!
//! `cargo test` runs them on a temporary file. `hwtests/run` runs them on a block device or an NVMe
//! namespace, which it names in the environment (see `subject`). `hwtests/run` and `hwtests/qemu/init` select
//! tests by parts of their paths, so check those scripts when you rename a test or a file here.

mod errors;
mod harness;
mod interface;
mod speed;
mod subject;
