//! Chooses the drives of each mirror set. This only edits a membership: the indices copy themselves to the
//! drives that it makes them join.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::address::DriveId;
use super::membership::{Member, Membership, Role};
use super::mirror_sets::MirrorSetId;

/// A drive needs this many free bytes to take an index over from a mirror that is full.
const MIN_FREE_FOR_NEW_MIRROR: u64 = 32 << 20;
/// To even out the drives, an index moves only to a drive that has this many times its size free.
const ROOM_FOR_MOVE: u64 = 4;

/// Gives each set `tolerance + 1` drives. A set keeps its drives while they have free bytes. In place of any
/// other, it gets the drive that is in the fewest sets.
///
/// Among equal drives the first are taken, so a new node's sets share either all of their drives or none, if
/// the number of drives allows. That leaves few groups of drives whose loss takes all copies of an index.
pub fn assign_mirrors(membership: &mut Membership, free_bytes: impl Fn(DriveId) -> u64) {
    // All joining drives become mirrors together, so the moves that only even the drives out would delay a
    // copy that is needed.
    assign(membership, membership.lacks_mirrors(), free_bytes);
}

/// Like [`assign_mirrors`], but it ends the moves that [`even_out`] has begun.
pub(super) fn cancel_moves(membership: &mut Membership, free_bytes: impl Fn(DriveId) -> u64) {
    assign(membership, true, free_bytes);
}

fn assign(membership: &mut Membership, cancels_moves: bool, free_bytes: impl Fn(DriveId) -> u64) {
    let free: Vec<u64> = membership.members.iter().map(|member| free_bytes(member.id)).collect();
    for set in membership.all_sets().iter() {
        let members = &mut membership.members;
        let mut chosen = Vec::from_iter((0..members.len()).filter(|&at| members[at].accepts_data()));
        chosen.sort_by_key(|&at| Reverse(rank(&members[at], set, free[at], cancels_moves)));
        chosen.truncate(usize::from(membership.tolerance) + 1);
        let is_complete = !chosen.is_empty() && chosen.iter().all(|&at| members[at].mirror_of.contains(set));
        for (at, member) in members.iter_mut().enumerate() {
            let is_chosen = chosen.contains(&at);
            member.chosen_for.set(set, is_chosen);
            if !member.is_working() || (is_complete && !is_chosen) {
                member.mirror_of.set(set, false);
            }
        }
    }
}

/// The drives with the highest ranks are chosen for the set.
fn rank(member: &Member, set: MirrorSetId, free_bytes: u64, cancels_moves: bool) -> impl Ord + use<> {
    let has_space = free_bytes >= if member.role(set) == Role::Data { MIN_FREE_FOR_NEW_MIRROR } else { 1 };
    let (is_mirror, is_chosen) = (member.mirror_of.contains(set), member.chosen_for.contains(set));
    // A move goes on unless it is cancelled, or its new drive is as full as its old one.
    let standing = if cancels_moves || !has_space { (is_mirror, is_chosen) } else { (is_chosen, is_mirror) };
    (has_space, standing, Reverse(member.chosen_for.len()), free_bytes)
}

