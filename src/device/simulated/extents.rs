//! The sectors of a simulated file that are provisioned.

use std::collections::BTreeMap;
use std::ops::Range;

/// The end of each range of sectors, by its start. No two ranges touch.
#[derive(Clone, Default)]
pub(super) struct SectorRanges(BTreeMap<u64, u64>);

impl SectorRanges {
    /// The ranges that overlap `sectors` or touch them.
    fn near(&self, sectors: &Range<u64>) -> Vec<(u64, u64)> {
        let earlier = self.0.range(..=sectors.end).rev().map(|(&start, &end)| (start, end));
        earlier.take_while(|&(_, end)| end >= sectors.start).collect()
    }

    pub fn count_within(&self, sectors: &Range<u64>) -> u64 {
        self.near(sectors)
            .into_iter()
            .map(|(start, end)| end.min(sectors.end) - start.max(sectors.start))
            .sum()
    }

    pub fn insert(&mut self, mut sectors: Range<u64>) {
        for (start, end) in self.near(&sectors) {
            self.0.remove(&start);
            sectors = start.min(sectors.start)..end.max(sectors.end);
        }
        self.0.insert(sectors.start, sectors.end);
    }

    pub fn remove(&mut self, sectors: &Range<u64>) {
        for (start, end) in self.near(sectors) {
            self.0.remove(&start);
            self.0.extend(
                [(start, sectors.start), (sectors.end, end)].into_iter().filter(|(start, end)| start < end),
            );
        }
    }
}
