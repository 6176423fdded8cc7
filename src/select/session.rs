//! A query's one way to the outside, and its accounts of bytes and of memory.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use super::{Error, Result};

/// Claims up to this much are covered by the memory that every query has.
const INITIAL_GRANT: usize = 512 << 10;
const GRANT_STEP: usize = 256 << 10;

/// Each call blocks until it is answered.
pub trait QueryIo: Send + Sync {
    /// Appends at least the first byte of `range`. The rest of it is likely to be asked for next.
    fn read(&self, range: Range<u64>, buffer: Vec<u8>) -> Result<Vec<u8>>;

    /// Sets so much more memory aside, until the query ends.
    fn request_memory(&self, bytes: usize) -> Result<()>;

    fn send(&self, records: Vec<u8>) -> Result<()>;
}

#[derive(Clone, Copy)]
pub struct Stats {
    pub scanned: u64,
    pub processed: u64,
}

/// The `parquet` crate wants its readers to be `Send`, so this is shared as between threads.
pub struct Session {
    io: Box<dyn QueryIo>,
    /// Of the object.
    pub object_size: u64,
    scanned: AtomicU64,
    processed: AtomicU64,
    reserved: AtomicUsize,
    granted: AtomicUsize,
    is_cancelled: AtomicBool,
}

impl Session {
    pub fn new(io: impl QueryIo + 'static, object_size: u64) -> Arc<Self> {
        Arc::new(Self {
            io: Box::new(io),
            object_size,
            scanned: AtomicU64::new(0),
            processed: AtomicU64::new(0),
            reserved: AtomicUsize::new(0),
            granted: AtomicUsize::new(INITIAL_GRANT),
            is_cancelled: AtomicBool::new(false),
        })
    }

    /// `range` is within the object, and not empty.
    pub fn read_some(&self, range: Range<u64>, buffer: Vec<u8>) -> Result<Vec<u8>> {
        let before = buffer.len();
        let buffer = self.io.read(range, buffer)?;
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
        self.io.send(records)
    }

    pub fn record_processed(&self, bytes: usize) {
        self.processed.fetch_add(bytes as u64, Relaxed);
    }

    pub fn stats(&self) -> Stats {
        Stats { scanned: self.scanned.load(Relaxed), processed: self.processed.load(Relaxed) }
    }

    pub fn cancel(&self) {
        self.is_cancelled.store(true, Relaxed);
    }

    /// Every loop that can run for long calls this.
    pub fn check_cancelled(&self) -> Result<()> {
        if self.is_cancelled.load(Relaxed) { Err(Error::cancelled()) } else { Ok(()) }
    }

    /// For memory whose size the query or the data decides, before it is taken.
    pub fn reserve(self: &Arc<Self>, bytes: usize) -> Result<Reservation> {
        let mut reservation = Reservation { session: self.clone(), bytes: 0 };
        reservation.grow_to(bytes).map(|()| reservation)
    }
}

pub struct Reservation {
    session: Arc<Session>,
    bytes: usize,
}

impl Reservation {
    pub fn grow_to(&mut self, bytes: usize) -> Result<()> {
        if bytes <= self.bytes {
            return Ok(());
        }
        let (session, more) = (&self.session, bytes - self.bytes);
        let shortfall = (session.reserved.load(Relaxed) + more).saturating_sub(session.granted.load(Relaxed));
        if shortfall > 0 {
            let requested = shortfall.next_multiple_of(GRANT_STEP);
            session.io.request_memory(requested)?;
            session.granted.fetch_add(requested, Relaxed);
        }
        session.reserved.fetch_add(more, Relaxed);
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.session.reserved.fetch_sub(self.bytes, Relaxed);
    }
}
