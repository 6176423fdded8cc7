//! The formatted drives as a whole, and where on them each index has its root.

use std::rc::Rc;
use std::sync::Arc;

use crate::array::{Array, Drive, DriveId, Drives, DualCopy, Member, RootSlot, Superblock};
use crate::cipher::WrappingKey;
use crate::device::Fault;
use crate::index::{Cache, IndexContext, IndexResources};
use crate::node::budget::Budget;
use crate::runtime::join_all;
use crate::schema::ShardId;
use crate::space;

pub fn catalog_slot() -> RootSlot {
    RootSlot(0)
}

pub fn shard_slot(shard: ShardId) -> RootSlot {
    RootSlot(shard.0 + 1)
}

/// The node's assembled drives and its node key. All cores share it.
#[derive(Clone)]
pub struct Volume {
    pub array: Arc<Array>,
    pub node_key: Arc<WrappingKey>,
    /// The superblocks of the working drives as they were found, for [`Self::repair_superblocks`].
    pub superblocks: Arc<[(DriveId, DualCopy<Superblock>)]>,
}

impl Volume {
    pub fn shard_count(&self) -> u16 {
        self.array.view().config.shards
    }

    pub fn shards(&self) -> impl Iterator<Item = ShardId> + use<> {
        (0..self.shard_count()).map(ShardId)
    }

    /// Makes the superblocks that were found durable, and repairs their other copies. The drives' monitor must
    /// be running, since only that ends the wait for a drive that hangs.
    pub async fn repair_superblocks(&self, drives: &Drives) {
        for (id, superblock) in &*self.superblocks {
            // Logging is enough here. If this write fails, so will the next superblock write, which fails the
            // drive.
            if let Err(fault) = drives.with_drive(*id, |drive| superblock.repair(drive.device.clone())).await
            {
                tracing::error!("cannot repair a superblock: {fault}");
            }
        }
    }

    pub fn core_volume(&self, budget: &Budget) -> CoreVolume {
        let drives = Drives::new(self.array.clone());
        let salt = u64::from_le_bytes(drives.view().config.salt);
        CoreVolume {
            index_resources: IndexResources::new(
                drives.clone(),
                Cache::new(budget.cache),
                salt,
                budget.index,
            ),
            drives,
        }
    }
}

/// A volume as one core uses it: that core's handles to the drives, and the resources that its indices share.
pub struct CoreVolume {
    pub drives: Rc<Drives>,
    pub index_resources: Rc<IndexResources>,
}

impl CoreVolume {
    pub fn index_context(&self, slot: RootSlot) -> IndexContext {
        IndexContext::new(self.index_resources.clone(), slot)
    }

    /// On each working drive, corrects the owner table and sets aside the zones that only the indices may
    /// use. A drive that fails at this is taken out of service.
    pub async fn gather_reserves(&self) -> Result<(), Fault> {
        let view = self.drives.view();
        let gather = async |id| match self.drives.with_drive(id, Drive::load_owners).await {
            Ok(()) => (id, space::gather_reserve(&self.drives, id).await),
            failed => (id, failed),
        };
        self.drives
            .fail_drives_with_errors(
                join_all(view.membership().ids(Member::is_working).into_iter().map(&gather)).await.into(),
            )
            .await
    }
}
