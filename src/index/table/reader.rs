//! An immutable sorted run: its blocks, then a summary with their checksums and a filter.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::block;
use super::cache::RunKey;
use super::copies::{Pointer, Salvage};
use super::filter::{self, KeyHash};
use super::{IndexContext, IndexResources, Row};
use crate::digest::crc32c;
use crate::drive::envelope::RecordFormat;
use crate::drive::{Allocation, AllocationPurpose, Fault};

pub(super) const SUMMARY: RecordFormat =
    RecordFormat { name: "a run's summary", magic: *b"PRUN", version: 1 };

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct BlockEntry {
    /// In the run. A block begins where the one before it ends.
    pub end: u32,
    /// In `Summary::last_keys`.
    pub key: (u32, u32),
    #[serde(with = "postcard::fixint::le")]
    pub crc: u32,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Summary {
    pub blocks: Vec<BlockEntry>,
    #[serde(with = "serde_bytes")]
    pub last_keys: Vec<u8>,
    #[serde(with = "serde_bytes")]
    pub filter: Vec<u8>,
}

impl Summary {
    pub fn bytes(&self) -> usize {
        self.blocks.capacity() * size_of::<BlockEntry>() + self.last_keys.capacity() + self.filter.capacity()
    }

    /// The first block that has a key at or after `key`, or the number of blocks.
    pub fn block_for(&self, key: &[u8]) -> usize {
        self.blocks.partition_point(|block| self.last_key(block) < key)
    }

    pub fn last_key(&self, block: &BlockEntry) -> &[u8] {
        &self.last_keys[block.key.0 as usize..][..block.key.1 as usize]
    }

    /// `bytes` are the run's from `start` on.
    fn verified<'a>(&self, bytes: &'a [u8], start: usize, number: usize) -> Result<&'a [u8], Fault> {
        let block = &bytes[self.start_of(number) - start..self.start_of(number + 1) - start];
        if crc32c(block) != self.blocks[number].crc {
            return Err(Fault::Damaged("a block of the index fails its checksum".into()));
        }
        Ok(block)
    }

    fn start_of(&self, block: usize) -> usize {
        block.checked_sub(1).map_or(0, |before| self.blocks[before].end as usize)
    }
}

/// Its space is released when nothing refers to it: no tier, no reader and no durable manifest.
pub(super) struct Run {
    pub pointer: Pointer,
    commons: Rc<IndexResources>,
    salt: u64,
    key: RunKey,
    /// The cache has no block from this number on.
    cached_end: Cell<usize>,
    /// Whether one copy has been found bad, and another good.
    is_suspect: Cell<bool>,
    _allocations: Vec<Allocation>,
}

impl Run {
    pub fn new(
        home: &IndexContext,
        pointer: Pointer,
        allocations: Vec<Allocation>,
        summary: Option<Summary>,
    ) -> Rc<Self> {
        let (commons, key) = (home.commons.clone(), home.commons.cache.new_key());
        if let Some(summary) = summary {
            commons.cache.keep_summary(key, Rc::new(summary));
        }
        Rc::new(Self {
            pointer,
            commons,
            salt: home.salt(),
            key,
            cached_end: Cell::new(0),
            is_suspect: Cell::new(false),
            _allocations: allocations,
        })
    }

    pub fn is_suspect(&self) -> bool {
        self.is_suspect.get()
    }

    fn heed<T>(&self, Salvage { value, met_damage }: Salvage<T>) -> T {
        if met_damage && !self.is_suspect.replace(true) {
            self.commons.suspicions.update(|count| count + 1);
            self.commons.suspected.notify();
        }
        value
    }

