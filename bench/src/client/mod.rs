//! An S3 load generator on one thread. It sends what warp sends, and checks every answer.

mod bodies;
mod byte_exact;
mod connection;
mod error;
mod listing;
mod objects;
mod operations;
pub mod reactor;
mod signer;
mod stats;
mod transport;
mod workload;

pub use bodies::Bodies;
pub use byte_exact::Stored;
pub use listing::PageQuery;
pub use objects::Objects;
pub use operations::{Client, Payload};
pub use signer::Endpoint;
pub use stats::JobStats;
pub use workload::{Job, Workload, delete_all};
