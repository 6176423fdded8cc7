//! The root of an index: one sector at a fixed place in the drive's header, which points at the manifest.
//! Each mirror has it twice and writes one copy after the other, so that a torn write always leaves a good
//! one.

use serde::{Deserialize, Serialize};

use crate::array::{DriveId, DualCopy, RecordFormat, Versioned};
use crate::device::Fault;
use crate::index::mirrors::{MirrorSet, Pointer};
use crate::runtime::join_all;

pub const ROOT: RecordFormat = RecordFormat { name: "the root", magic: *b"PROT", version: 1 };

#[derive(Clone, Serialize, Deserialize)]
pub struct Root {
    /// Grows with each new root. A start uses the root with the highest generation.
    pub generation: u64,
    pub manifest: Pointer,
}

impl Versioned for Root {
    type Version1 = Self;
}

/// The roots that a start found on the mirrors.
pub struct RootCopies {
    pub latest: Root,
    /// `latest` as it is stored.
    sector: Vec<u8>,
    /// For each mirror its newer good copy, or `None` if it has no readable one.
    found: Vec<(DriveId, Option<DualCopy<Root>>)>,
}

impl RootCopies {
    /// Reads the root from every mirror. It fails if no copy is good, or if any is of a newer format.
    pub async fn read(mirrors: &MirrorSet) -> Result<Self, Fault> {
        let (mut found, mut unreadable) = (Vec::new(), None);
        for id in mirrors.mirror_ids() {
            let (offsets, salt) = (mirrors.slot.offsets(), mirrors.salt());
            let read = mirrors.drives().with_drive(id, |drive| async move {
                DualCopy::read(&drive.device, offsets, &ROOT, salt, |root: &Root| root.generation).await
            });
            match read.await {
                Ok(root) => found.push((id, root)),
                Err(newer @ Fault::Newer { .. }) => return Err(newer),
                Err(fault) => {
                    found.push((id, None));
                    unreadable = Some(fault);
                }
            }
        }
        let latest =
            found.iter().filter_map(|(_, root)| root.as_ref()).max_by_key(|root| root.value.generation);
        let damaged = || Fault::Damaged("all copies of its root fail their checksums".into());
        let latest = latest.ok_or_else(|| unreadable.unwrap_or_else(damaged))?;
        Ok(Self { latest: latest.value.clone(), sector: latest.sector.clone(), found })
    }

    /// The mirrors on which at least one of the two copies is bad.
    pub fn damaged_drives(&self) -> impl Iterator<Item = DriveId> {
        let damaged =
            self.found.iter().filter(|(_, root)| root.as_ref().is_none_or(|root| root.other_is_damaged));
        damaged.map(|(id, _)| *id)
    }

    /// Overwrites every copy that differs from the latest. The mirrors must have been flushed first, so that
    /// all that the root leads to is durable on each of them.
    pub async fn repair(&self, mirrors: &MirrorSet) -> Result<(), Fault> {
        let (offsets, view) = (mirrors.slot.offsets(), mirrors.drives().view());
        let repair = async |(id, found): &(DriveId, Option<DualCopy<Root>>)| {
            let differing =
                found.as_ref().map_or(offsets.into(), |found| found.offsets_to_write(offsets, &self.sector));
            (*id, write_copies(mirrors, *id, differing, &self.sector).await)
        };
        let working = self.found.iter().filter(|(id, _)| view.membership().is_working(*id));
        mirrors.drives().fail_drives_with_errors(join_all(working.map(&repair)).await.into()).await
    }
}

/// Writes and flushes an encoded root on every mirror and joining drive. All that it leads to must already be
/// durable.
pub async fn write_root(mirrors: &MirrorSet, root: &[u8]) -> Result<(), Fault> {
    let write = async |id| (id, write_copies(mirrors, id, mirrors.slot.offsets().into(), root).await);
    let ids = mirrors.drive_ids();
    mirrors.drives().fail_drives_with_errors(join_all(ids.into_iter().map(&write)).await.into()).await
}

async fn write_copies(mirrors: &MirrorSet, id: DriveId, offsets: Vec<u64>, root: &[u8]) -> Result<(), Fault> {
    let root = root.to_vec();
    mirrors
        .drives()
        .with_drive(id, |drive| async move { drive.device.write_sector_copies(offsets, &root).await })
        .await
}
