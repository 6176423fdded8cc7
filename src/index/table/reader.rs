//! Reads a table that is on the drives, and notices when one of its copies is bad.

use std::cell::{Cell, OnceCell, RefCell};
use std::hint::black_box;
use std::ops::Range;
use std::pin::Pin;
use std::rc::{Rc, Weak};

use super::block;
use super::block_index::{BlockIndex, FOOTER};
use super::cache::{Part, TableId};
use super::filter::{self, KeyHash};
use super::resources::TableResources;
use crate::array::{DriveId, Span};
use crate::device::{Fault, SECTOR};
use crate::index::key_value::ValueOrTombstone;
use crate::index::mirrors::{MirrorSet, Pointer, ReadOutcome};
use crate::space::{Allocation, AllocationPurpose};

/// One use of a footer in this many goes through the cache, to keep the footer in it. Each such use misses
/// the CPU's caches several times, and a lookup uses a footer in every level.
const USES_PER_REFRESH: u8 = 8;

/// An immutable sorted table on the drives. Its space is released when nothing refers to it any more: no
/// level, no reader and no saved manifest.
pub struct Table {
    /// The table's copies, and the place of the footer in them.
    pub pointer: Pointer,
    pub(super) resources: Rc<TableResources>,
    salt: u64,
    id: TableId,
    /// The footer while it is in memory, and how often it has been used.
    footer: RefCell<Weak<BlockIndex>>,
    footer_uses: Cell<u8>,
    /// How many bytes the copies lack at their start. Offsets in the table still count them. This is known
    /// once the footer has been read.
    trimmed_bytes: Cell<usize>,
    /// The cache has none of this table's partitions and blocks from these numbers on, so dropping the table
    /// need not look for them.
    cached_partitions: Cell<u32>,
    cached_blocks: Cell<u32>,
    /// Whether one copy has been found bad while another may have the same rows intact. The table is then
    /// rewritten.
    needs_repair: Cell<bool>,
    allocations: RefCell<Vec<Allocation>>,
    /// The table that [`Self::trim`] has made of this one. It owns the space that both use.
    trimmed: OnceCell<Rc<Table>>,
}

impl Table {
    pub fn new(
        resources: &Rc<TableResources>,
        salt: u64,
        pointer: Pointer,
        allocations: Vec<Allocation>,
    ) -> Rc<Self> {
        Rc::new(Self {
            pointer,
            resources: resources.clone(),
            salt,
            id: resources.cache.new_table_id(),
            footer: RefCell::default(),
            footer_uses: Cell::new(0),
            trimmed_bytes: Cell::new(0),
            cached_partitions: Cell::new(0),
            cached_blocks: Cell::new(0),
            needs_repair: Cell::new(false),
            allocations: RefCell::new(allocations),
            trimmed: OnceCell::new(),
        })
    }

    pub(super) fn cache_footer(&self, footer: Rc<BlockIndex>) {
        self.trimmed_bytes.set(footer.end().saturating_sub(self.pointer.start as usize));
        self.footer.replace(Rc::downgrade(&footer));
        self.resources.cache.insert_footer(self.id, footer);
    }

    pub(super) fn cache_partition(&self, number: u32, partition: Rc<BlockIndex>) {
        self.cached_partitions.update(|end| end.max(number + 1));
        self.resources.cache.insert_partition(self.id, number, partition);
    }

