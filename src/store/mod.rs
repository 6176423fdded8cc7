//! A connection's side of the object store: it routes commands to shards, and moves the bodies.
//!
//! A hash of bucket and key picks the [shard](crate::shard) that owns an object's rows and space. The shard
//! may be on another core, but bulk data never leaves the caller's: [`Store::receive`] writes it and
//! [`Reader`] reads it on that core's ring. Only small commands cross cores.
//!
//! A PUT is [`Store::receive`] and then [`Store::put`]. A GET is [`Store::open`], [`OpenObject::read`], and
//! then [`Reader::next`] for each buffer.
//!
//! - `store` has [`Store`], the entry point. `context` has what its parts share.
//! - `router` takes each of the `shard_commands` to its shard.
//! - `writer` and `reader` are the two pipelines. `transfer_memory` limits how many of them run at once, and
//!   `encryption` unwraps their keys.
//! - `listing`, `usage`, `reports` and `outboxes` ask all shards, and combine the answers.
//! - `cloud_pools` reaches the copies that have been tiered.
//! - `drive_return` takes a drive back into service.

mod cloud_pools;
mod context;
mod drive_return;
mod encryption;
mod listing;
mod outboxes;
mod reader;
mod reports;
mod router;
mod shard_commands;
#[expect(clippy::module_inception, reason = "a file is named for its type")]
mod store;
mod transfer_memory;
mod usage;
mod writer;

pub use cloud_pools::is_pool_key;
pub use context::StoreLimits;
pub use encryption::unwrap_customer_key;
pub use listing::Listing;
pub use reader::{OpenObject, ReadBuffer, ReadPurpose, Reader};
pub use reports::LossCursor;
pub use shard_commands::StoreEndpoint;
pub use store::{SharedByStores, Store};
pub use writer::{BodySource, FillStatus, ReceivedBody, SignedRange};
