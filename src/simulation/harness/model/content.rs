//! The bytes that the simulation writes.

use std::ops::Range;
use std::sync::LazyLock;

use crate::schema::{ETag, Summary};

/// Every body is a range of these random bytes, so the model stores only ranges.
pub static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut noise = vec![0; 8 << 20];
    fastrand::Rng::with_seed(0).fill(&mut noise);
    noise
});

/// The bytes of an object or a part, as ranges of [`NOISE`].
#[derive(Clone, Debug, PartialEq)]
pub struct Content {
    pub etag: ETag,
    pub pieces: Vec<Range<usize>>,
}

impl Content {
    pub fn bytes(&self) -> Vec<u8> {
        self.pieces.iter().map(|piece| &NOISE[piece.clone()]).collect::<Vec<_>>().concat()
    }

    pub fn matches(&self, summary: &Summary) -> bool {
        self.etag == summary.etag && self.pieces.iter().map(Range::len).sum::<usize>() as u64 == summary.size
    }
}
