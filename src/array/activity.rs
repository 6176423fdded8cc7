//! How quickly a drive answers, as all cores see it, and whether the node has stopped waiting for it.
//!
//! Each core's [`IoQueue`](super::io_queue::IoQueue) adds its measurements here. The `monitor` takes them out
//! once a second, and publishes its conclusion here for the cores and for the status.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
use std::time::Duration;

/// The bit of `Activity::suspension` that says whether the drive is suspended.
const SUSPENDED: u32 = 1 << 31;

/// The kinds of operation, which are queued and measured separately.
#[derive(Clone, Copy, PartialEq)]
pub enum IoClass {
    Read,
    /// A write or a flush.
    Write,
    /// Any other operation that may change the drive, such as a discard. These can be slow on a sound drive,
    /// so they count only if they hang.
    Other,
}

/// How a drive has been answering lately.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Responsiveness {
    Normal,
    /// It completes its operations, but far more slowly than the other drives.
    Slow,
    /// An operation has been waiting for several seconds.
    Hung,
}

/// The work of one class that a drive has done in some interval.
#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    /// For how long at least one operation was in flight, summed over the cores.
    pub busy: Duration,
    pub completed: u64,
}

/// What the cores have measured of a drive in some interval.
#[derive(Clone, Copy, Default)]
pub(super) struct Sample {
    /// The reads, and then the writes.
    pub work: [Work; 2],
    /// The age of the oldest operation that was seen in flight.
    pub longest_wait: Duration,
}

#[derive(Default)]
pub struct Activity {
    busy_micros: [AtomicU64; 2],
    completed: [AtomicU64; 2],
    longest_wait_micros: AtomicU64,
    /// [`SUSPENDED`], and below it the number of late writes. They share a word so that no write can become
    /// late after the drive has been resumed.
    suspension: AtomicU32,
    responsiveness: AtomicU8,
    is_readable: AtomicBool,
}

impl Activity {
    pub(super) fn add(&self, sample: Sample) {
        for (class, work) in sample.work.into_iter().enumerate() {
            self.busy_micros[class].fetch_add(work.busy.as_micros() as u64, Relaxed);
            self.completed[class].fetch_add(work.completed, Relaxed);
        }
        self.longest_wait_micros.fetch_max(sample.longest_wait.as_micros() as u64, Relaxed);
    }

    /// Returns all that has been added since the last call.
    pub(super) fn take_sample(&self) -> Sample {
        let work = |class: usize| Work {
            busy: Duration::from_micros(self.busy_micros[class].swap(0, Relaxed)),
            completed: self.completed[class].swap(0, Relaxed),
        };
        let longest_wait = Duration::from_micros(self.longest_wait_micros.swap(0, Relaxed));
        Sample { work: [work(0), work(1)], longest_wait }
    }

    pub fn responsiveness(&self) -> Responsiveness {
        use Responsiveness::{Hung, Normal, Slow};
        [Normal, Slow, Hung][usize::from(self.responsiveness.load(SeqCst))]
    }

    pub(super) fn set_responsiveness(&self, responsiveness: Responsiveness) {
        self.responsiveness.store(responsiveness as u8, SeqCst);
    }

    /// Whether the node has stopped waiting for the drive. A suspended drive gets no writes, and those that
    /// were in flight are *late*: their callers have had an error, but they may still land.
    pub fn is_suspended(&self) -> bool {
        self.suspension.load(SeqCst) & SUSPENDED != 0
    }

    pub(super) fn suspend(&self) {
        self.suspension.fetch_or(SUSPENDED, SeqCst);
    }

    /// Lets the drive take writes again, and returns whether it does.
    ///
    /// This is refused while a write is late. The space of such a write may have been freed, and it must not
    /// land on top of whatever is written there next.
    pub(super) fn resume(&self) -> bool {
        self.suspension.compare_exchange(SUSPENDED, 0, SeqCst, SeqCst).is_ok()
    }

    pub fn has_late_writes(&self) -> bool {
        self.suspension.load(SeqCst) & !SUSPENDED != 0
    }

    /// Counts a write as late, and returns true, if the drive is suspended.
    pub(super) fn begin_late_write(&self) -> bool {
        self.suspension
            .fetch_update(SeqCst, SeqCst, |word| (word & SUSPENDED != 0).then_some(word + 1))
            .is_ok()
    }

    pub(super) fn end_late_write(&self) {
        self.suspension.fetch_sub(1, SeqCst);
    }

    /// Whether a suspended drive answered its latest test read. Its copies then still protect their objects.
    pub fn is_readable(&self) -> bool {
        self.is_readable.load(SeqCst)
    }

    pub(super) fn set_readable(&self, is_readable: bool) {
        self.is_readable.store(is_readable, SeqCst);
    }
}