/// Moves sets from the drives that are in the most to those that are in the fewest, until they differ by one
/// at most or those drives lack the room. It does nothing while any drive is joining.
///
/// `index_bytes` gives the space that the indices take on a drive.
pub(super) fn even_out(
    membership: &mut Membership,
    free_bytes: impl Fn(DriveId) -> u64,
    index_bytes: impl Fn(DriveId) -> u64,
) {
    if membership.count(Member::is_joining) > 0 {
        return;
    }
    let (members, mut planned_bytes) = (&mut membership.members, BTreeMap::<usize, u64>::new());
    let open = Vec::from_iter((0..members.len()).filter(|&at| members[at].accepts_data()));
    while let Some(&from) = open.iter().max_by_key(|&&at| members[at].chosen_for.len()) {
        let bytes = index_bytes(members[from].id) / u64::from(members[from].mirror_of.len().max(1));
        let can_take = |&&at: &&usize| {
            let needed = ROOM_FOR_MOVE * (planned_bytes.get(&at).unwrap_or(&0) + bytes);
            members[at].chosen_for.len() + 2 <= members[from].chosen_for.len()
                && free_bytes(members[at].id) >= MIN_FREE_FOR_NEW_MIRROR + needed
        };
        let Some(&to) = open.iter().filter(can_take).min_by_key(|&&at| members[at].chosen_for.len()) else {
            return;
        };
        // Prefer a set whose other drives are already in many sets with the new one, or else are new to it
        // too. That keeps the distinct groups of drives few.
        let shared_sets = |set| {
            let others =
                members.iter().filter(|other| other.id != members[from].id && other.chosen_for.contains(set));
            let shared = |other: &Member| {
                other.chosen_for.len() - other.chosen_for.without(members[to].chosen_for).len()
            };
            others.map(|other| (shared(other), !other.mirror_of.contains(set))).min()
        };
        let candidates = members[from].chosen_for.without(members[to].chosen_for).iter();
        let set = candidates.max_by_key(|&set| shared_sets(set)).expect("one drive is in more sets");
        members[from].chosen_for.set(set, false);
        members[to].chosen_for.set(set, true);
        *planned_bytes.entry(to).or_default() += bytes;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::array::Health;
    use crate::array::membership::Role::{Data, Joining, Mirror};

    const AMPLE: u64 = 1 << 40;

    fn node(drives: u8, shards: u16) -> Membership {
        let mut membership = Membership::new(shards);
        (0..drives).for_each(|serial| _ = membership.add([serial; 16], None));
        finish_copying(&mut membership);
        membership
    }

    fn finish_copying(membership: &mut Membership) {
        assign_mirrors(membership, |_| AMPLE);
        membership.promote_joining();
        assign_mirrors(membership, |_| AMPLE);
    }

    fn roles(membership: &mut Membership) -> Vec<Role> {
        assign_mirrors(membership, |_| AMPLE);
        membership.members.iter().map(|member| member.role(MirrorSetId::OF_CATALOG)).collect()
    }

    fn assert_even(membership: &Membership) {
        let open = membership.members.iter().filter(|member| member.accepts_data());
        let counts = BTreeSet::from_iter(open.map(|member| member.mirror_of.len()));
        assert!(counts.last().unwrap() - counts.first().unwrap() <= 1, "{membership:?}");
        assert!(!membership.lacks_mirrors() && membership.count(Member::is_joining) == 0);
    }

    #[test]
    fn a_draining_mirror_stays_until_its_successor_has_everything() {
        let mut membership = node(4, 0);
        membership.members[0].is_draining = true;
        assert_eq!(roles(&mut membership), [Mirror, Mirror, Joining, Data]);
        membership.promote_joining();
        assert_eq!(roles(&mut membership), [Data, Mirror, Mirror, Data]);
        membership.set_health(DriveId(2), Health::Failed);
        assert_eq!(roles(&mut membership), [Data, Mirror, Data, Joining]);
    }

    #[test]
    fn a_new_node_has_its_indices_on_pairs_of_drives_that_share_none() {
        let membership = node(24, 128);
        assert_even(&membership);
        let pairs = BTreeSet::from_iter(membership.all_sets().iter().map(|set| membership.index_drives(set)));
        assert_eq!(pairs.len(), 12);
    }

    #[test]
    fn one_round_of_moves_evens_the_drives_out_after_any_change() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..40 {
            let mut membership = node(random.u8(2..12), random.u16(1..100));
            for serial in 20..28 {
                let open = membership.ids(Member::accepts_data);
                match random.u8(..3) {
                    0 if open.len() > 2 => {
                        membership.set_health(open[random.usize(..open.len())], Health::Failed)
                    }
                    1 => membership.tolerance = random.u8(1..4),
                    _ => _ = membership.add([serial; 16], None),
                }
                finish_copying(&mut membership);
                even_out(&mut membership, |_| AMPLE, |_| 1 << 20);
                finish_copying(&mut membership);
                assert_even(&membership);
            }
        }
    }

    #[test]
    fn moves_need_room_and_give_way_to_a_copy_that_is_needed() {
        let mut membership = node(4, 15);
        membership.add([9; 16], None);
        even_out(&mut membership, |_| 1 << 30, |_| 8 << 30);
        assert_eq!(membership.count(Member::is_joining), 0);
        even_out(&mut membership, |_| AMPLE, |_| 8 << 30);
        let moves = |membership: &Membership| membership.count(|member| member.sets() != member.chosen_for);
        assert!(moves(&membership) > 0);
        membership.set_health(DriveId(0), Health::Failed);
        assign_mirrors(&mut membership, |_| AMPLE);
        assert_eq!(moves(&membership), 0);
    }
}
