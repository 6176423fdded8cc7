//! Reads a table that is on the drives, and notices when one of its copies is bad.

use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use super::block;
use super::cache::{Cache, TableId};
use super::filter::{self, KeyHash};
use super::footer::{FOOTER, Footer};
use crate::array::{DriveId, Drives, Span};
use crate::device::{Fault, SECTOR};
use crate::index::key_value::ValueOrTombstone;
use crate::index::mirrors::{MirrorSet, Pointer, ReadOutcome};
use crate::runtime::{MemoryPool, Signal};
use crate::space::{Allocation, AllocationPurpose};

/// A read holds its bytes this many times: in the drive's buffer, joined, and decoded.
const COPIES_PER_READ: usize = 3;
/// The reads in flight may take this fraction of the cache's size, in addition to it.
const CACHE_BYTES_PER_READ_BYTE: usize = 8;

/// What all tables on one core share.
pub struct TableResources {
    pub drives: Rc<Drives>,
    pub cache: Cache,
    /// The size of a complete table.
    pub(super) table_bytes: usize,
    /// Limits the memory of the footers and blocks that are being read.
    reads: MemoryPool,
    repair_requests: Cell<u64>,
    repair_requested: Signal,
}

impl TableResources {
    pub fn new(drives: Rc<Drives>, cache: Cache, table_bytes: usize) -> Self {
        Self {
            drives,
            reads: MemoryPool::new(cache.budget() / CACHE_BYTES_PER_READ_BYTE),
            cache,
            table_bytes,
            repair_requests: Cell::new(0),
            repair_requested: Signal::default(),
        }
    }

    /// How many of this core's tables have so far been found to need repair.
    pub fn repair_requests(&self) -> u64 {
        self.repair_requests.get()
    }

    /// Waits until [`Self::repair_requests`] differs from `seen`.
    pub async fn wait_for_repair_request(&self, seen: u64) {
        self.repair_requested.wait_until(|| self.repair_requests.get() != seen).await;
    }
}

/// An immutable sorted table on the drives. Its space is released when nothing refers to it any more: no
/// level, no reader and no saved manifest.
pub struct Table {
    /// The table's copies, and the place of the footer in them.
    pub pointer: Pointer,
    resources: Rc<TableResources>,
    salt: u64,
    id: TableId,
    /// The cache has none of this table's blocks from this number on, so dropping the table need not look for
    /// them.
    cached_end: Cell<usize>,
    /// Whether one copy has been found bad while another may have the same rows intact. The table is then
    /// rewritten.
    needs_repair: Cell<bool>,
    allocations: RefCell<Vec<Allocation>>,
    /// The table that [`Self::trim`] has made of this one. It owns the space that both use.
    trimmed: OnceCell<Rc<Table>>,
}

impl Table {
    /// If the table has just been written, pass its `footer`, which then goes into the cache.
    pub fn new(
        resources: &Rc<TableResources>,
        salt: u64,
        pointer: Pointer,
        allocations: Vec<Allocation>,
        footer: Option<Rc<Footer>>,
    ) -> Rc<Self> {
        let (resources, id) = (resources.clone(), resources.cache.new_table_id());
        if let Some(footer) = footer {
            resources.cache.insert_footer(id, footer);
        }
        Rc::new(Self {
            pointer,
            resources,
            salt,
            id,
            cached_end: Cell::new(0),
            needs_repair: Cell::new(false),
            allocations: RefCell::new(allocations),
            trimmed: OnceCell::new(),
        })
    }

