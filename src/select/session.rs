//! A running query's I/O, byte counts, memory accounting and cancellation.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use super::{Error, Result};

/// Reservations up to this total need no request, since the base memory of every query covers them.
const INITIAL_GRANT: usize = 512 << 10;
/// More memory is requested in multiples of this.
const GRANT_STEP: usize = 256 << 10;

/// Everything that a query needs from outside this module. Each call blocks the query's thread until it is
/// done.
pub trait QueryIo: Send + Sync {
    /// Appends the start of `range` of the object to `buffer`: at least one byte, and possibly not all. The
    /// rest of the range is likely to be read next.
    fn read(&self, range: Range<u64>, buffer: Vec<u8>) -> Result<Vec<u8>>;

    /// Asks for `bytes` more memory, which the query keeps until it ends.
    fn request_memory(&self, bytes: usize) -> Result<()>;

    /// Sends a batch of whole records to the client.
    fn send(&self, records: Vec<u8>) -> Result<()>;
}

/// S3's `BytesScanned` and `BytesProcessed`: the bytes read from the object, before and after decompression.
#[derive(Clone, Copy)]
pub struct Stats {
    pub scanned: u64,
    pub processed: u64,
}

/// The state that all parts of one running query share. It is thread-safe because the `parquet` crate
/// requires its readers to be `Send`, and because the core reads the counts and cancels the query.
pub struct Session {
    io: Box<dyn QueryIo>,
    pub object_size: u64,
    scanned: AtomicU64,
    processed: AtomicU64,
    /// The sum of all live [`Reservation`]s.
    reserved: AtomicUsize,
    /// The memory that the query has been given for reservations. It never shrinks.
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

    /// Appends at least the first byte of `range` to `buffer`. `range` must be within the object, and not
    /// empty.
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

    /// Fails if the query has been cancelled. Every loop that can run for long must call this.
    pub fn check_cancelled(&self) -> Result<()> {
        if self.is_cancelled.load(Relaxed) { Err(Error::cancelled()) } else { Ok(()) }
    }

    /// Accounts for `bytes` of memory. Call this before any allocation whose size the statement or the object
    /// decides.
    pub fn reserve(self: &Arc<Self>, bytes: usize) -> Result<Reservation> {
        let mut reservation = Reservation { session: self.clone(), bytes: 0 };
        reservation.grow_to(bytes).map(|()| reservation)
    }
}

/// A part of the query's memory. Dropping it makes that memory available to the query's other reservations.
pub struct Reservation {
    session: Arc<Session>,
    bytes: usize,
}

impl Reservation {
    /// Raises the reservation to `bytes`, requesting more memory if need be. It never shrinks the
    /// reservation.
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
