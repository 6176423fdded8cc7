//! Reads memtables and levels in key order, and merges them into one stream of rows, tombstones included.

use std::collections::VecDeque;
use std::ops::Bound;
use std::rc::Rc;

use super::key_value::{END, after_key};
use super::memtable::{Entry, Memtable};
use super::table::{BlockIndex, BlockReader, Level, Position, RowCounts, Slice};
use crate::device::Fault;

/// How many rows a scan, a checkpoint or a compaction handles before it lets the core's other tasks run.
pub(super) const ROWS_PER_YIELD: u64 = 2048;
/// After a seek, a source reads this many rows of a memtable, or one block of a table. Each read of a
/// memtable walks down its tree, which costs more than copying a few rows.
const MIN_ROWS_AHEAD: usize = 6;
/// It reads twice as many each time after that, up to these limits.
const MAX_ROWS_AHEAD: usize = 64;
const MAX_BLOCKS_AHEAD: usize = 32;
/// A block is as large as its largest row, so reading ahead also ends at this size.
pub(super) const MAX_BYTES_AHEAD: usize = 128 << 10;

/// An iterator over one memtable or one level. Its position is a row, or [`END`] after the last row. It has
/// no position until its first seek, and only moves forward.
#[expect(clippy::large_enum_variant, reason = "most sources are levels, and a box would slow each row")]
pub enum Source {
    Memtable(MemtableSource),
    Level(LevelSource),
}

pub struct MemtableSource {
    memtable: Rc<Memtable>,
    /// The current row, and those after it that have been read ahead.
    ahead: VecDeque<Entry>,
    read_ahead: usize,
}

pub struct LevelSource {
    level: Level,
    /// Whether the blocks that are read go into the cache. Compaction reads each block once, so its blocks
    /// don't.
    fill_cache: bool,
    /// The current slice and its position in the level, or `None` at the end.
    slice: Option<(Slice, Position)>,
    footer: Option<Rc<BlockIndex>>,
    /// The current partition of the table, and its number.
    partition: Option<(Rc<BlockIndex>, usize)>,
    /// The number of the current block in that partition.
    block: usize,
    reader: BlockReader,
    /// The blocks after `block` that have been read ahead.
    ahead: VecDeque<Rc<[u8]>>,
    read_ahead: usize,
    /// The counts of the rows that have been advanced past. Rows that a seek jumps over are not counted.
    passed: RowCounts,
    /// After a read has failed, the first key past the block or slice that could not be read.
    key_after_error: Option<Vec<u8>>,
}

impl Source {
    pub fn memtable(memtable: Rc<Memtable>) -> Self {
        Self::Memtable(MemtableSource { memtable, ahead: VecDeque::new(), read_ahead: 1 })
    }

    pub fn level(level: &Level, fill_cache: bool) -> Self {
        Self::Level(LevelSource {
            level: level.clone(),
            fill_cache,
            slice: None,
            footer: None,
            partition: None,
            block: 0,
            reader: BlockReader::default(),
            ahead: VecDeque::new(),
            read_ahead: 1,
            passed: RowCounts::default(),
            key_after_error: None,
        })
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        match self {
            Self::Memtable(source) => source.ahead.front().map_or(END, Entry::key),
            Self::Level(source) if source.slice.is_none() => END,
            Self::Level(source) => source.reader.key(),
        }
    }

    #[inline]
    fn value(&self) -> Option<&[u8]> {
        match self {
            Self::Memtable(source) => source.ahead.front()?.value(),
            Self::Level(source) => source.reader.value(),
        }
    }

    /// How many of a level's rows this source has advanced past.
    pub fn passed(&self) -> RowCounts {
        match self {
            Self::Memtable(_) => RowCounts::default(),
            Self::Level(source) => source.passed,
        }
    }
}

impl MemtableSource {
    fn seek(&mut self, key: &[u8]) {
        self.ahead.clear();
        self.read_ahead = MIN_ROWS_AHEAD;
        self.ahead.reserve(MIN_ROWS_AHEAD);
        self.memtable.read(Bound::Included(key), self.read_ahead, &mut self.ahead);
    }

