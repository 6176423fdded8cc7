//! Which groups of drives are enough to be sure that the node has not run on other drives without them.
//!
//! Any two groups that meet a quorum have a drive or the witness in common. The membership is changed only
//! through such a group, and a start needs one too, so a start always learns of the change.

use serde::{Deserialize, Serialize};

use super::address::DriveId;

/// The part of a membership that decides whether a group of drives may start the node or change its
/// configuration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quorum {
    /// The working drives.
    pub voters: Vec<DriveId>,
    /// The mirrors of the catalog's index. One set is enough to make any two groups overlap. That every other
    /// index has a mirror too is checked separately, by `Membership::set_without_mirror`.
    pub mirrors: Vec<DriveId>,
    pub tolerance: u8,
}

impl Quorum {
    /// The fewest voters that meet the quorum together with the witness. Without the witness, fewer than this
    /// many may be absent, so that the absent ones can't have gone on with it.
    fn min_with_witness(&self) -> usize {
        let tolerance = usize::from(self.tolerance);
        self.voters.len().saturating_sub(tolerance).clamp(1, tolerance + 1)
    }

    fn has_mirror(&self, present: &[DriveId]) -> bool {
        self.mirrors.iter().any(|id| present.contains(id))
    }

    /// Whether the `present` drives are enough. They must include a mirror, and also all mirrors, or nearly
    /// all voters, or enough voters and the witness.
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
                // A group is a set of bits. The lowest stands for the witness, and the others for drives.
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
