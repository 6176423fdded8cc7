//! What the parts of one core's store share.

use std::rc::Rc;
use std::sync::Arc;

use super::router::Router;
use super::transfer_memory::TransferMemory;
use crate::array::Drives;
use crate::catalog::Catalog;
use crate::cipher::WrappingKey;
use crate::remote::RemoteClients;
use crate::runtime::Semaphore;
use crate::schema::{DataId, ShardId};
use crate::shard::{IoScheduler, Planner};

/// The sizes that one core's store works with. Tests make them small.
#[derive(Clone, Copy)]
pub struct StoreLimits {
    /// How many bodies this core moves at once. Each may take a block of memory outside the arena.
    pub transfers: usize,
    /// How many blocks of a large body one page row describes.
    pub page_blocks: u32,
    /// The minimum size of every part of a multipart object but its last.
    pub min_part_size: u64,
}

pub struct StoreContext {
    pub router: Rc<Router>,
    pub catalog: Rc<Catalog>,
    pub drives: Rc<Drives>,
    /// Wraps the data keys of all objects that are not encrypted with a customer's key.
    pub node_key: Arc<WrappingKey>,
    pub limits: StoreLimits,
    pub memory: TransferMemory,
    pub planner: Rc<Planner>,
    pub io_scheduler: Rc<IoScheduler>,
    /// Limits how many reads rebuild blocks from parity at once. The core's shards use it too.
    pub rebuilds: Semaphore,
    /// Limits how many uploads rewrite their chunks at once after a drive has failed them, since each needs
    /// extra buffers.
    pub rewrites: Semaphore,
    pub remote_clients: RemoteClients,
}

/// A pin that a shard has taken for a reader or writer on this core. Until it is dropped, no space that
/// belongs to the data or was allocated for it is reused.
pub struct DataPin {
    pub context: Rc<StoreContext>,
    pub shard: ShardId,
    pub data: DataId,
}

impl DataPin {
    /// Takes a second pin on the same data. It panics unless the shard is on this core.
    pub fn duplicate(&self) -> Self {
        self.context.router.local(self.shard).expect("a job works on its own core's shards").pin(self.data);
        Self { context: self.context.clone(), ..*self }
    }
}

impl Drop for DataPin {
    fn drop(&mut self) {
        self.context.router.unpin(self.shard, self.data);
    }
}