    fn advance(&mut self) {
        if let Some(last) = self.ahead.pop_front().filter(|_| self.ahead.is_empty()) {
            self.read_ahead = MAX_ROWS_AHEAD.min(self.read_ahead * 2);
            self.memtable.read(Bound::Excluded(last.key()), self.read_ahead, &mut self.ahead);
        }
    }
}

impl LevelSource {
    async fn seek(&mut self, key: &[u8]) -> Result<(), Fault> {
        self.read_ahead = 1;
        self.enter_slice(self.level.slices.position_for(key), key).await
    }

    /// Moves to the first row at or after `key`, looking in the slice at `position` and those after it.
    async fn enter_slice(&mut self, mut position: Position, key: &[u8]) -> Result<(), Fault> {
        let slices = self.level.slices.clone();
        while let Some(slice) = slices.get(position) {
            let key = key.max(&slice.first);
            let footer = slice
                .table
                .footer()
                .await
                .inspect_err(|_| self.key_after_error = Some(slice.end.to_vec()))?;
            let partition = footer.partition_for(key);
            (self.slice, self.footer) = (Some((slice.clone(), position)), Some(footer));
            self.enter_partition(partition, key).await?;
            // `key` may lie between a block's last row and its separator. The row is then in the next block.
            while self.open_block().await? {
                if !self.reader.seek(key)? {
                    self.block += 1;
                } else if *self.reader.key() < *slice.end {
                    return Ok(());
                } else {
                    break;
                }
            }
            position = slices.after(position);
        }
        self.slice = None;
        Ok(())
    }

    fn slice(&self) -> &Slice {
        &self.slice.as_ref().expect("the source is not at its end").0
    }

    async fn enter_next_slice(&mut self) -> Result<(), Fault> {
        let (_, position) = self.slice.as_ref().expect("the source is not at its end");
        self.enter_slice(self.level.slices.after(*position), &[]).await
    }

    /// Moves to the block of that partition that can have `key`. The table may have no such partition.
    async fn enter_partition(&mut self, number: usize, key: &[u8]) -> Result<(), Fault> {
        self.ahead.clear();
        self.partition = None;
        if let Some(footer) = self.footer.as_ref().filter(|footer| number < footer.partitions()) {
            let partition = self.slice().table.partition(footer, number, self.fill_cache).await;
            let partition = partition
                .inspect_err(|_| self.key_after_error = Some(after_key(footer.separator(number))))?;
            (self.block, self.partition) = (partition.entry_for(key), Some((partition, number)));
        }
        Ok(())
    }

    /// Loads block `self.block` into the reader, or the first of the next partition if this one has ended.
    /// Returns false at the end of the table.
    async fn open_block(&mut self) -> Result<bool, Fault> {
        if let Some((_, number)) =
            self.partition.take_if(|(partition, _)| self.block >= partition.entries.len())
        {
            self.enter_partition(number + 1, &[]).await?;
        }
        let Some((partition, _)) = &self.partition else { return Ok(false) };
        let table = self.slice().table.clone();
        if self.ahead.is_empty() {
            if let Some(block) = table.cached_block(partition, self.block) {
                self.reader.open(block);
                return Ok(true);
            }
            let limit = partition.start_of(self.block) + MAX_BYTES_AHEAD;
            let within_limit = partition.entries.partition_point(|block| block.end as usize <= limit);
            let numbers = self.block..within_limit.clamp(self.block + 1, self.block + self.read_ahead);
            let blocks = Box::pin(table.read_blocks(partition, numbers, self.fill_cache)).await;
            self.ahead.extend(
                blocks.inspect_err(|_| {
                    self.key_after_error = Some(after_key(partition.separator(self.block)))
                })?,
            );
            self.read_ahead = MAX_BLOCKS_AHEAD.min(self.read_ahead * 2);
        }
        Ok(self.ahead.pop_front().map(|block| self.reader.open(block)).is_some())
    }

    async fn advance(&mut self) -> Result<(), Fault> {
        self.passed.add_row(self.reader.value().is_none());
        let mut at_row = self.reader.advance()?;
        if !at_row {
            self.block += 1;
            at_row = Box::pin(self.open_block()).await? && self.reader.advance()?;
        }
        if at_row && *self.reader.key() < *self.slice().end {
            return Ok(());
        }
        Box::pin(self.enter_next_slice()).await
    }
}

