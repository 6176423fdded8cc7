//! A shard's part in taking a drive back into service.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::array::DriveId;
use crate::device::Fault;
use crate::shard::shard::{Shard, ShardCommand};

/// Fails the bodies that are being written to a drive that is about to be opened anew. The drive may have
/// lost their bytes from its cache, and a flush through the new handle would not say so.
#[derive(Serialize, Deserialize)]
pub struct DistrustWrites(pub DriveId);

impl ShardCommand for DistrustWrites {
    type Output = ();

    async fn run(self, shard: &Rc<Shard>) {
        shard.pins.distrust_allocations_on(self.0);
    }
}

/// See [`Index::prepare_for_return`](crate::index::Index::prepare_for_return).
#[derive(Serialize, Deserialize)]
pub struct PrepareForReturn(pub DriveId);

impl ShardCommand for PrepareForReturn {
    type Output = Result<(), Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.index.prepare_for_return(self.0).await
    }
}
