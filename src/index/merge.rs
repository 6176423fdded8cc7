//! Reads the rows of memtables and tiers in order, tombstones included, and merges them.

use std::collections::VecDeque;
use std::ops::Bound;
use std::rc::Rc;

use super::block::BlockReader;
use super::memtable::{Entry, Memtable};
use super::run::Summary;
use super::tier::{Counts, Slice, Tier};
use super::{END, after_key};
use crate::drive::Fault;

const MOST_ROWS_AHEAD: usize = 64;
const MOST_BLOCKS_AHEAD: usize = 32;

/// Stands at a row, or at [`END`]. It must be sought before it is read, and only moves forward.
pub(super) enum Source {
    Memtable(MemtableSource),
    Tier(TierSource),
}

pub(super) struct MemtableSource {
    memtable: Rc<Memtable>,
    ahead: VecDeque<Entry>,
    batch: usize,
}

pub(super) struct TierSource {
    tier: Tier,
    /// A merge reads each block once, so it leaves the cache alone.
    keep_blocks: bool,
    slice: usize,
    summary: Option<Rc<Summary>>,
    block: usize,
    reader: BlockReader,
    /// The blocks that follow `block`.
    ahead: VecDeque<Rc<[u8]>>,
    batch: usize,
    /// The rows that `advance` has left behind.
    passed: Counts,
    past_unreadable: Option<Vec<u8>>,
}

impl Source {
    pub fn memtable(memtable: Rc<Memtable>) -> Self {
        Self::Memtable(MemtableSource { memtable, ahead: VecDeque::new(), batch: 1 })
    }

    pub fn tier(tier: &Tier, keep_blocks: bool) -> Self {
        Self::Tier(TierSource {
            tier: tier.clone(),
            keep_blocks,
            slice: 0,
            summary: None,
            block: 0,
            reader: BlockReader::default(),
            ahead: VecDeque::new(),
            batch: 1,
            passed: Counts::default(),
            past_unreadable: None,
        })
    }

    pub fn key(&self) -> &[u8] {
        match self {
            Self::Memtable(source) => source.ahead.front().map_or(END, Entry::key),
            Self::Tier(source) if source.slice == source.tier.slices.len() => END,
            Self::Tier(source) => source.reader.key(),
        }
    }

    fn value(&self) -> Option<&[u8]> {
        match self {
            Self::Memtable(source) => source.ahead.front()?.value(),
            Self::Tier(source) => source.reader.value(),
        }
    }

    pub fn passed(&self) -> Counts {
        match self {
            Self::Memtable(_) => Counts::default(),
            Self::Tier(source) => source.passed,
        }
    }
}

impl MemtableSource {
    fn seek(&mut self, key: &[u8]) {
        self.ahead.clear();
        self.batch = 1;
        self.memtable.read(Bound::Included(key), self.batch, &mut self.ahead);
    }

    fn advance(&mut self) {
        if let Some(last) = self.ahead.pop_front().filter(|_| self.ahead.is_empty()) {
            self.batch = MOST_ROWS_AHEAD.min(self.batch * 2);
            self.memtable.read(Bound::Excluded(last.key()), self.batch, &mut self.ahead);
        }
    }
}

impl TierSource {
    async fn seek(&mut self, key: &[u8]) -> Result<(), Fault> {
        self.batch = 1;
        self.enter_slice(self.tier.slice_for(key), key).await
    }

    /// Stands at the first row at or after `key`, looking from slice `first` on.
    async fn enter_slice(&mut self, first: usize, key: &[u8]) -> Result<(), Fault> {
        let slices = self.tier.slices.clone();
        for (number, slice) in slices.iter().enumerate().skip(first) {
            let key = key.max(&slice.first);
            let summary =
                slice.run.summary().await.inspect_err(|_| self.past_unreadable = Some(slice.end.to_vec()))?;
            (self.slice, self.block) = (number, summary.block_for(key));
            self.summary = Some(summary);
            self.ahead.clear();
            if self.open_block().await? && self.reader.advance_to(key)? && *self.reader.key() < *slice.end {
                return Ok(());
            }
        }
        self.slice = slices.len();
        Ok(())
    }

