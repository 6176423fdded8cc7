//! What an index is given when it is opened: its place on the drives, and the resources of its core.

use std::cell::Cell;
use std::rc::Rc;

use super::mirrors::MirrorSet;
use super::table::{Cache, TableLimits, TableResources};
use crate::array::{Drives, RootSlot};
use crate::runtime::{MemoryPool, Semaphore};
use crate::space::{Allocator, CoreSpace};

#[derive(Clone, Copy)]
pub struct Limits {
    /// The memory that one memtable may use. An index has two memtables while it writes a checkpoint.
    pub memtable_bytes: usize,
    /// How many partly used zones the allocator of one index keeps in memory.
    pub resident_zones: usize,
    pub tables: TableLimits,
}

/// What all indices on one core share.
pub struct IndexResources {
    pub(super) tables: Rc<TableResources>,
    space: Rc<CoreSpace>,
    /// The node's salt for checksums. Each index derives its own from it.
    salt: u64,
    pub(super) limits: Limits,
    /// Lets one index at a time write a checkpoint. Each table is built in memory, so this limits that
    /// memory.
    pub(super) checkpointing: Semaphore,
    /// Lets one index at a time take a step of compaction, for the same reason.
    pub(super) compacting: Semaphore,
    /// How many indices the core has.
    indices: Cell<usize>,
    /// Limits the memory that the cursors of requests hold. It is an eighth of the cache's size.
    pub(super) scans: MemoryPool,
}

impl IndexResources {
    pub fn new(drives: Rc<Drives>, cache: Cache, salt: u64, limits: Limits) -> Rc<Self> {
        Rc::new(Self {
            scans: MemoryPool::new(cache.budget() / 8),
            space: CoreSpace::new(drives.clone(), limits.resident_zones),
            tables: Rc::new(TableResources::new(drives, cache, limits.tables)),
            salt,
            indices: Cell::new(0),
            limits,
            checkpointing: Semaphore::new(1),
            compacting: Semaphore::new(1),
        })
    }

    /// Whether the core's logs are spread so widely that few commits would share each flush.
    pub(super) fn has_scattered_logs(&self) -> bool {
        self.indices.get() > 8 && self.tables.drives.view().drives.len() > 4
    }

    pub fn cache(&self) -> &Cache {
        &self.tables.cache
    }
}

/// All that is needed to format or to recover one index.
pub struct IndexContext {
    pub(super) resources: Rc<IndexResources>,
    pub(super) mirrors: MirrorSet,
}

impl IndexContext {
    /// `slot` says which index this is: it is the place of the index's root in each drive's header.
    pub fn new(resources: Rc<IndexResources>, slot: RootSlot) -> Self {
        resources.indices.update(|count| count + 1);
        let allocator = Allocator::new(resources.space.clone(), slot);
        Self {
            mirrors: MirrorSet::new(resources.tables.drives.clone(), allocator, slot, resources.salt),
            resources,
        }
    }
}
