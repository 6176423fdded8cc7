//! The drives that hold the copies of one index, and the index's space on them.

use std::cell::Cell;
use std::rc::Rc;

use crate::array::{DriveId, DriveResults, Drives, Member, Membership, MirrorSetId, Role, RootSlot, Span};
use crate::device::Fault;
use crate::runtime::join_all;
use crate::space::{Allocation, AllocationPurpose, Allocator};

/// One index's access to the drives. Which drives are mirrors can change at any `await`, so it is looked up
/// anew for each write.
pub struct MirrorSet {
    drives: Rc<Drives>,
    pub allocator: Rc<Allocator>,
    /// The place of the index's root in each drive's header.
    pub slot: RootSlot,
    salt: u64,
    /// The epoch given to [`Self::require_joining_drives`].
    joining_required_in: Cell<Option<u64>>,
}

impl MirrorSet {
    pub fn new(drives: Rc<Drives>, allocator: Rc<Allocator>, slot: RootSlot, node_salt: u64) -> Self {
        Self {
            allocator,
            drives,
            slot,
            salt: node_salt ^ u64::from(slot.0),
            joining_required_in: Cell::new(None),
        }
    }

    pub fn drives(&self) -> &Drives {
        &self.drives
    }

    pub fn id(&self) -> MirrorSetId {
        self.slot.mirror_set()
    }

    pub fn role(&self, id: DriveId) -> Role {
        self.drives.view().membership().role(self.id(), id)
    }

    pub fn mirror_ids(&self) -> Vec<DriveId> {
        self.drives.view().membership().mirrors(self.id()).map(|member| member.id).collect()
    }

    /// The drives that get a copy of what is written now: the mirrors, and the drives that are joining them.
    pub fn drive_ids(&self) -> Vec<DriveId> {
        self.drives.view().membership().index_drives(self.id())
    }

    /// The salt of this index's checksums. It differs for each index, so that one index's structure can't be
    /// mistaken for another's.
    pub fn salt(&self) -> u64 {
        self.salt
    }

    /// Records that the drives which are joining in `epoch` have all of this index. They may become mirrors
    /// at any moment now, so for the rest of that epoch no write may skip them.
    pub fn require_joining_drives(&self, epoch: u64) {
        self.joining_required_in.set(Some(epoch));
    }

    /// The drives on which no structure may lack a copy now.
    pub fn required_drives(&self) -> Vec<DriveId> {
        let are_joining_required = self.joining_required_in.get() == Some(self.drives.view().config.epoch);
        if are_joining_required { self.drive_ids() } else { self.mirror_ids() }
    }

    /// Why space is wanted on that drive. A copy to a joining drive frees nothing there, so it must leave the
    /// reserve of the indices that the drive already has.
    fn purpose_on(&self, id: DriveId, purpose: AllocationPurpose) -> AllocationPurpose {
        let has_others =
            |member: &Member| member.role(self.id()) != Role::Mirror && !member.mirror_of.is_empty();
        if self.drives.view().membership().member(id).is_some_and(has_others) {
            AllocationPurpose::Deferrable
        } else {
            purpose
        }
    }

    /// Writes `bytes` to newly allocated space on each of the drives `ids`. It does not flush.
    ///
    /// The result can lack a copy in two cases. A drive whose write fails is marked as failed, and a joining
    /// drive that is full is skipped. A mirror that is full fails the whole call with `Fault::Full`.
    pub async fn write_copies(
        &self,
        ids: Vec<DriveId>,
        bytes: &[u8],
        purpose: AllocationPurpose,
    ) -> Result<Vec<Allocation>, Fault> {
        let write = async |id| {
            let allocation =
                self.allocator.allocate_structure(id, bytes.len(), self.purpose_on(id, purpose)).await?;
            self.drives.write_span(&allocation, 0, bytes).await.map(|()| allocation)
        };
        let written = join_all(ids.iter().copied().map(&write)).await;
        let (mut copies, mut failures) = (Vec::new(), DriveResults::new());
        for (id, written) in ids.into_iter().zip(written) {
            match written {
                Ok(allocation) => copies.push(allocation),
                Err(Fault::Full) if Box::pin(self.may_skip(id)).await? => {}
                Err(Fault::Full) => return Err(Fault::Full),
                Err(fault) => failures.push((id, Err(fault))),
            }
        }
        self.drives.fail_drives_with_errors(failures).await?;
        Ok(copies)
    }

    /// Whether a write may go ahead without a copy on the drive `id`, which is so unless the drive is a
    /// mirror.
    async fn may_skip(&self, id: DriveId) -> Result<bool, Fault> {
        let is_mirror = || self.role(id) == Role::Mirror;
        if !is_mirror() && self.joining_required_in.get() == Some(self.drives.view().config.epoch) {
            // In this epoch the drive could become a mirror without the copy. In a new epoch, every index
            // must first report again that the drive has everything.
            self.drives.array().begin_epoch().await?;
        }
        Ok(!is_mirror())
    }

    /// Flushes the mirrors and the joining drives, and marks as failed any whose flush fails.
    pub async fn flush(&self) -> Result<(), Fault> {
        let flushed = self.drives.flush_each(self.drive_ids()).await;
        self.drives.fail_drives_with_errors(flushed).await
    }

    /// Whether a structure with these copies is where it should be. Every mirror and joining drive must have
    /// a copy. No other drive that accepts data may have one, since it would only take up space there.
    pub fn are_in_place(&self, copies: &[Span], membership: &Membership) -> bool {
        membership.members.iter().all(|member| {
            let has_copy = copies.iter().any(|copy| copy.drive() == member.id);
            if member.role(self.id()) == Role::Data { !(has_copy && member.accepts_data()) } else { has_copy }
        })
    }

    /// Removes from `copies` those that are not on a mirror, since a start can't trust them to be complete.
    /// Their space then counts as free. It fails if no copy is left.
    pub fn keep_trusted(&self, copies: &mut Vec<Span>) -> Result<(), Fault> {
        copies.retain(|copy| copy.0.first().is_some_and(|extent| self.role(extent.drive) == Role::Mirror));
        if copies.is_empty() {
            return Err(Fault::Damaged("part of it is on none of the drives that should have it".into()));
        }
        Ok(())
    }
}
