//! Decides which columns to move, so that the drives become equally full. It does no I/O.

use std::collections::BTreeMap;

use crate::array::{ArrayView, DriveId, SpaceUsage, space_by_drive};
use crate::device::ZONE;
use crate::schema::Chunk;
use crate::shard::maintenance::ColumnMoves;

/// How far apart the fullest and the emptiest drive may be.
#[derive(Clone, Copy)]
pub enum Tolerance {
    /// Past this, rebalancing begins.
    Idle,
    /// Once it has begun, it goes on until this is reached, so that it needn't begin again soon.
    Running,
    /// Space is short, and a scheme can use only what enough drives have free.
    Pressing,
}

/// The space of the drives that accept data, as it will be after the moves that have been planned.
pub struct Balance {
    drives: BTreeMap<DriveId, SpaceUsage>,
    /// The difference in fullness that is left alone.
    tolerance: f64,
}

impl Balance {
    pub fn new(view: &ArrayView, tolerance: Tolerance) -> Self {
        let mut drives = space_by_drive(view, |_, estimate| estimate);
        drives.retain(|&id, _| view.membership().accepts_data(id));
        Self::of(drives, tolerance)
    }

    fn of(drives: BTreeMap<DriveId, SpaceUsage>, tolerance: Tolerance) -> Self {
        let smallest = drives.values().map(|space| space.used + space.free).min().unwrap_or(0).max(1);
        let tolerance = match tolerance {
            Tolerance::Idle => 0.07,
            Tolerance::Running => 0.02,
            Tolerance::Pressing => 0.002,
        };
        // The figures are only good to about a zone.
        Self { drives, tolerance: f64::max(tolerance, ZONE as f64 / smallest as f64) }
    }

    pub fn is_even(&self) -> bool {
        let fullness = || self.drives.values().map(|space| space.fullness());
        fullness().fold(0.0, f64::max) - fullness().fold(1.0, f64::min) <= self.tolerance
    }

    /// A 256th of the smallest drive. All cores plan by the same figures, and moving more than this at a time
    /// would overshoot.
    pub fn step_bytes(&self) -> u64 {
        self.drives.values().map(|space| space.used + space.free).min().unwrap_or(0) / 256
    }

    /// Plans to move the chunk's columns from drives that are fuller than the average to the emptiest that the
    /// chunk is not on.
    pub fn plan(&mut self, chunk: &Chunk) -> ColumnMoves {
        let mut moves = ColumnMoves::new();
        if !chunk.drives().all(|id| self.drives.contains_key(&id)) {
            // Healing will move it.
            return moves;
        }
        while let Some((column, to)) = self.next_move(chunk, &moves) {
            let extent = chunk.columns[column];
            for (id, bytes) in [(extent.drive, -i64::from(extent.len)), (to, extent.len.into())] {
                let space = self.drives.get_mut(&id).expect("only known drives are chosen");
                *space = after_adding(*space, bytes);
            }
            moves.push((column, to));
        }
        moves
    }

    fn next_move(&self, chunk: &Chunk, planned: &ColumnMoves) -> Option<(usize, DriveId)> {
        let by_fullness = |one: DriveId, other: DriveId| {
            self.drives[&one].fullness().total_cmp(&self.drives[&other].fullness())
        };
        let columns = chunk.columns.iter().enumerate();
        let (column, extent) = columns
            .filter(|(column, extent)| extent.len > 0 && planned.iter().all(|(other, _)| other != column))
            .max_by(|(_, one), (_, other)| by_fullness(one.drive, other.drive))?;
        let is_taken = |id| chunk.drives().chain(planned.iter().map(|&(_, to)| to)).any(|other| other == id);
        let to = self
            .drives
            .keys()
            .copied()
            .filter(|&id| !is_taken(id))
            .min_by(|&one, &other| by_fullness(one, other))?;
        let (from_space, to_space, bytes) =
            (self.drives[&extent.drive], self.drives[&to], i64::from(extent.len));
        let (used, free) =
            self.drives.values().fold((0, 0), |(used, free), space| (used + space.used, free + space.free));
        let average = SpaceUsage { used, free }.fullness();
        // Without the comparison to the average, data could pass through a third drive on its way.
        let is_direct = from_space.fullness() >= average && to_space.fullness() <= average;
        let is_needed = from_space.fullness() - to_space.fullness() > self.tolerance / 2.0;
        let overshoots = after_adding(to_space, bytes).fullness() >= from_space.fullness();
        (is_direct && is_needed && !overshoots).then_some((column, to))
    }
}

fn after_adding(space: SpaceUsage, bytes: i64) -> SpaceUsage {
    SpaceUsage {
        used: space.used.saturating_add_signed(bytes),
        free: space.free.saturating_add_signed(-bytes),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::Extent;

    const MIB: u64 = 1 << 20;

    /// Drives with these used and total MiB.
    fn balance(drives: &[(u64, u64)]) -> Balance {
        let space = |&(used, size): &(u64, u64)| SpaceUsage { used: used * MIB, free: (size - used) * MIB };
        Balance::of((0..).map(DriveId).zip(drives.iter().map(space)).collect(), Tolerance::Running)
    }

    fn chunk_on(drives: impl IntoIterator<Item = u16>) -> Chunk {
        let column = |drive| Extent { drive: DriveId(drive), offset: 0, len: MIB as u32 };
        Chunk::new(1, drives.into_iter().map(column).collect())
    }

    #[test]
    fn two_new_drives_get_their_share_and_never_two_columns_of_a_chunk() {
        let mut balance = balance(&[[(1000, 1000); 6].as_slice(), &[(0, 1000); 2]].concat());
        let mut moved = 0;
        for _ in 0..1000 {
            let moves = balance.plan(&chunk_on(0..6));
            assert!(moves.len() < 2 || (moves.len() == 2 && moves[0].1 != moves[1].1), "{moves:?}");
            moved += moves.len();
        }
        assert!(balance.is_even() && moved <= 1500, "{moved} columns moved");
    }

    #[test]
    fn drives_of_different_sizes_are_evened_out_by_their_shares() {
        let mut balance = balance(&[(500, 1000), (0, 4000)]);
        let moved: usize = (0..500).map(|_| balance.plan(&chunk_on([0])).len()).sum();
        assert!(balance.is_even() && (380..=400).contains(&moved), "{moved} columns moved");
    }

    #[test]
    fn nothing_moves_to_a_drive_that_has_the_chunk_already() {
        assert!(balance(&[(900, 1000), (900, 4000)]).plan(&chunk_on([0, 1])).is_empty());
    }
}
