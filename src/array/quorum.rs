//! How many drives it takes to be sure that no others have gone on without them.
//!
//! Any two groups that a quorum admits share a drive or the witness. A roster is replaced only
//! through such a group, and a start needs one, so a start always learns of the replacement.

use serde::{Deserialize, Serialize};

use super::address::DriveId;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quorum {
    pub voters: Vec<DriveId>,
    pub mirrors: Vec<DriveId>,
    pub tolerance: u8,
}

impl Quorum {
    /// How many voters may go on with the witness. Fewer than that may be absent without it.
    fn min_with_witness(&self) -> usize {
        let tolerance = usize::from(self.tolerance);
        self.voters.len().saturating_sub(tolerance).clamp(1, tolerance + 1)
    }

    pub fn has_mirror(&self, present: &[DriveId]) -> bool {
        self.mirrors.iter().any(|id| present.contains(id))
    }

    pub fn is_met_by(&self, present: &[DriveId], has_witness: bool) -> bool {
        let voters_present = self.voters.iter().filter(|id| present.contains(id)).count();
        self.has_mirror(present)
            && (self.mirrors.iter().all(|id| present.contains(id))
                || self.voters.len() - voters_present < self.min_with_witness()
                || (has_witness && voters_present >= self.min_with_witness()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drives(bits: u32) -> Vec<DriveId> {
        (0..8).filter(|bit| bits >> bit & 1 == 1).map(DriveId).collect()
    }

    #[test]
    fn any_two_sufficient_groups_overlap_and_the_tolerated_losses_leave_a_quorum() {
        for (count, tolerance) in (1..=7).flat_map(|count| (1..=5).map(move |tolerance| (count, tolerance))) {
            for mirrors in 1..=count.min(tolerance + 2) {
                let (voters, mirrors) = (drives((1 << count) - 1), drives((1 << mirrors) - 1));
                let quorum = Quorum { voters, mirrors, tolerance };
                // The lowest bit is the witness.
                let is_sufficient = |group: &u32| quorum.is_met_by(&drives(group >> 1), group & 1 == 1);
                let sufficient: Vec<_> = (0..2 << count).filter(is_sufficient).collect();
                assert!(
                    sufficient.iter().all(|one| sufficient.iter().all(|other| one & other != 0)),
                    "{quorum:?}"
                );

                let tolerated = (quorum.mirrors.len() as u32 - 1).min(tolerance.into());
                for present in
                    (0..1u32 << count).filter(|set| u32::from(count) - set.count_ones() <= tolerated)
                {
                    assert!(
                        quorum.is_met_by(&drives(present), true),
                        "{quorum:?} without some of {present:b}"
                    );
                }
            }
        }
    }
}