/// Merges several sources in key order. If more than one has a key, it gives the row of the newest, and skips
/// the others.
pub struct MergeIterator {
    sources: Vec<Source>,
    /// The indices of the sources that are at the smallest key, newest first.
    smallest: Vec<usize>,
}

impl MergeIterator {
    /// There must be at least one source, and they must be newest first. Call [`Self::start_at`] next.
    pub fn new(sources: Vec<Source>) -> Self {
        Self { sources, smallest: Vec::new() }
    }

    pub async fn open(sources: Vec<Source>, from: &[u8]) -> Result<Self, Fault> {
        let mut rows = Self::new(sources);
        rows.start_at(from).await?;
        Ok(rows)
    }

    /// Gives every source its first position: the first row at or after `key`.
    pub async fn start_at(&mut self, key: &[u8]) -> Result<(), Fault> {
        self.seek_where(key, |_| true).await
    }

    /// If `fault`, which this iterator has just returned, is damage: the first key past the damaged block or
    /// table.
    pub fn key_after_damage(&self, fault: &Fault) -> Option<Vec<u8>> {
        let key_after_damage = |source: &Source| match source {
            Source::Level(source) if matches!(fault, Fault::Damaged(_)) => source.key_after_error.clone(),
            _ => None,
        };
        self.sources.iter().find_map(key_after_damage)
    }

    /// Moves forward to the first row at or after `key`.
    pub async fn seek(&mut self, key: &[u8]) -> Result<(), Fault> {
        self.seek_where(key, |source| source.key() < key).await
    }

    async fn seek_where(&mut self, key: &[u8], needs_seek: impl Fn(&Source) -> bool) -> Result<(), Fault> {
        for source in self.sources.iter_mut().filter(|source| needs_seek(source)) {
            match source {
                Source::Memtable(source) => source.seek(key),
                Source::Level(source) => source.seek(key).await?,
            }
        }
        self.find_smallest();
        Ok(())
    }

    /// Moves to the next key. It must not be called at [`END`].
    pub async fn advance(&mut self) -> Result<(), Fault> {
        for &number in &self.smallest {
            match &mut self.sources[number] {
                Source::Memtable(source) => source.advance(),
                Source::Level(source) => source.advance().await?,
            }
        }
        self.find_smallest();
        Ok(())
    }

    /// Returns the slice that begins at the current row and its row counts, if compaction can move it as it
    /// is: it must be [`Slice::movable`], and no other source may have a key in its range.
    pub fn movable_slice(&self) -> Option<(Slice, RowCounts)> {
        let Source::Level(source) = &self.sources[self.smallest[0]] else { return None };
        let (slice, _) = source.slice.as_ref()?;
        let counts = slice.movable.filter(|_| *slice.first == *source.reader.key())?;
        let within = self.sources.iter().filter(|source| *source.key() < *slice.end).count();
        (within == 1).then(|| (slice.clone(), counts))
    }

    /// Advances past the slice that [`Self::movable_slice`] returned with `counts`, without reading its rows.
    pub async fn skip_slice(&mut self, counts: RowCounts) -> Result<(), Fault> {
        let Source::Level(source) = &mut self.sources[self.smallest[0]] else {
            unreachable!("only a level has slices");
        };
        source.passed += counts;
        source.read_ahead = 1;
        source.enter_next_slice().await?;
        self.find_smallest();
        Ok(())
    }

    fn find_smallest(&mut self) {
        self.smallest.clear();
        self.smallest.push(0);
        let mut smallest = self.sources[0].key();
        for (number, source) in self.sources.iter().enumerate().skip(1) {
            match source.key().cmp(smallest) {
                std::cmp::Ordering::Greater => continue,
                std::cmp::Ordering::Less => self.smallest.clear(),
                std::cmp::Ordering::Equal => {}
            }
            smallest = source.key();
            self.smallest.push(number);
        }
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        self.sources[self.smallest[0]].key()
    }

    #[inline]
    pub fn value(&self) -> Option<&[u8]> {
        self.sources[self.smallest[0]].value()
    }

    pub fn sources(&self) -> &[Source] {
        &self.sources
    }
}
