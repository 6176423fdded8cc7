//! Bodies that don't compress or deduplicate, and whose digests cost almost nothing while measuring.
//!
//! A body is a sequence of chunks from one shared list of random chunks. Each *pattern* steps through that
//! list with its own stride, so no two patterns share a pair of neighbouring chunks. A body's last bytes, its
//! *stamp*, are the object's number. The digests of everything before the stamp are computed in advance.

use std::sync::LazyLock;

use aws_lc_rs::digest::{Context, SHA256};
use crc_fast::{CrcAlgorithm, Digest};
use sha2::{Digest as _, Sha256};

use super::signer::{Hex, to_hex};
use crate::digest::Md5;

const CHUNK_LEN: usize = 64 << 10;
/// A prime, so that every stride visits every chunk before it repeats one.
const RANDOM_CHUNK_COUNT: usize = 1031;

static RANDOM_CHUNKS: LazyLock<Vec<(Vec<u8>, Hex)>> = LazyLock::new(|| {
    let random_chunk = |_| {
        let mut bytes = vec![0; CHUNK_LEN];
        fastrand::fill(&mut bytes);
        let hash = to_hex(&Sha256::digest(&bytes));
        (bytes, hash)
    };
    (0..RANDOM_CHUNK_COUNT).map(random_chunk).collect()
});

pub fn new_crc() -> Digest {
    Digest::new(CrcAlgorithm::Crc32Iscsi)
}

/// The state of each digest after all of a pattern's bytes except the stamp.
struct Pattern {
    md5: Md5,
    crc: Digest,
    last_chunk: Context,
}

/// All bodies of one size.
pub struct Bodies {
    size: u64,
    chunks: usize,
    stamp_len: usize,
    patterns: Vec<Pattern>,
}

impl Bodies {
    /// Patterns repeat once about `distinct_bytes` have been written, or after a thousand objects.
    pub fn new(size: u64, distinct_bytes: u64) -> Self {
        assert!(size > 0);
        let chunks = (size as usize).div_ceil(CHUNK_LEN);
        let mut bodies = Self { size, chunks, stamp_len: 0, patterns: Vec::new() };
        bodies.stamp_len = bodies.chunk_len(chunks - 1).min(size_of::<u64>());

        let count = (distinct_bytes / size).clamp(1, RANDOM_CHUNK_COUNT as u64 - 1) as usize;
        let blank = |_| Pattern { md5: Md5::default(), crc: new_crc(), last_chunk: Context::new(&SHA256) };
        let mut patterns: Vec<_> = (0..count).map(blank).collect();
        for position in 0..chunks {
            let mut streams = Vec::new();
            for (number, pattern) in patterns.iter_mut().enumerate() {
                let bytes = bodies.random_chunk(number, position).0;
                pattern.crc.update(bytes);
                if position == chunks - 1 {
                    pattern.last_chunk.update(bytes);
                }
                streams.push((&mut pattern.md5, bytes));
            }
            Md5::update_many(&mut streams);
        }
        Self { patterns, ..bodies }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn chunks(&self) -> usize {
        self.chunks
    }

    pub fn chunk_len(&self, position: usize) -> usize {
        (self.size as usize - position * CHUNK_LEN).min(CHUNK_LEN)
    }

    pub fn body(&self, id: u64) -> Body<'_> {
        Body { bodies: self, pattern: id as usize % self.patterns.len(), stamp: id.to_le_bytes() }
    }

    fn random_chunk(&self, pattern: usize, position: usize) -> (&'static [u8], &'static Hex) {
        let (bytes, hash) = &RANDOM_CHUNKS[(pattern + 1) * (position + 1) % RANDOM_CHUNK_COUNT];
        let stamp_len = if position == self.chunks - 1 { self.stamp_len } else { 0 };
        (&bytes[..self.chunk_len(position) - stamp_len], hash)
    }
}

pub struct Body<'a> {
    bodies: &'a Bodies,
    pattern: usize,
    stamp: [u8; 8],
}

impl Body<'_> {
    /// The chunk at `position`. The last one lacks the stamp.
    pub fn chunk(&self, position: usize) -> &'static [u8] {
        self.bodies.random_chunk(self.pattern, position).0
    }

    pub fn stamp(&self) -> &[u8] {
        &self.stamp[..self.bodies.stamp_len]
    }

    pub fn chunk_sha256(&self, position: usize) -> Hex {
        if position < self.bodies.chunks - 1 {
            return *self.bodies.random_chunk(self.pattern, position).1;
        }
        let mut hash = self.bodies.patterns[self.pattern].last_chunk.clone();
        hash.update(self.stamp());
        to_hex(hash.finish().as_ref())
    }

    pub fn md5(&self) -> [u8; 16] {
        let mut md5 = self.bodies.patterns[self.pattern].md5.clone();
        md5.update(self.stamp());
        md5.finish()
    }

    pub fn crc(&self) -> u64 {
        let mut crc = self.bodies.patterns[self.pattern].crc;
        crc.update(self.stamp());
        crc.finalize()
    }
}
