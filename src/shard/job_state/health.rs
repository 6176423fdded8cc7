//! A shard's latest count of degraded and lost objects, which is cached because counting takes a scan of the
//! shard.

use std::cell::Cell;
use std::iter::Sum;

use serde::{Deserialize, Serialize};

use crate::runtime::Signal;
use crate::runtime::clock::Instant;

/// How many versions and unfinished uploads are degraded or lost.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct HealthCounts {
    /// Those that can be read, but have a column on a drive that is out of service.
    pub degraded: u64,
    pub lost: u64,
    /// Whether a count is still running or has failed, so that these numbers may be out of date.
    pub is_uncertain: bool,
}

impl Sum for HealthCounts {
    fn sum<I: Iterator<Item = Self>>(shares: I) -> Self {
        shares.fold(Self::default(), |sum, share| Self {
            degraded: sum.degraded + share.degraded,
            lost: sum.lost + share.lost,
            is_uncertain: sum.is_uncertain || share.is_uncertain,
        })
    }
}

#[derive(Default)]
pub struct HealthCountCache {
    pub last: Cell<HealthCounts>,
    /// The array's topology version when `last` was counted.
    pub topology_version: Cell<u64>,
    pub valid_until: Cell<Instant>,
    pub is_counting: Cell<bool>,
    /// Notified when a count has ended.
    pub counted: Signal,
}