    /// Returns this table without the whole sectors before the block that has `key`, or `None` if there are
    /// none. It writes nothing. Those sectors are released with this table, which stays readable until then.
    pub fn trim(&self, footer: Rc<Footer>, key: &[u8]) -> Option<Rc<Self>> {
        let dead = footer.start_of(footer.block_for(key)).saturating_sub(self.trimmed_bytes(&footer));
        let dead = dead - dead % SECTOR;
        if dead == 0 || self.trimmed.get().is_some() {
            return None;
        }
        let kept: Vec<_> =
            self.allocations.borrow_mut().iter_mut().map(|copy| copy.split_off(dead)).collect();
        let pointer = Pointer {
            copies: kept.iter().map(|copy| Span::clone(copy)).collect(),
            start: self.pointer.start - dead as u32,
            ..self.pointer.clone()
        };
        let trimmed = Self::new(&self.resources, self.salt, pointer, kept, Some(footer));
        trimmed.needs_repair.set(self.needs_repair());
        Some(self.trimmed.get_or_init(|| trimmed).clone())
    }

    /// How many bytes the copies lack at their start. The footer's offsets still count them.
    fn trimmed_bytes(&self, footer: &Footer) -> usize {
        footer.start_of(footer.blocks.len()).saturating_sub(self.pointer.start as usize)
    }

    /// The numbers of the blocks that have not been trimmed off.
    fn stored_blocks(&self, footer: &Footer) -> impl Iterator<Item = usize> {
        let trimmed = self.trimmed_bytes(footer);
        (0..footer.blocks.len()).filter(move |&number| footer.start_of(number) >= trimmed)
    }

    pub fn needs_repair(&self) -> bool {
        self.needs_repair.get()
    }

    /// Has the table rewritten at the next resync, if it has a copy on that drive.
    pub fn distrust_copy_on(&self, id: DriveId) {
        if self.pointer.copies.iter().any(|copy| copy.drive() == id) {
            self.needs_repair.set(true);
        }
    }

    /// Returns the value that was read. If the read met the table's first bad copy, this also wakes the task
    /// that repairs tables.
    fn request_repair_if_needed<T>(&self, ReadOutcome { value, has_bad_copy }: ReadOutcome<T>) -> T {
        if has_bad_copy && !self.needs_repair.replace(true) {
            self.resources.repair_requests.update(|count| count + 1);
            self.resources.repair_requested.notify();
        }
        value
    }

    /// Reads the whole of each copy that is on a working drive, and returns a fault for each bad one.
    pub async fn verify_copies(&self) -> Vec<Fault> {
        let verify = |bytes: &[u8]| {
            let footer: Footer =
                self.pointer.decode(&bytes[self.pointer.start as usize..], self.salt, &FOOTER)?;
            let start = self.trimmed_bytes(&footer);
            self.stored_blocks(&footer)
                .try_for_each(|number| footer.verified_block(bytes, start, number).map(drop))
        };
        let (view, whole) =
            (self.resources.drives.view(), (0, (self.pointer.start + self.pointer.len) as usize));
        let (mut faults, mut has_good_copy) = (Vec::new(), false);
        for copy in self.pointer.copies.iter().filter(|copy| view.membership().is_working(copy.drive())) {
            let one_copy = Pointer { copies: vec![copy.clone()], ..self.pointer.clone() };
            match one_copy.read_range(&self.resources.drives, whole, verify).await {
                Ok(_) => has_good_copy = true,
                Err(fault) => faults.push(fault),
            }
        }
        // Even without a good copy, a repair may succeed if the copies are bad in different blocks.
        let has_bad_copy = !faults.is_empty() && (has_good_copy || faults.len() > 1);
        self.request_repair_if_needed(ReadOutcome { value: faults, has_bad_copy })
    }

