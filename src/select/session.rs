//! A query's one way to the outside, and its accounts of bytes and of memory.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use super::{Error, Result};

/// Claims up to this much are covered by the memory that every query has.
const FREE_CLAIMS: usize = 512 << 10;
const RESERVED_AT_ONCE: usize = 256 << 10;

/// Each call blocks until it is answered.
pub trait Link: Send + Sync {
    /// Appends at least the first byte of `range`. The rest of it is likely to be asked for next.
    fn read(&self, range: Range<u64>, buffer: Vec<u8>) -> Result<Vec<u8>>;

    /// Sets so much more memory aside, until the query ends.
    fn reserve(&self, bytes: usize) -> Result<()>;

    fn send(&self, records: Vec<u8>) -> Result<()>;
}

#[derive(Clone, Copy)]
pub struct Stats {
    pub scanned: u64,
    pub processed: u64,
}

/// The `parquet` crate wants its readers to be `Send`, so this is shared as between threads.
pub struct Session {
    link: Box<dyn Link>,
    /// Of the object.
    pub size: u64,
    scanned: AtomicU64,
    processed: AtomicU64,
    claimed: AtomicUsize,
    reserved: AtomicUsize,
    is_abandoned: AtomicBool,
}

impl Session {
    pub fn new(link: impl Link + 'static, size: u64) -> Arc<Self> {
        Arc::new(Self {
            link: Box::new(link),
            size,
            scanned: AtomicU64::new(0),
            processed: AtomicU64::new(0),
            claimed: AtomicUsize::new(0),
            reserved: AtomicUsize::new(FREE_CLAIMS),
            is_abandoned: AtomicBool::new(false),
        })
    }

    /// `range` is within the object, and not empty.
    pub fn read_some(&self, range: Range<u64>, buffer: Vec<u8>) -> Result<Vec<u8>> {
        let before = buffer.len();
        let buffer = self.link.read(range, buffer)?;
        self.scanned.fetch_add((buffer.len() - before) as u64, Relaxed);
        Ok(buffer)
    }

    pub fn read_all(&self, mut range: Range<u64>, mut buffer: Vec<u8>) -> Result<Vec<u8>> {
        buffer.reserve_exact((range.end - range.start) as usize);
        while !range.is_empty() {
            let before = buffer.len();
            buffer = self.read_some(range.clone(), buffer)?;
            range.start += (buffer.len() - before) as u64;
        }
        Ok(buffer)
    }

    pub fn send(&self, records: Vec<u8>) -> Result<()> {
        self.link.send(records)
    }

    pub fn note_processed(&self, bytes: usize) {
        self.processed.fetch_add(bytes as u64, Relaxed);
    }

    pub fn stats(&self) -> Stats {
        Stats { scanned: self.scanned.load(Relaxed), processed: self.processed.load(Relaxed) }
    }

    pub fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
    }

    /// Every loop that can run for long calls this.
    pub fn go_on(&self) -> Result<()> {
        if self.is_abandoned.load(Relaxed) { Err(Error::stopped()) } else { Ok(()) }
    }

    /// For memory whose size the query or the data decides, before it is taken.
    pub fn claim(self: &Arc<Self>, bytes: usize) -> Result<Claim> {
        let mut claim = Claim { session: self.clone(), bytes: 0 };
        claim.grow_to(bytes).map(|()| claim)
    }
}

pub struct Claim {
    session: Arc<Session>,
    bytes: usize,
}

impl Claim {
    pub fn grow_to(&mut self, bytes: usize) -> Result<()> {
        if bytes <= self.bytes {
            return Ok(());
        }
        let (session, more) = (&self.session, bytes - self.bytes);
        let lacking = (session.claimed.load(Relaxed) + more).saturating_sub(session.reserved.load(Relaxed));
        if lacking > 0 {
            let asked = lacking.next_multiple_of(RESERVED_AT_ONCE);
            session.link.reserve(asked)?;
            session.reserved.fetch_add(asked, Relaxed);
        }
        session.claimed.fetch_add(more, Relaxed);
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.session.claimed.fetch_sub(self.bytes, Relaxed);
    }
}
