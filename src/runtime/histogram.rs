//! A histogram of durations, with fixed buckets. Each core keeps its own, and a reader adds them up.

use std::ops::AddAssign;
use std::time::Duration;

#[derive(Clone, Default)]
pub struct Histogram {
    /// The count of each bucket. Bucket `i` has the durations above bound `i - 1`, up to and including bound
    /// `i`. The last bucket has those above all bounds.
    pub counts: [u64; Self::BOUNDS_IN_MICROS.len() + 1],
    pub sum: Duration,
}

impl Histogram {
    const BOUNDS_IN_MICROS: [u32; 19] = [
        50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
        2_500_000, 5_000_000, 10_000_000, 30_000_000, 60_000_000,
    ];

    pub fn bounds_in_seconds() -> impl Iterator<Item = f64> {
        Self::BOUNDS_IN_MICROS.into_iter().map(|micros| f64::from(micros) / 1e6)
    }

    pub fn add(&mut self, duration: Duration) {
        let nanos = duration.as_nanos() as u64;
        self.counts[Self::BOUNDS_IN_MICROS.partition_point(|&bound| u64::from(bound) * 1000 < nanos)] += 1;
        self.sum += duration;
    }

    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }
}

impl AddAssign<&Self> for Histogram {
    fn add_assign(&mut self, more: &Self) {
        self.counts.iter_mut().zip(more.counts).for_each(|(count, more)| *count += more);
        self.sum += more.sum;
    }
}

#[test]
fn a_bound_belongs_to_its_own_bucket() {
    let mut histogram = Histogram::default();
    [0, 50_000, 50_001, 61_000_000_000]
        .into_iter()
        .for_each(|nanos| histogram.add(Duration::from_nanos(nanos)));
    assert_eq!((histogram.counts[0], histogram.counts[1], histogram.counts[19]), (2, 1, 1));
}
