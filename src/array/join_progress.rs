//! Which indices have been copied to the drives that are joining their mirror sets, and which could not be.

use std::collections::BTreeMap;

use super::header_zone::RootSlot;
use super::membership::Membership;
use super::mirror_sets::MirrorSets;
use crate::device::Fault;

/// The last outcome of each index, by root slot. It counts only in the epoch that is stored with it.
#[derive(Default)]
pub(super) struct JoinProgress(BTreeMap<u16, (u64, Result<(), Fault>)>);

impl JoinProgress {
    pub fn record(&mut self, slot: RootSlot, epoch: u64, outcome: Result<(), Fault>) {
        self.0.insert(slot.0, (epoch, outcome));
    }

    pub fn error_in(&self, epoch: u64) -> Option<Fault> {
        self.0.values().filter(|(at, _)| *at == epoch).find_map(|(_, outcome)| outcome.clone().err())
    }

    /// The sets whose joining drives may become mirrors now.
    ///
    /// That takes a new epoch, in which every other index would have to check its copies again. So there are
    /// none while any index is still being copied. One that has failed holds up only its own set.
    pub fn complete_sets(
        &self,
        epoch: u64,
        slots: impl Iterator<Item = RootSlot>,
        membership: &Membership,
    ) -> MirrorSets {
        let (mut copied, mut failed) = (MirrorSets::default(), MirrorSets::default());
        for slot in slots.filter(|slot| membership.has_joining_drives(slot.mirror_set())) {
            match self.0.get(&slot.0).filter(|(at, _)| *at == epoch) {
                Some((_, Ok(()))) => copied.set(slot.mirror_set(), true),
                Some((_, Err(_))) => failed.set(slot.mirror_set(), true),
                None => return MirrorSets::default(),
            }
        }
        copied.without(failed)
    }
}

#[test]
fn an_index_that_cannot_be_copied_holds_up_only_its_own_set() {
    const SHARDS: u16 = 64;
    let (mut membership, mut progress) = (Membership::new(SHARDS), JoinProgress::default());
    membership.add([0; 16], None);
    super::mirror_assignment::assign_mirrors(&mut membership, |_| 0);
    let slots = || (0..=SHARDS).map(RootSlot);
    slots().take(SHARDS.into()).for_each(|slot| progress.record(slot, 7, Ok(())));
    assert!(progress.complete_sets(7, slots(), &membership).is_empty());

    // The last shard shares its set with the catalog.
    progress.record(RootSlot(SHARDS), 7, Err(Fault::Full));
    let complete = progress.complete_sets(7, slots(), &membership);
    assert!(complete.len() == 63 && !complete.contains(RootSlot(0).mirror_set()));
    assert_eq!([7, 8].map(|epoch| progress.error_in(epoch)), [Some(Fault::Full), None]);
    assert!(progress.complete_sets(8, slots(), &membership).is_empty());

    membership.promote_joining_in(complete);
    assert_eq!(membership.members[0].mirror_of, complete);
}
