//! How `--memory` is divided.
//!
//! A quarter each goes to memtables, to the index's cache, and to transfer memory, which holds the blocks of
//! the uploads and downloads in progress. An eighth goes to the arenas. The last eighth is for connections,
//! tables being built and the program itself.

use super::error::Error;
use crate::schema::BLOCK;
use crate::{index, store};

const MIN_MEMORY: u64 = 64 << 20;
const MIN_MEMORY_PER_CORE: u64 = 32 << 20;
pub const MAX_ARENA: usize = 64 << 20;

/// One core's part of the node's memory.
#[derive(Clone, Copy)]
pub struct Budget {
    /// Bytes of I/O buffers.
    pub arena: usize,
    /// Bytes for caching the index's filters and table blocks.
    pub cache: usize,
    /// How many connections may be open.
    pub connections: usize,
    /// How many connections may hold buffers at once.
    pub request_slots: usize,
    pub index: index::Limits,
    pub store: store::StoreLimits,
}

impl Budget {
    pub fn min_memory(cores: usize) -> u64 {
        MIN_MEMORY.max(MIN_MEMORY_PER_CORE * cores as u64)
    }

    /// How many cores `memory` is enough for. A value below `MIN_MEMORY` counts as `MIN_MEMORY`.
    pub fn max_cores(memory: u64) -> usize {
        (memory.max(MIN_MEMORY) / MIN_MEMORY_PER_CORE) as usize
    }

    pub fn check_memory(memory: u64, cores: usize) -> Result<(), Error> {
        let min = Self::min_memory(cores);
        if memory < min {
            return Err(Error(format!("--memory must be at least {}MiB for {cores} core(s)", min >> 20)));
        }
        Ok(())
    }

    /// How many bytes of audit lines may wait to be written, for the whole node.
    pub fn audit_queue(memory: u64) -> usize {
        memory as usize / 64
    }

    pub fn new(memory: u64, cores: usize, shards: u16) -> Self {
        let per_core = memory as usize / cores;
        // The catalog has memtables too, and each index has two during a checkpoint.
        let memtable_bytes = memory as usize / 4 / (usize::from(shards) + 1) / 2;
        Self {
            arena: MAX_ARENA.min(per_core / 8),
            cache: per_core / 4,
            connections: per_core / (16 << 10),
            request_slots: per_core / (128 << 10),
            index: index::Limits { memtable_bytes, table_bytes: (per_core / 64).min(2 << 20) },
            store: store::StoreLimits {
                transfers: per_core / 4 / BLOCK,
                page_blocks: 1024,
                min_part_size: 5 << 20,
            },
        }
    }
}
