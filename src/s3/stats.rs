//! What one core has served since the start. Nothing else touches these counters, so they are plain numbers.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use super::route::Operation;
use crate::http::Outcome;
use crate::runtime::Histogram;

/// What a request counts as.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Routed(Operation),
    Options,
    Unknown,
}

impl Kind {
    fn position(self) -> usize {
        match self {
            Self::Routed(operation) => operation as usize,
            Self::Options => Operation::NAMES.len(),
            Self::Unknown => Operation::NAMES.len() + 1,
        }
    }

    fn name_at(position: usize) -> &'static str {
        Operation::NAMES
            .get(position)
            .unwrap_or_else(|| &["Options", "Unknown"][position - Operation::NAMES.len()])
    }

    pub fn name(self) -> &'static str {
        Self::name_at(self.position())
    }
}

#[derive(Clone, Default)]
pub struct OperationStats {
    pub by_status: BTreeMap<u16, u64>,
    /// The node's own errors that came after the head of a success had left.
    pub late_errors: u64,
    pub durations: Histogram,
    pub latencies: Histogram,
    pub received_bytes: u64,
    pub sent_bytes: u64,
}

impl AddAssign<&Self> for OperationStats {
    fn add_assign(&mut self, more: &Self) {
        more.by_status
            .iter()
            .for_each(|(&status, count)| *self.by_status.entry(status).or_default() += count);
        self.late_errors += more.late_errors;
        self.durations += &more.durations;
        self.latencies += &more.latencies;
        self.received_bytes += more.received_bytes;
        self.sent_bytes += more.sent_bytes;
    }
}

#[derive(Clone)]
pub struct RequestStats {
    by_kind: Vec<OperationStats>,
    /// Single writes that AWS would refuse for their size.
    pub unportable_puts: u64,
}

impl Default for RequestStats {
    fn default() -> Self {
        Self { by_kind: vec![OperationStats::default(); Kind::Unknown.position() + 1], unportable_puts: 0 }
    }
}

impl RequestStats {
    pub(super) fn count(&mut self, kind: Kind, outcome: &Outcome, is_nodes_fault: bool) {
        let served = &mut self.by_kind[kind.position()];
        *served.by_status.entry(outcome.status).or_default() += 1;
        served.late_errors += u64::from(is_nodes_fault && outcome.status < 300);
        served.durations.add(outcome.duration);
        served.latencies.add(outcome.latency);
        served.received_bytes += outcome.received_bytes;
        served.sent_bytes += outcome.sent_bytes;
    }

    /// Those that have been asked for, by name.
    pub fn by_operation(&self) -> impl Iterator<Item = (&'static str, &OperationStats)> + Clone {
        let asked = self.by_kind.iter().enumerate().filter(|(_, served)| !served.by_status.is_empty());
        asked.map(|(position, served)| (Kind::name_at(position), served))
    }
}

impl AddAssign<&Self> for RequestStats {
    fn add_assign(&mut self, more: &Self) {
        self.by_kind.iter_mut().zip(&more.by_kind).for_each(|(served, more)| *served += more);
        self.unportable_puts += more.unportable_puts;
    }
}
