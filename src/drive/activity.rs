//! What one core has had a drive do since the start.

use std::ops::AddAssign;

use crate::runtime::Histogram;

#[derive(Clone, Default)]
pub struct IoStats {
    pub reads: Histogram,
    pub writes: Histogram,
    pub flushes: Histogram,
    pub read_bytes: u64,
    pub written_bytes: u64,
}

impl AddAssign<&Self> for IoStats {
    fn add_assign(&mut self, more: &Self) {
        self.reads += &more.reads;
        self.writes += &more.writes;
        self.flushes += &more.flushes;
        self.read_bytes += more.read_bytes;
        self.written_bytes += more.written_bytes;
    }
}
