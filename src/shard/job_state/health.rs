//! A shard's latest count of the objects that are at risk or lost, which is cached because counting takes a scan of the
//! shard.

use std::cell::Cell;
use std::iter::Sum;

use serde::{Deserialize, Serialize};

use crate::runtime::Signal;
use crate::runtime::clock::Instant;

/// How many versions and unfinished uploads are at risk or lost.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct HealthCounts {
    /// Those that can be read, but have a column on a drive that is out of service, or would survive fewer
    /// lost drives than their rule asks.
    pub at_risk: u64,
    pub lost: u64,
    /// Whether a count has not ended since the drives or the policy changed, or has failed. The numbers are
    /// then estimates.
    pub is_uncertain: bool,
}

impl Sum for HealthCounts {
    fn sum<I: Iterator<Item = Self>>(shares: I) -> Self {
        shares.fold(Self::default(), |sum, share| Self {
            at_risk: sum.at_risk + share.at_risk,
            lost: sum.lost + share.lost,
            is_uncertain: sum.is_uncertain || share.is_uncertain,
        })
    }
}

#[derive(Default)]
pub struct HealthCountCache {
    pub last: Cell<HealthCounts>,
    /// The array's epoch and the policy's revision when `last` was counted, if it was.
    pub counted_under: Cell<Option<(u64, u64)>>,
    /// What the running count has found so far, and among how many versions and uploads.
    pub so_far: Cell<(HealthCounts, u64)>,
    /// Whether, at the last request, there was a known reason to expect objects at risk.
    pub had_cause: Cell<bool>,
    pub valid_until: Cell<Instant>,
    pub is_counting: Cell<bool>,
    /// Notified when a count has ended.
    pub counted: Signal,
}