    /// Returns false past the run's last block.
    async fn open_block(&mut self) -> Result<bool, Fault> {
        let Some(summary) = self.summary.as_ref().filter(|summary| self.block < summary.blocks.len()) else {
            return Ok(false);
        };
        let run = &self.tier.slices[self.slice].run;
        if self.ahead.is_empty() {
            self.ahead.extend(run.cached(self.block));
        }
        if self.ahead.is_empty() {
            let numbers = self.block..summary.blocks.len().min(self.block + self.batch);
            let blocks = run.read_blocks(summary, numbers, self.keep_blocks).await;
            self.ahead.extend(blocks.inspect_err(|_| {
                self.past_unreadable = Some(after_key(summary.last_key(&summary.blocks[self.block])))
            })?);
            self.batch = MOST_BLOCKS_AHEAD.min(self.batch * 2);
        }
        Ok(self.ahead.pop_front().map(|block| self.reader.open(block)).is_some())
    }

    async fn advance(&mut self) -> Result<(), Fault> {
        self.passed.note(self.reader.value().is_none());
        let mut at_row = self.reader.advance()?;
        if !at_row {
            self.block += 1;
            at_row = Box::pin(self.open_block()).await? && self.reader.advance()?;
        }
        if at_row && *self.reader.key() < *self.tier.slices[self.slice].end {
            return Ok(());
        }
        Box::pin(self.enter_slice(self.slice + 1, &[])).await
    }
}

/// For each key, the row of the first source that has it.
pub(super) struct Merged {
    sources: Vec<Source>,
    /// The sources that stand at the least key, newest first.
    least: Vec<usize>,
}

impl Merged {
    /// `sources` are newest first, and at least one.
    pub fn new(sources: Vec<Source>) -> Self {
        Self { sources, least: Vec::new() }
    }

    pub async fn open(sources: Vec<Source>, from: &[u8]) -> Result<Self, Fault> {
        let mut merged = Self::new(sources);
        merged.start_at(from).await?;
        Ok(merged)
    }

    pub async fn start_at(&mut self, key: &[u8]) -> Result<(), Fault> {
        self.seek_where(key, |_| true).await
    }

    /// If the fault just met is damage, the first key past the damaged block or run.
    pub fn past(&self, fault: &Fault) -> Option<Vec<u8>> {
        let past = |source: &Source| match source {
            Source::Tier(source) if matches!(fault, Fault::Damaged(_)) => source.past_unreadable.clone(),
            _ => None,
        };
        self.sources.iter().find_map(past)
    }

    pub async fn seek(&mut self, key: &[u8]) -> Result<(), Fault> {
        self.seek_where(key, |source| source.key() < key).await
    }

    async fn seek_where(&mut self, key: &[u8], needs_it: impl Fn(&Source) -> bool) -> Result<(), Fault> {
        for source in self.sources.iter_mut().filter(|source| needs_it(source)) {
            match source {
                Source::Memtable(source) => source.seek(key),
                Source::Tier(source) => source.seek(key).await?,
            }
        }
        self.find_least();
        Ok(())
    }

    /// Must not be called at [`END`].
    pub async fn advance(&mut self) -> Result<(), Fault> {
        for &number in &self.least {
            match &mut self.sources[number] {
                Source::Memtable(source) => source.advance(),
                Source::Tier(source) => source.advance().await?,
            }
        }
        self.find_least();
        Ok(())
    }

    /// The movable slice that begins here, with its rows, if no other source has a key within it.
    pub fn lone_slice(&self) -> Option<(Slice, Counts)> {
        let Source::Tier(source) = &self.sources[self.least[0]] else { return None };
        let slice = source.tier.slices.get(source.slice)?;
        let counts = slice.movable.filter(|_| *slice.first == *source.reader.key())?;
        let within = self.sources.iter().filter(|source| *source.key() < *slice.end).count();
        (within == 1).then(|| (slice.clone(), counts))
    }

    /// Advances past the lone slice, which has `counts` rows, without reading them.
    pub async fn pass_slice(&mut self, counts: Counts) -> Result<(), Fault> {
        let Source::Tier(source) = &mut self.sources[self.least[0]] else {
            unreachable!("only a tier has slices");
        };
        source.passed += counts;
        source.batch = 1;
        source.enter_slice(source.slice + 1, &[]).await?;
        self.find_least();
        Ok(())
    }

    fn find_least(&mut self) {
        self.least.clear();
        let mut least = END;
        for (number, source) in self.sources.iter().enumerate() {
            match source.key().cmp(least) {
                std::cmp::Ordering::Greater => continue,
                std::cmp::Ordering::Less => self.least.clear(),
                std::cmp::Ordering::Equal => {}
            }
            least = source.key();
            self.least.push(number);
        }
    }

    pub fn key(&self) -> &[u8] {
        self.sources[self.least[0]].key()
    }

    pub fn value(&self) -> Option<&[u8]> {
        self.sources[self.least[0]].value()
    }

    pub fn sources(&self) -> &[Source] {
        &self.sources
    }
}
