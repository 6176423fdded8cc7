//! The table in a drive's header that says which index owns each region.
//!
//! A region's owner is durable here before anything is written to the region. So a region that has no owner
//! here holds nothing, and a start need not discard it.
//!
//! Which zones are in use is known from the indices, and a start corrects the table by them. A sector that is
//! damaged or missing, as all are in format 1, only means that its regions may hold anything.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU16};

use super::regions::{Owner, Regions};
use crate::array::header_zone::owner_table_offsets;
use crate::array::record_header::RecordFormat;
use crate::device::{Device, Fault, SECTOR};
use crate::runtime::{Buffer, SharedBuffer, Watch};

const OWNERS: RecordFormat = RecordFormat { name: "the table of owners", magic: *b"POWN", version: 1 };
const REGIONS_PER_SECTOR: u32 = 2032;
/// Stands for an entry that could not be read, or is being written. It is never stored.
const UNKNOWN: Owner = Owner(Owner::SHARED.0 - 1);

pub struct OwnerTable {
    /// What the drive has for each region. The header has room for those of 120 TB at least. Any further ones
    /// count as shared.
    stored: Vec<AtomicU16>,
    offsets: Vec<u64>,
    salt: u64,
    /// Whether the discards after the start have ended. Until then a region that has lost its owner keeps its
    /// entry, so that a crash meanwhile leaves it to be discarded.
    has_discarded: AtomicBool,
    is_writing: AtomicBool,
    write_ended: Watch,
}

/// Lets the next core write the table when it is dropped.
struct Writing<'a>(&'a OwnerTable);

impl Drop for Writing<'_> {
    fn drop(&mut self) {
        self.0.is_writing.store(false, SeqCst);
        self.0.write_ended.notify();
    }
}

impl OwnerTable {
    pub(super) fn new(regions: &Regions, indices: u32, salt: u64) -> Self {
        let sectors = regions.count().div_ceil(REGIONS_PER_SECTOR);
        let offsets = Vec::from_iter(owner_table_offsets(indices).take(sectors as usize));
        let entries = regions.count().min(offsets.len() as u32 * REGIONS_PER_SECTOR);
        let (has_discarded, is_writing, write_ended) = Default::default();
        let stored = (0..entries).map(|_| AtomicU16::new(UNKNOWN.0)).collect();
        Self { stored, offsets, salt, has_discarded, is_writing, write_ended }
    }

    fn stored(&self, region: u32) -> Owner {
        self.stored.get(region as usize).map_or(Owner::SHARED, |owner| Owner(owner.load(SeqCst)))
    }

    fn regions_in(&self, sector: u32) -> Range<u32> {
        sector * REGIONS_PER_SECTOR..((sector + 1) * REGIONS_PER_SECTOR).min(self.stored.len() as u32)
    }

    /// What a sector's payload begins with. If the regions change their size with the capacity, no sector
    /// fits.
    fn prefix(regions: &Regions, sector: u32) -> Vec<u8> {
        [sector.to_le_bytes(), regions.region_zones().to_le_bytes()].concat()
    }

    /// Whether the region may hold something that has not been discarded.
    pub fn may_hold_data(&self, region: u32) -> bool {
        self.stored(region) != Owner::NONE
    }

    /// Whether the drive has the region's owner, so that the owner may write to it.
    pub fn is_recorded(&self, regions: &Regions, region: u32) -> bool {
        let (owner, stored) = (regions.owner(region), self.stored(region));
        owner == Owner::NONE || stored == owner || stored == Owner::SHARED
    }

    /// Reads the table at a start, and writes those sectors that lack an owner of zones in use.
    pub async fn load(&self, regions: &Regions, device: &Device) -> Result<(), Fault> {
        for (sector, &offset) in (0..).zip(&self.offsets) {
            let Ok(bytes) = device.read_bytes(offset, SECTOR).await else { continue };
            let payload = OWNERS.unwrap(self.salt, &bytes).unwrap_or_default();
            let owners = payload.strip_prefix(&Self::prefix(regions, sector)[..]).unwrap_or_default();
            for (region, owner) in self.regions_in(sector).zip(owners.as_chunks().0) {
                self.stored[region as usize].store(u16::from_le_bytes(*owner), SeqCst);
            }
        }
        self.write_where(regions, device, 0..regions.count(), |region| !self.is_recorded(regions, region))
            .await
    }

