//! How `--memory` is divided.
//!
//! A quarter goes to transfer memory, which holds the blocks of the uploads and downloads in progress. While
//! they don't need it, the cache borrows most of it. Another quarter is for the index: its cache, its reads
//! and scans, and the zones that its allocators keep in memory. An eighth each goes to memtables, to the
//! arenas and to documents, such as listings. A sixteenth is for large request heads, and the rest for
//! connections, mailboxes, tables being built and the program itself.

use super::error::Error;
use crate::runtime::mailbox;
use crate::schema::BLOCK;
use crate::{http, index, store};

const MIN_MEMORY: u64 = 64 << 20;
const MIN_MEMORY_PER_CORE: u64 = 32 << 20;
const AMPLE_MEMORY_PER_CORE: u64 = 256 << 20;
/// The most that a partly used zone takes in an allocator.
const RESIDENT_ZONE_BYTES: usize = 512;
const MAX_MAILBOX_CREDITS: usize = 512;
pub const MAX_ARENA: usize = 64 << 20;

/// One core's part of the node's memory.
#[derive(Clone, Copy)]
pub struct Budget {
    /// Bytes of I/O buffers.
    pub arena: usize,
    /// Bytes for caching the parts of tables. The cache shrinks by what the manifests, the counters, the
    /// catalog and the drives' free zones take.
    pub cache: usize,
    /// How many connections may be open.
    pub connections: usize,
    /// How many commands it may have outstanding at each core.
    pub mailbox_credits: usize,
    pub http: http::Limits,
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

    /// Whether the memory is so little that the allocator's own overhead could break the budget.
    pub fn is_tight(memory: u64, cores: usize) -> bool {
        memory / (cores as u64) < AMPLE_MEMORY_PER_CORE
    }

    /// How many bytes of audit lines may wait to be written, for the whole node.
    pub fn audit_queue(memory: u64) -> usize {
        memory as usize / 64
    }

    pub fn new(memory: u64, cores: usize, shards: u16) -> Self {
        let per_core = memory as usize / cores;
        // The catalog has memtables too, and each index has two during a checkpoint.
        let memtable_bytes = memory as usize / 8 / (usize::from(shards) + 1) / 2;
        Self {
            arena: MAX_ARENA.min(per_core / 8),
            cache: per_core / 16 * 3,
            connections: per_core / (16 << 10),
            mailbox_credits: mailbox::credits_within(per_core / 128, cores, MAX_MAILBOX_CREDITS),
            http: http::Limits {
                request_slots: per_core / (128 << 10),
                head_bytes: per_core / 16,
                document_bytes: per_core / 8,
            },
            index: index::Limits {
                memtable_bytes,
                resident_zones: memory as usize / 64 / (usize::from(shards) + 1) / RESIDENT_ZONE_BYTES,
                tables: index::TableLimits {
                    table_bytes: (per_core / 64).min(2 << 20),
                    partition_bytes: 3800,
                    page_slices: 32,
                },
            },
            store: store::StoreLimits {
                transfers: per_core / 4 / BLOCK,
                page_blocks: 1024,
                min_part_size: 5 << 20,
            },
        }
    }
}