    /// Copies the table's bytes to the current mirrors, for a table that is too damaged to be rewritten row
    /// by row. Each block that is good in any old copy is good in the new table.
    pub async fn salvage(&self, mirrors: &MirrorSet) -> Result<Rc<Self>, Fault> {
        let (start, drives) = (self.pointer.start as usize, &self.resources.drives);
        let whole = (0, start + self.pointer.len as usize);
        let mut bytes = self.pointer.read_range(drives, whole, |bytes| Ok(bytes.to_vec())).await?.value;
        if let Ok(footer) = self.footer().await {
            bytes.splice(start.., FOOTER.encode(self.salt, &*footer));
            for number in self.stored_blocks(&footer) {
                if let Ok(blocks) = self.read_blocks(&footer, number..number + 1, false).await {
                    let offset = footer.start_of(number) - self.trimmed_bytes(&footer);
                    bytes[offset..][..blocks[0].len()].copy_from_slice(&blocks[0]);
                }
            }
        }
        let (written, allocations) =
            Pointer::write(mirrors, &bytes, start, AllocationPurpose::Reclaiming).await?;
        Ok(Self::new(
            &self.resources,
            self.salt,
            Pointer { copies: written.copies, ..self.pointer.clone() },
            allocations,
            None,
        ))
    }

    /// The table's footer, from the cache or else from the drives.
    pub async fn footer(&self) -> Result<Rc<Footer>, Fault> {
        match self.resources.cache.footer(self.id) {
            Some(footer) => Ok(footer),
            None => Box::pin(self.read_footer()).await,
        }
    }

    async fn read_footer(&self) -> Result<Rc<Footer>, Fault> {
        let _memory = self.resources.reads.reserve(COPIES_PER_READ * self.pointer.len as usize).await;
        // A task that was ahead in the queue may have read the same footer.
        if let Some(footer) = self.resources.cache.footer(self.id) {
            return Ok(footer);
        }
        let read = self.pointer.read(&self.resources.drives, self.salt, &FOOTER).await?;
        let footer: Rc<Footer> = Rc::new(self.request_repair_if_needed(read));
        self.resources.cache.insert_footer(self.id, footer.clone());
        Ok(footer)
    }

    /// Returns `None` if the table has no row for `key`, not even a tombstone.
    pub async fn get(&self, key: &[u8], hash: KeyHash) -> Result<Option<ValueOrTombstone>, Fault> {
        let footer = self.footer().await?;
        if !filter::may_contain(&footer.filter, hash) {
            return Ok(None);
        }
        let number = footer.block_for(key);
        if number == footer.blocks.len() {
            return Ok(None);
        }
        let block = match self.cached_block(number) {
            Some(block) => block,
            None => Box::pin(self.read_blocks(&footer, number..number + 1, true)).await?.remove(0),
        };
        block::find(block, key)
    }

    pub fn cached_block(&self, number: usize) -> Option<Rc<[u8]>> {
        self.resources.cache.block(self.id, number)
    }

    /// Reads the blocks `numbers` together. Only the first must be good: the result ends early, before
    /// any later block that is damaged.
    pub async fn read_blocks(
        &self,
        footer: &Footer,
        numbers: Range<usize>,
        fill_cache: bool,
    ) -> Result<Vec<Rc<[u8]>>, Fault> {
        let start = footer.start_of(numbers.start);
        let accept = |bytes: &[u8]| {
            let mut blocks =
                numbers.clone().map(|number| footer.verified_block(bytes, start, number).map(Rc::from));
            let first: Option<Rc<[u8]>> = blocks.next().transpose()?;
            Ok(first.into_iter().chain(blocks.map_while(Result::ok)).collect::<Vec<_>>())
        };
        let offset = start
            .checked_sub(self.trimmed_bytes(footer))
            .ok_or_else(|| Fault::Damaged("a slice begins before its table".into()))?;
        let range = (offset, footer.start_of(numbers.end) - start);
        let _memory = self.resources.reads.reserve(COPIES_PER_READ * range.1).await;
        let blocks = self
            .request_repair_if_needed(self.pointer.read_range(&self.resources.drives, range, accept).await?);
        for (number, block) in numbers.clone().zip(&blocks).filter(|_| fill_cache) {
            self.resources.cache.insert_block(self.id, number, block.clone());
            self.cached_end.update(|end| end.max(number + 1));
        }
        Ok(blocks)
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.resources.cache.remove_table(self.id, self.cached_end.get());
    }
}
