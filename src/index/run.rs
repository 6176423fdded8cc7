//! An immutable sorted run: its blocks, then a summary with their checksums and a filter.

use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::block;
use super::cache::RunKey;
use super::filter::{self, KeyHash};
use super::{Commons, Home, Row};
use crate::digest::crc32c;
use crate::drive::envelope::Format;
use crate::drive::{Allocation, Fault, Purpose, Span};

pub(super) const SUMMARY: Format = Format { name: "a run's summary", magic: *b"PRUN", version: 1 };

/// Finds a structure, and tells it from an older one that was in the same place.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Pointer {
    pub span: Span,
    pub start: u32,
    pub len: u32,
    /// The first bytes of the structure's envelope.
    pub checksum: [u8; 8],
}

impl Pointer {
    /// Writes `bytes`, which hold an envelope from `start` to their end. It does not flush.
    pub async fn write(
        home: &Home,
        bytes: &[u8],
        start: usize,
        purpose: Purpose,
    ) -> Result<(Self, Allocation), Fault> {
        let allocation = home.space.allocate_structure(bytes.len(), purpose).await?;
        home.drives().write_span(&allocation, 0, bytes).await?;
        let checksum = *bytes[start..].first_chunk().expect("an envelope begins with its checksum");
        let pointer = Self {
            span: allocation.clone(),
            start: start as u32,
            len: (bytes.len() - start) as u32,
            checksum,
        };
        Ok((pointer, allocation))
    }

    pub async fn read<T: serde::de::DeserializeOwned>(
        &self,
        commons: &Commons,
        salt: u64,
        format: &Format,
    ) -> Result<T, Fault> {
        let bytes = commons.drives.read_span(&self.span, self.start as usize, self.len as usize).await?;
        let decoded = if bytes.starts_with(&self.checksum) {
            format.decode(salt, &bytes)
        } else {
            Err(format.damaged())
        };
        decoded.map_err(|fault| match fault {
            Fault::Damaged(what) => Fault::Damaged(format!(
                "{what}, at offset {} of the drive",
                self.span.extent_at(self.start as usize).offset
            )),
            other => other,
        })
    }
}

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

    fn start_of(&self, block: usize) -> usize {
        block.checked_sub(1).map_or(0, |before| self.blocks[before].end as usize)
    }
}

/// Its space is released when nothing refers to it: no tier, no reader and no durable manifest.
pub(super) struct Run {
    pub pointer: Pointer,
    commons: Rc<Commons>,
    salt: u64,
    key: RunKey,
    _allocation: Allocation,
}

impl Run {
    pub fn new(home: &Home, pointer: Pointer, allocation: Allocation, summary: Option<Summary>) -> Rc<Self> {
        let (commons, key) = (home.commons.clone(), home.commons.cache.new_key());
        if let Some(summary) = summary {
            commons.cache.keep_summary(key, Rc::new(summary));
        }
        Rc::new(Self { pointer, commons, salt: home.salt(), key, _allocation: allocation })
    }

    pub async fn summary(&self) -> Result<Rc<Summary>, Fault> {
        if let Some(summary) = self.commons.cache.summary(self.key) {
            return Ok(summary);
        }
        let summary: Rc<Summary> =
            Rc::new(Box::pin(self.pointer.read(&self.commons, self.salt, &SUMMARY)).await?);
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
        let span = &self.pointer.span;
        let bytes = self.commons.drives.read_span(span, start, summary.start_of(numbers.end) - start).await?;
        let verified = numbers.map_while(|number| {
            let block = &bytes[summary.start_of(number) - start..summary.start_of(number + 1) - start];
            let block: Rc<[u8]> = (crc32c(block) == summary.blocks[number].crc).then(|| block.into())?;
            if keep {
                self.commons.cache.keep_block(self.key, number, block.clone());
            }
            Some(block)
        });
        Some(verified.collect::<Vec<_>>()).filter(|blocks| !blocks.is_empty()).ok_or_else(|| {
            let offset = span.extent_at(start).offset;
            Fault::Damaged(format!(
                "a block of the index fails its checksum, at offset {offset} of the drive"
            ))
        })
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.commons.cache.forget(self.key);
    }
}