    /// Makes the region's owner durable.
    pub async fn record(&self, regions: &Regions, device: &Device, region: u32) -> Result<(), Fault> {
        self.write_where(regions, device, region..region + 1, |region| !self.is_recorded(regions, region))
            .await
    }

    /// Records that the regions without an owner hold nothing. Call it once they have been discarded.
    pub async fn record_discards(&self, regions: &Regions, device: &Device) -> Result<(), Fault> {
        self.has_discarded.store(true, SeqCst);
        self.write_where(regions, device, 0..regions.count(), |region| {
            self.stored(region) != regions.owner(region)
        })
        .await
    }

    /// Writes and flushes each sector that has a region among `candidates` which `is_outdated`.
    async fn write_where(
        &self,
        regions: &Regions,
        device: &Device,
        candidates: Range<u32>,
        is_outdated: impl Fn(u32) -> bool,
    ) -> Result<(), Fault> {
        self.write_ended.wait_until(|| !self.is_writing.swap(true, SeqCst)).await;
        let (_writing, mut written) = (Writing(self), Vec::new());
        for (sector, &offset) in (0..).zip(&self.offsets) {
            let own = self.regions_in(sector);
            if (own.start.max(candidates.start)..own.end.min(candidates.end)).any(&is_outdated) {
                let owners = Vec::from_iter(own.clone().map(|region| self.begin_writing(regions, region)));
                let entries = Vec::from_iter(owners.iter().flat_map(|owner| owner.0.to_le_bytes()));
                let bytes = OWNERS.wrap(self.salt, &[&Self::prefix(regions, sector), &entries]);
                device.write(offset, &SharedBuffer::new(Buffer::padded(&bytes)), 0..SECTOR).await?;
                written.extend(own.zip(owners));
            }
        }
        if !written.is_empty() {
            device.flush().await?;
        }
        written.into_iter().for_each(|(region, owner)| self.stored[region as usize].store(owner.0, SeqCst));
        Ok(())
    }

    /// Returns the owner to write for the region.
    fn begin_writing(&self, regions: &Regions, region: u32) -> Owner {
        // Mark the entry as unknown before reading the owner. An index that claims the region later then
        // finds it unrecorded, and writes it again.
        let old = Owner(self.stored[region as usize].swap(UNKNOWN.0, SeqCst));
        match (regions.owner(region), old) {
            (Owner::NONE, UNKNOWN) if !self.has_discarded.load(SeqCst) => Owner::SHARED,
            (Owner::NONE, _) if !self.has_discarded.load(SeqCst) => old,
            (owner, _) => owner,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::assert_pinned;
    use crate::device::ZONE;
    use crate::device::simulated::SimulatedDrive;
    use crate::runtime::Executor;

    #[test]
    fn an_owner_outlasts_a_power_cut_and_a_damaged_sector_leaves_every_region_in_doubt() {
        let drive = SimulatedDrive::new(1);
        Executor::simulated(0).run(async move {
            let open = async || {
                let regions = Regions::new(1..12, 4);
                let table = OwnerTable::new(&regions, 2, 7);
                table.load(&regions, &drive.device()).await.unwrap();
                (regions, table)
            };
            let in_doubt = |table: &OwnerTable| [0, 1, 2].map(|region| table.may_hold_data(region));
            drive.device().provision(0, ZONE as u64).await.unwrap();
            let (regions, table) = open().await;
            assert_eq!(in_doubt(&table), [true; 3]);
            table.record_discards(&regions, &drive.device()).await.unwrap();
            assert_eq!(regions.lease(Owner::index(1), 5, 1), Some(4..5));
            assert!(!table.is_recorded(&regions, 1));
            table.record(&regions, &drive.device(), 1).await.unwrap();
            drive.cut_power();

            assert_eq!(in_doubt(&open().await.1), [false, true, false]);
            let pinned = drive.device().read_bytes(3 * SECTOR as u64, SECTOR).await.unwrap();
            assert_pinned(&pinned[8..34], "504f574e 01000000 0e000000 00000000 04000000 0000 0200 0000");
            drive.corrupt_sectors(1.0);
            assert_eq!(in_doubt(&open().await.1), [true; 3]);
        });
    }
}
