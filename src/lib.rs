//! Penstock: an S3 storage node built on pinned cores, io_uring and O_DIRECT.
//!
//! The library is the `penstock` command, and [`main`] is all that it offers.
//! `docs/architecture.md` is the map of the modules.

mod admin;
mod array;
mod audit;
mod catalog;
mod chunk;
mod cipher;
mod cli;
mod device;
mod digest;
mod http;
mod index;
mod jobs;
mod node;
mod placement;
mod remote;
mod runtime;
mod s3;
mod schema;
mod select;
mod shard;
#[cfg(test)]
mod simulation;
mod space;
mod store;

pub use cli::main;
#[cfg(fuzzing)]
pub use s3::fuzz;
