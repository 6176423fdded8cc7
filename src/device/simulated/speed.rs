//! How quickly a simulated drive answers. A test can slow it down, or make it hang.

use std::time::Duration;

use crate::runtime::clock::{self, Instant};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Speed {
    #[default]
    Normal,
    /// The drive begins this many operations a second, in the order of their arrival.
    Throttled(u32),
    /// Writes, discards and provisioning hang, as on a frozen file system. Reads and flushes work.
    Frozen,
    /// Only flushes hang.
    FlushesHang,
    /// Everything hangs.
    Hung,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum OperationKind {
    Read,
    Change,
    Flush,
}

#[derive(Default)]
pub(super) struct Timing {
    pub speed: Speed,
    /// A write that has hung lands up to this long after the drive has begun to answer again.
    pub lateness: Duration,
    pub late_changes: usize,
    /// When a throttled drive can begin its next operation.
    pub next_start: Instant,
}

impl Timing {
    pub fn holds(&self, kind: OperationKind) -> bool {
        match self.speed {
            Speed::Normal | Speed::Throttled(_) => false,
            Speed::Frozen => kind == OperationKind::Change,
            Speed::FlushesHang => kind == OperationKind::Flush,
            Speed::Hung => true,
        }
    }

    /// Queues an operation at the throttle, if there is one, and returns how long it has to wait there.
    pub fn throttle(&mut self) -> Duration {
        let Speed::Throttled(rate) = self.speed else { return Duration::ZERO };
        let start = self.next_start.max(clock::now());
        self.next_start = start + Duration::from_secs(1) / rate;
        self.next_start.since(clock::now())
    }
}
