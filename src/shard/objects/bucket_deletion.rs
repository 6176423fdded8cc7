//! A shard's part in deleting a bucket: it keeps writes out, and confirms that it has no version in the
//! bucket.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::catalog::BucketId;
use crate::index::after_prefix;
use crate::schema::keys;
use crate::shard::error::StoreError;
use crate::shard::shard::{Shard, ShardCommand};

/// Raises the bucket's fence, and checks that the shard has no version in the bucket. The fence stays raised
/// even if the check fails, so a [`LowerFence`] must always follow.
#[derive(Serialize, Deserialize)]
pub struct RaiseFence(pub BucketId);

impl ShardCommand for RaiseFence {
    type Output = Result<(), StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.fences.raise(self.0).await;
        shard.index.ensure_working()?;
        for kind in [keys::HEADS, keys::HISTORY] {
            let rows = keys::bucket_prefix(kind, self.0);
            if shard.scan(&rows, &after_prefix(&rows)).await?.next().await?.is_some() {
                return Err(StoreError::BucketNotEmpty);
            }
        }
        Ok(())
    }
}

/// Lowers the fence again. If the bucket is gone, the garbage collector removes the rows that it has left.
#[derive(Serialize, Deserialize)]
pub struct LowerFence {
    pub bucket: BucketId,
    /// Whether the deletion failed in such a way that its record may be on the drive all the same.
    pub in_doubt: bool,
}

impl ShardCommand for LowerFence {
    type Output = ();

    async fn run(self, shard: &Rc<Shard>) {
        shard.fences.lower(self.bucket, self.in_doubt);
        if !shard.catalog.snapshot().has_bucket(self.bucket) {
            shard.gc_queue.request_orphan_sweep();
        }
    }
}
