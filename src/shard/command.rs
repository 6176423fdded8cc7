//! What a connection can ask of a shard.

use std::rc::Rc;

use super::Shard;

/// Something that a shard does. Once begun it is awaited to its end.
pub trait ShardCommand {
    type Output;
    /// Whether it may have to wait for the log, for a key's turn or at a fence.
    const WRITES: bool = false;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output;
}
