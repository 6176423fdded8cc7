//! What an index keeps whole in memory, and saves with each checkpoint.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::drive::SpaceMap;

/// Sums that records add to, by a number of the user's choice. Records that
/// share a group can't read each other's rows, so a row could not keep them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counters(BTreeMap<u64, i64>);

impl Counters {
    pub fn add(&mut self, tally: u64, amount: i64) {
        let sum = self.0.entry(tally).or_default();
        *sum = sum.wrapping_add(amount);
        if *sum == 0 {
            self.0.remove(&tally);
        }
    }

    pub fn get(&self, tally: u64) -> i64 {
        self.0.get(&tally).copied().unwrap_or(0)
    }

    /// Those that are not zero.
    pub fn iter(&self) -> impl Iterator<Item = (u64, i64)> {
        self.0.iter().map(|(&tally, &sum)| (tally, sum))
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Accounts {
    pub ledger: SpaceMap,
    pub tallies: Counters,
}