    /// Returns what is wrong with those on drives that work.
    pub async fn verify_copies(&self) -> Vec<Fault> {
        let verify = |bytes: &[u8]| {
            let summary: Summary =
                self.pointer.decode(&bytes[self.pointer.start as usize..], self.salt, &SUMMARY)?;
            (0..summary.blocks.len()).try_for_each(|number| summary.verified(bytes, 0, number).map(drop))
        };
        let (lineup, whole) =
            (self.commons.drives.view(), (0, (self.pointer.start + self.pointer.len) as usize));
        let (mut faults, mut has_good_copy) = (Vec::new(), false);
        for copy in self.pointer.copies.iter().filter(|copy| lineup.membership().is_working(copy.drive())) {
            let alone = Pointer { copies: vec![copy.clone()], ..self.pointer.clone() };
            match alone.read_range(&self.commons.drives, whole, verify).await {
                Ok(_) => has_good_copy = true,
                Err(fault) => faults.push(fault),
            }
        }
        // Copies that are bad in different blocks may still make a whole run.
        let met_damage = !faults.is_empty() && (has_good_copy || faults.len() > 1);
        self.heed(Salvage { value: faults, met_damage })
    }

    /// For one that is damaged: the same bytes on the index's drives, with every block that any copy has right.
    pub async fn transplant(&self, home: &IndexContext) -> Result<Rc<Self>, Fault> {
        let (start, drives) = (self.pointer.start as usize, &self.commons.drives);
        let whole = (0, start + self.pointer.len as usize);
        let mut bytes = self.pointer.read_range(drives, whole, |bytes| Ok(bytes.to_vec())).await?.value;
        if let Ok(summary) = self.summary().await {
            bytes.splice(start.., SUMMARY.encode(self.salt, &*summary));
            for number in 0..summary.blocks.len() {
                if let Ok(blocks) = self.read_blocks(&summary, number..number + 1, false).await {
                    bytes[summary.start_of(number)..summary.start_of(number + 1)].copy_from_slice(&blocks[0]);
                }
            }
        }
        let (written, allocations) =
            Pointer::write(home, &bytes, start, AllocationPurpose::Reclaiming).await?;
        Ok(Self::new(home, Pointer { copies: written.copies, ..self.pointer.clone() }, allocations, None))
    }

    pub async fn summary(&self) -> Result<Rc<Summary>, Fault> {
        if let Some(summary) = self.commons.cache.summary(self.key) {
            return Ok(summary);
        }
        let summary: Rc<Summary> =
            Rc::new(self.heed(Box::pin(self.pointer.read(&self.commons.drives, self.salt, &SUMMARY)).await?));
        self.commons.cache.keep_summary(self.key, summary.clone());
        Ok(summary)
    }

    pub async fn get(&self, key: &[u8], hash: KeyHash) -> Result<Option<Row>, Fault> {
        let summary = self.summary().await?;
        if !filter::may_hold(&summary.filter, hash) {
            return Ok(None);
        }
        let number = summary.block_for(key);
        if number == summary.blocks.len() {
            return Ok(None);
        }
        let block = match self.cached(number) {
            Some(block) => block,
            None => Box::pin(self.read_blocks(&summary, number..number + 1, true)).await?.remove(0),
        };
        block::find(block, key)
    }

    pub fn cached(&self, number: usize) -> Option<Rc<[u8]>> {
        self.commons.cache.block(self.key, number)
    }

    /// Reads the first of these blocks, and those after it up to any that is damaged.
    pub async fn read_blocks(
        &self,
        summary: &Summary,
        numbers: Range<usize>,
        keep: bool,
    ) -> Result<Vec<Rc<[u8]>>, Fault> {
        let start = summary.start_of(numbers.start);
        let accept = |bytes: &[u8]| {
            let mut blocks =
                numbers.clone().map(|number| summary.verified(bytes, start, number).map(Rc::from));
            let first: Option<Rc<[u8]>> = blocks.next().transpose()?;
            Ok(first.into_iter().chain(blocks.map_while(Result::ok)).collect::<Vec<_>>())
        };
        let range = (start, summary.start_of(numbers.end) - start);
        let blocks = self.heed(self.pointer.read_range(&self.commons.drives, range, accept).await?);
        for (number, block) in numbers.clone().zip(&blocks).filter(|_| keep) {
            self.commons.cache.keep_block(self.key, number, block.clone());
            self.cached_end.update(|end| end.max(number + 1));
        }
        Ok(blocks)
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.commons.cache.forget(self.key, self.cached_end.get());
    }
}
