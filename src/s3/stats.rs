//! The request counters of one core, since the node started. Only that core changes them, so they are plain
//! numbers.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use super::route::Operation;
use crate::http::Outcome;
use crate::runtime::Histogram;

/// What a request is counted as.
#[derive(Clone, Copy)]
pub(super) enum RequestKind {
    Routed(Operation),
    Options,
    Unknown,
}

impl RequestKind {
    fn index(self) -> usize {
        match self {
            Self::Routed(operation) => operation as usize,
            Self::Options => Operation::NAMES.len(),
            Self::Unknown => Operation::NAMES.len() + 1,
        }
    }

    fn name_at(index: usize) -> &'static str {
        Operation::NAMES.get(index).unwrap_or_else(|| &["Options", "Unknown"][index - Operation::NAMES.len()])
    }

    pub fn name(self) -> &'static str {
        Self::name_at(self.index())
    }
}

/// The counters of one kind of request.
#[derive(Clone, Default)]
pub struct OperationStats {
    pub by_status: BTreeMap<u16, u64>,
    /// Server errors that occurred after a success status had been sent, such as in the middle of a download.
    pub late_errors: u64,
    /// The times from the end of the request's headers to the end of the response.
    pub durations: Histogram,
    /// The times from the last read of the request to the headers of the response.
    pub latencies: Histogram,
    pub received_bytes: u64,
    pub sent_bytes: u64,
}

impl AddAssign<&Self> for OperationStats {
    fn add_assign(&mut self, other: &Self) {
        other
            .by_status
            .iter()
            .for_each(|(&status, count)| *self.by_status.entry(status).or_default() += count);
        self.late_errors += other.late_errors;
        self.durations += &other.durations;
        self.latencies += &other.latencies;
        self.received_bytes += other.received_bytes;
        self.sent_bytes += other.sent_bytes;
    }
}

/// The counters of all kinds of request. The stats of several cores can be added with `+=`.
#[derive(Clone)]
pub struct RequestStats {
    by_kind: Vec<OperationStats>,
    /// Single writes above 5 GiB, which AWS would refuse.
    pub unportable_puts: u64,
}

impl Default for RequestStats {
    fn default() -> Self {
        Self {
            by_kind: vec![OperationStats::default(); RequestKind::Unknown.index() + 1],
            unportable_puts: 0,
        }
    }
}

impl RequestStats {
    #[inline]
    pub(super) fn count(&mut self, kind: RequestKind, outcome: &Outcome, is_server_error: bool) {
        let stats = &mut self.by_kind[kind.index()];
        *stats.by_status.entry(outcome.status).or_default() += 1;
        stats.late_errors += u64::from(is_server_error && outcome.status < 300);
        stats.durations.add(outcome.duration);
        stats.latencies.add(outcome.latency);
        stats.received_bytes += outcome.received_bytes;
        stats.sent_bytes += outcome.sent_bytes;
    }

    /// The name and the counters of each operation that has been requested at least once.
    pub fn by_operation(&self) -> impl Iterator<Item = (&'static str, &OperationStats)> + Clone {
        let used = self.by_kind.iter().enumerate().filter(|(_, stats)| !stats.by_status.is_empty());
        used.map(|(index, stats)| (RequestKind::name_at(index), stats))
    }
}

impl AddAssign<&Self> for RequestStats {
    fn add_assign(&mut self, other: &Self) {
        self.by_kind.iter_mut().zip(&other.by_kind).for_each(|(stats, other)| *stats += other);
        self.unportable_puts += other.unportable_puts;
    }
}
