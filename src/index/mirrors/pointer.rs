//! Finds, writes and reads a structure that has a copy on each of the index's drives.

use futures_util::future::join_all;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::IndexContext;
use crate::drive::envelope::RecordFormat;
use crate::drive::{
    Allocation, AllocationPurpose, DriveId, DriveResults, Drives, Fault, Membership, Role, Span,
};

/// Finds a structure, and tells it from an older one that was in the same place.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Pointer {
    pub copies: Vec<Span>,
    pub start: u32,
    pub len: u32,
    /// The first bytes of the structure's envelope.
    pub checksum: [u8; 8],
}

/// What was read, and whether a drive that works had to be passed over for it.
pub(super) struct Salvage<T> {
    pub value: T,
    pub met_damage: bool,
}

/// Whether the copies are on all of the index's drives, and take up room on no other that stays.
pub(super) fn are_in_place(copies: impl Iterator<Item = DriveId> + Clone, roster: &Membership) -> bool {
    roster.members.iter().all(|member| {
        let has_copy = copies.clone().any(|id| id == member.id);
        if member.role == Role::Data { !(has_copy && member.accepts_data()) } else { has_copy }
    })
}

/// Drops the copies that a start may not rely on. Their space is free from then on.
pub(super) fn keep_trusted(copies: &mut Vec<Span>, roster: &Membership) -> Result<(), Fault> {
    copies.retain(|copy| copy.0.first().is_some_and(|extent| roster.role(extent.drive) == Role::Mirror));
    if copies.is_empty() {
        return Err(Fault::Damaged("part of it is on none of the drives that should have it".into()));
    }
    Ok(())
}

impl Pointer {
    /// Writes `bytes`, which hold an envelope from `start` to their end. It does not flush.
    pub async fn write(
        home: &IndexContext,
        bytes: &[u8],
        start: usize,
        purpose: AllocationPurpose,
    ) -> Result<(Self, Vec<Allocation>), Fault> {
        let allocations =
            home.write_copies(home.drives().view().membership().index_drives(), bytes, purpose).await?;
        let pointer = Self {
            copies: allocations.iter().map(|allocation| Span::clone(allocation)).collect(),
            start: start as u32,
            len: (bytes.len() - start) as u32,
            checksum: *bytes[start..].first_chunk().expect("an envelope begins with its checksum"),
        };
        Ok((pointer, allocations))
    }

    pub fn own(&self, home: &IndexContext) -> Result<Vec<Allocation>, Fault> {
        self.copies.iter().map(|copy| home.space.take_ownership(copy)).collect()
    }

    pub fn is_in_place(&self, roster: &Membership) -> bool {
        are_in_place(self.copies.iter().map(Span::drive), roster)
    }

    /// Tries the copies, those on working drives first, until `accept` takes that range of one.
    pub async fn read_range<T>(
        &self,
        drives: &Drives,
        (start, len): (usize, usize),
        mut accept: impl FnMut(&[u8]) -> Result<T, Fault>,
    ) -> Result<Salvage<T>, Fault> {
        let (lineup, mut first_fault) = (drives.view(), None);
        let works = |copy: &&Span| lineup.membership().is_working(copy.drive());
        for copy in self.copies.iter().filter(works).chain(self.copies.iter().filter(|copy| !works(copy))) {
            let fault = match drives.read_span(copy, start, len).await.and_then(|bytes| accept(&bytes)) {
                Ok(value) => return Ok(Salvage { value, met_damage: first_fault.is_some() }),
                Err(Fault::Damaged(what)) => {
                    drives.record_bad_block(copy.drive());
                    Fault::Damaged(format!("{what}, at {}", copy.describe(start)))
                }
                Err(fault) => fault,
            };
            first_fault = first_fault.or(Some(fault));
        }
        Err(first_fault.unwrap_or_else(|| Fault::Damaged("an address has no copies".into())))
    }

    pub fn decode<T: DeserializeOwned>(
        &self,
        bytes: &[u8],
        salt: u64,
        format: &RecordFormat,
    ) -> Result<T, Fault> {
        if bytes.starts_with(&self.checksum) { format.decode(salt, bytes) } else { Err(format.damaged()) }
    }

    pub async fn read<T: DeserializeOwned>(
        &self,
        drives: &Drives,
        salt: u64,
        format: &RecordFormat,
    ) -> Result<Salvage<T>, Fault> {
        let range = (self.start as usize, self.len as usize);
        self.read_range(drives, range, |bytes| self.decode(bytes, salt, format)).await
    }
}

impl IndexContext {
    /// Gives one copy for each drive, but for those that fail and are taken out, and joining ones that are full.
    pub(super) async fn write_copies(
        &self,
        ids: Vec<DriveId>,
        bytes: &[u8],
        purpose: AllocationPurpose,
    ) -> Result<Vec<Allocation>, Fault> {
        let write = async |id| {
            let allocation = self.space.allocate_structure(id, bytes.len(), purpose).await?;
            self.drives().write_span(&allocation, 0, bytes).await.map(|()| allocation)
        };
        let written = join_all(ids.iter().copied().map(&write)).await;
        let (mut copies, mut failures) = (Vec::new(), DriveResults::new());
        for (id, written) in ids.into_iter().zip(written) {
            match written {
                Ok(allocation) => copies.push(allocation),
                Err(Fault::Full) if Box::pin(self.may_do_without(id)).await? => {}
                Err(Fault::Full) => return Err(Fault::Full),
                Err(fault) => failures.push((id, Err(fault))),
            }
        }
        self.drives().fail_drives_with_errors(failures).await?;
        Ok(copies)
    }

    async fn may_do_without(&self, id: DriveId) -> Result<bool, Fault> {
        let is_mirror = || self.drives().view().membership().role(id) == Role::Mirror;
        if !is_mirror() && self.pledged.get() == Some(self.drives().view().config.epoch) {
            // A pledge ends with its epoch.
            self.drives().array().begin_epoch().await?;
        }
        Ok(!is_mirror())
    }
}