    /// Returns this table without the whole sectors before the block that has `key`, or `None` if there are
    /// none. It writes nothing. Those sectors are released with this table, which stays readable until then.
    pub async fn trim(&self, key: &[u8]) -> Result<Option<Rc<Self>>, Fault> {
        let footer = self.footer().await?;
        let partition =
            self.partition(&footer, footer.partition_for(key).min(footer.partitions() - 1), false).await?;
        let dead = partition.start_of(partition.entry_for(key)).saturating_sub(self.trimmed_bytes.get());
        let dead = dead - dead % SECTOR;
        if dead == 0 || self.trimmed.get().is_some() {
            return Ok(None);
        }
        let kept: Vec<_> =
            self.allocations.borrow_mut().iter_mut().map(|copy| copy.split_off(dead)).collect();
        let pointer = Pointer {
            copies: kept.iter().map(|copy| Span::clone(copy)).collect(),
            start: self.pointer.start - dead as u32,
            ..self.pointer.clone()
        };
        let trimmed = Self::new(&self.resources, self.salt, pointer, kept);
        trimmed.cache_footer(footer);
        trimmed.needs_repair.set(self.needs_repair());
        Ok(Some(self.trimmed.get_or_init(|| trimmed).clone()))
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
            self.resources.request_repair();
        }
        value
    }

    /// Reads the whole of each copy that is on a working drive, and returns a fault for each bad one.
    pub async fn verify_copies(&self) -> Vec<Fault> {
        let verify = |bytes: &[u8]| {
            let footer: BlockIndex =
                self.pointer.decode(&bytes[self.pointer.start as usize..], self.salt, &FOOTER)?;
            let start = footer.end().saturating_sub(self.pointer.start as usize);
            let verify_entries = |index: &BlockIndex| {
                let mut stored = (0..index.entries.len()).filter(|&number| index.start_of(number) >= start);
                stored.try_for_each(|number| index.verified(bytes, start, number).map(drop))
            };
            match footer.is_partitioned() {
                true => (0..footer.partitions())
                    .try_for_each(|number| verify_entries(&footer.decode_partition(bytes, start, number)?)),
                false => verify_entries(&footer),
            }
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
    /// by row. Each block that is good in any old copy is good in the new table, if its footer and its
    /// partition are too.
    pub async fn salvage(&self, mirrors: &MirrorSet) -> Result<Rc<Self>, Fault> {
        let (start, drives) = (self.pointer.start as usize, &self.resources.drives);
        let whole = (0, start + self.pointer.len as usize);
        let mut bytes = self.pointer.read_range(drives, whole, |bytes| Ok(bytes.to_vec())).await?.value;
        if let Ok(footer) = self.footer().await {
            // The footer and the partitions may be good only in the cache, so they are encoded again.
            bytes.splice(start.., footer.encode_as(self.salt, self.pointer.checksum));
            for number in 0..footer.partitions() {
                let Ok(partition) = self.partition(&footer, number, false).await else { continue };
                if footer.is_partitioned() {
                    let stored = footer.start_of(number)..footer.start_of(number + 1);
                    bytes[stored.start - self.trimmed_bytes.get()..][..stored.len()]
                        .copy_from_slice(&partition.encode_partition());
                }
                for number in 0..partition.entries.len() {
                    if let Ok(blocks) = self.read_blocks(&partition, number..number + 1, false).await {
                        let offset = partition.start_of(number) - self.trimmed_bytes.get();
                        bytes[offset..][..blocks[0].len()].copy_from_slice(&blocks[0]);
                    }
                }
            }
        }
        let (written, allocations) =
            Pointer::write(mirrors, &bytes, start, AllocationPurpose::Reclaiming).await?;
        let pointer = Pointer { copies: written.copies, ..self.pointer.clone() };
        Ok(Self::new(&self.resources, self.salt, pointer, allocations))
    }

    /// Reads a range of the table from some copy on which `accept` succeeds. The footer must have been read.
    async fn read<T>(
        &self,
        range: Range<usize>,
        accept: impl Fn(&[u8]) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let offset = range.start.checked_sub(self.trimmed_bytes.get());
        let offset = offset.ok_or_else(|| Fault::Damaged("a slice begins before its table".into()))?;
        let _memory = self.resources.reserve_for_read(range.len()).await;
        let read = self.pointer.read_range(&self.resources.drives, (offset, range.len()), accept).await?;
        Ok(self.request_repair_if_needed(read))
    }

    /// The table's footer, from the cache or else from the drives.
    pub async fn footer(&self) -> Result<Rc<BlockIndex>, Fault> {
        match self.cached_footer() {
            Some(footer) => Ok(footer),
            None => Box::pin(self.read_footer()).await,
        }
    }

    #[inline]
    fn cached_footer(&self) -> Option<Rc<BlockIndex>> {
        self.footer_uses.update(|uses| (uses + 1) % USES_PER_REFRESH);
        match self.footer_uses.get() {
            0 => self.resources.cache.footer(self.id),
            _ => self.footer.borrow().upgrade(),
        }
    }

    /// Loads into the CPU's cache the line of the footer's filter that a lookup will test, if the footer is
    /// in memory. Nothing waits for that load, so those of several tables overlap.
    #[inline]
    pub(super) fn prefetch(&self, hash: KeyHash) {
        if let Some(footer) = self.footer.borrow().upgrade() {
            black_box(filter::byte_in_line(&footer.filter, hash));
        }
    }

    async fn read_footer(&self) -> Result<Rc<BlockIndex>, Fault> {
        let _turn = self.resources.take_turn(self.id, Part::Footer).await;
        if let Some(footer) = self.resources.cache.footer(self.id) {
            return Ok(footer);
        }
        let _memory = self.resources.reserve_for_read(self.pointer.len as usize).await;
        let read = self.pointer.read(&self.resources.drives, self.salt, &FOOTER).await?;
        let footer: Rc<BlockIndex> = Rc::new(self.request_repair_if_needed(read));
        self.cache_footer(footer.clone());
        Ok(footer)
    }

    /// One of the table's partitions, from the cache or else from the drives.
    pub async fn partition(
        &self,
        footer: &Rc<BlockIndex>,
        number: usize,
        fill_cache: bool,
    ) -> Result<Rc<BlockIndex>, Fault> {
        match self.cached_partition(footer, number) {
            Some(partition) => Ok(partition),
            None => Box::pin(self.read_partition(footer, number, fill_cache)).await,
        }
    }

    fn cached_partition(&self, footer: &Rc<BlockIndex>, number: usize) -> Option<Rc<BlockIndex>> {
        match footer.is_partitioned() {
            true => self.resources.cache.partition(self.id, number as u32),
            false => Some(footer.clone()),
        }
    }

    async fn read_partition(
        &self,
        footer: &BlockIndex,
        number: usize,
        fill_cache: bool,
    ) -> Result<Rc<BlockIndex>, Fault> {
        let _turn = self.resources.take_turn(self.id, Part::Partition(number as u32)).await;
        if let Some(partition) = self.resources.cache.partition(self.id, number as u32) {
            return Ok(partition);
        }
        let (start, end) = (footer.start_of(number), footer.start_of(number + 1));
        let partition =
            Rc::new(self.read(start..end, |bytes| footer.decode_partition(bytes, start, number)).await?);
        if fill_cache {
            self.cache_partition(number as u32, partition.clone());
        }
        Ok(partition)
    }

    /// Returns `None` if the table has no row for `key`, not even a tombstone. It adds to `misses` each part
    /// that it needs and the cache lacks.
    pub async fn get(
        &self,
        key: &[u8],
        hash: KeyHash,
        misses: &Cell<u64>,
    ) -> Result<Option<ValueOrTombstone>, Fault> {
        let footer = match self.cached_footer() {
            Some(footer) => footer,
            None => counted(misses, self.read_footer()).await?,
        };
        let number = footer.may_contain(hash).then(|| footer.partition_for(key));
        let Some(number) = number.filter(|&number| number < footer.partitions()) else { return Ok(None) };
        let partition = match self.cached_partition(&footer, number) {
            Some(partition) => partition,
            None => counted(misses, self.read_partition(&footer, number, true)).await?,
        };
        let number = filter::may_contain(&partition.filter, hash).then(|| partition.entry_for(key));
        let Some(number) = number.filter(|&number| number < partition.entries.len()) else { return Ok(None) };
        let block = match self.cached_block(&partition, number) {
            Some(block) => block,
            None => counted(misses, self.read_block(&partition, number)).await?,
        };
        block::find(block, key)
    }

    async fn read_block(&self, partition: &BlockIndex, number: usize) -> Result<Rc<[u8]>, Fault> {
        let _turn =
            self.resources.take_turn(self.id, Part::Block(partition.blocks_before + number as u32)).await;
        match self.cached_block(partition, number) {
            Some(block) => Ok(block),
            None => Ok(self.read_blocks(partition, number..number + 1, true).await?.remove(0)),
        }
    }

    pub fn cached_block(&self, partition: &BlockIndex, number: usize) -> Option<Rc<[u8]>> {
        self.resources.cache.block(self.id, partition.blocks_before + number as u32)
    }

    /// Reads the blocks `numbers` of a partition together. Only the first must be good: the result ends
    /// early, before any later block that is damaged.
    pub async fn read_blocks(
        &self,
        partition: &BlockIndex,
        numbers: Range<usize>,
        fill_cache: bool,
    ) -> Result<Vec<Rc<[u8]>>, Fault> {
        let start = partition.start_of(numbers.start);
        let accept = |bytes: &[u8]| {
            let mut blocks =
                numbers.clone().map(|number| partition.verified(bytes, start, number).map(Rc::from));
            let first: Option<Rc<[u8]>> = blocks.next().transpose()?;
            Ok(first.into_iter().chain(blocks.map_while(Result::ok)).collect::<Vec<_>>())
        };
        let blocks = self.read(start..partition.start_of(numbers.end), accept).await?;
        for (number, block) in
            (partition.blocks_before + numbers.start as u32..).zip(&blocks).filter(|_| fill_cache)
        {
            self.resources.cache.insert_block(self.id, number, block.clone());
            self.cached_blocks.update(|end| end.max(number + 1));
        }
        Ok(blocks)
    }
}

/// Counts a miss of the cache. The read is boxed, so that a lookup that needs none has a small future.
fn counted<F: Future>(misses: &Cell<u64>, read: F) -> Pin<Box<F>> {
    misses.update(|count| count + 1);
    Box::pin(read)
}

impl Drop for Table {
    fn drop(&mut self) {
        self.resources.cache.remove_table(self.id, self.cached_partitions.get(), self.cached_blocks.get());
    }
}
