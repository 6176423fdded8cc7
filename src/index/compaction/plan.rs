//! Describes a compaction, and decides which levels are worth one.

use std::ops::RangeInclusive;

use crate::index::table::{Level, RowCounts};
use crate::runtime::clock::Instant;

/// This many tombstones in one range slow a scan enough to be worth a compaction of their own, called a
/// purge.
pub const MIN_TOMBSTONES_TO_PURGE: u64 = 512;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    FewerLevels,
    /// Drop every deleted row, for a checkpoint that has no space for its tombstones.
    FreeSpace,
    /// Drop the tombstones in a range, and the rows that they hide. It ends early where it finds few to drop.
    Purge,
    /// Put the rows in new tables, to get them onto the current mirrors or to replace a bad copy.
    Rewrite,
}

/// A compaction in progress: its levels, and the range of keys that it has yet to process.
#[derive(Clone)]
pub(super) struct Compaction {
    /// The numbers of the levels that it merges.
    pub levels: RangeInclusive<u64>,
    pub from: Vec<u8>,
    pub end: Vec<u8>,
    pub goal: Goal,
    /// Whether it has skipped some keys, because a table is damaged there.
    pub has_skipped_damage: bool,
    /// After an error, the time of the next attempt.
    pub not_before: Instant,
    /// The size of the table that its next step writes. It is smaller than usual when space is short.
    pub step_bytes: usize,
}

impl Compaction {
    pub fn new(goal: Goal, levels: RangeInclusive<u64>, from: Vec<u8>, end: Vec<u8>) -> Self {
        Self {
            levels,
            from,
            end,
            goal,
            has_skipped_damage: false,
            not_before: Instant::default(),
            step_bytes: usize::MAX,
        }
    }

    pub fn is_purge(&self) -> bool {
        self.goal == Goal::Purge
    }
}

/// Whether so many of the rows are tombstones that all levels should be compacted into one.
pub fn needs_full_compaction(counts: RowCounts, is_short_of_space: bool) -> bool {
    // On a full drive, tombstones are written into the reserve, which holds only a limited number of them.
    let threshold = if is_short_of_space { (counts.rows / 64).min(100_000) } else { counts.rows / 8 };
    counts.tombstones > threshold
}

/// Chooses the newest levels, down to the oldest one that has at most 1.25 times the rows of all newer levels
/// together. This keeps both the number of levels and the number of times that a row is rewritten logarithmic
/// in the size of the index.
pub(super) fn levels_worth_compacting(levels: &[Level]) -> Option<&[Level]> {
    let (mut newer_rows, mut count) = (0, 0);
    for (position, level) in levels.iter().enumerate() {
        if newer_rows + newer_rows / 4 >= level.counts.rows {
            count = position + 1;
        }
        newer_rows += level.counts.rows;
    }
    (count > 1).then(|| &levels[..count])
}
