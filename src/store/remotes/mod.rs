//! The store's side of replication and of cloud pools.
//!
//! A head says in its [`afar`] part where its version stands on each remote. A change that leaves a remote
//! behind queues a [`chore`]. `jobs::remotes` carries those out, and reaches their shard through a [`courier`].
//! What is decided under a key's turn is in `shard::shipments` and `shard::pooling`.
//!
//! A *shipment* is a version's way to one destination of replication. That is a *grid*, another Penstock
//! that keeps the version's id and time, or a *mirror*, any other S3 service.

mod backlog;
mod courier;
mod pools;

pub use pools::is_pool_key;
