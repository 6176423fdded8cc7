//! Turns the extents that the batches of one log frame mark into new rows of the space map.
//!
//! The frame has those rows whole, so a replay reads nothing else.

use std::collections::BTreeMap;

use serde_bytes::Bytes;

use super::reader::{self, ZONES_PER_YIELD};
use super::rows::{self, RowKind};
use crate::array::{DriveId, Extent};
use crate::device::{Fault, SECTOR};
use crate::index::state::IndexState;
use crate::index::wal::{Batch, Mutation};
use crate::runtime::yield_now;
use crate::space::{Allocator, Bitmap, mark};

/// The most that one zone adds to a frame: its row, its word's, and a change of its drive's used bytes.
const MAX_BYTES_PER_ZONE: usize = 140 + 19 + 14;

/// The most bytes that the batch adds to a frame.
pub fn max_logged_len(batch: &Batch) -> usize {
    let mut zones = batch.extents.len();
    if zones > 8 {
        let mut all = Vec::from_iter(batch.extents.iter().map(|(extent, _)| (extent.drive, extent.zone())));
        all.sort_unstable();
        all.dedup();
        zones = all.len();
    }
    batch.changes.len() + zones * MAX_BYTES_PER_ZONE
}

struct Changed<T> {
    old: T,
    new: T,
}

/// Only the task that writes the log makes one, so the rows don't change while it reads them.
#[derive(Default)]
pub struct SpaceUpdate {
    zones: BTreeMap<(DriveId, u32), Box<Changed<Bitmap>>>,
    /// The words of those zones that may have got their first used sector, or lost their last.
    words: BTreeMap<rows::Key, u64>,
    extents: usize,
}

impl SpaceUpdate {
    /// Adds the extents of one batch. After an error, it has none of them.
    pub async fn add(&mut self, state: &IndexState, extents: &[(Extent, bool)]) -> Result<(), Fault> {
        for (done, &(extent, is_used)) in extents.iter().enumerate() {
            if let Err(fault) = self.add_extent(state, extent, is_used).await {
                for &(extent, is_used) in extents[..done].iter().rev() {
                    let zone = self.zones.get_mut(&(extent.drive, extent.zone())).expect("it has been added");
                    mark(&mut zone.new, extent, !is_used).expect("this undoes the last change");
                }
                return Err(fault);
            }
            self.extents += 1;
            if self.extents.is_multiple_of(ZONES_PER_YIELD) {
                yield_now().await;
            }
        }
        Ok(())
    }

    async fn add_extent(&mut self, state: &IndexState, extent: Extent, is_used: bool) -> Result<(), Fault> {
        let key @ (drive, number) = (extent.drive, extent.zone());
        let zone = match self.zones.get_mut(&key) {
            Some(zone) => zone,
            None => {
                let old = match state.mirrors.allocator.recorded(drive, number) {
                    Some(recorded) => recorded,
                    None => Box::pin(reader::used_sectors(state, drive, number)).await?,
                };
                self.zones.entry(key).or_insert(Box::new(Changed { new: old.clone(), old }))
            }
        };
        let mut used = zone.new.clone();
        mark(&mut used, extent, is_used)?;
        let (word, _) = rows::word_of(drive, number);
        if used.is_empty() != zone.old.is_empty() && !self.words.contains_key(&word) {
            self.words.insert(word, Box::pin(reader::word(state, word)).await?);
        }
        zone.new = used;
        Ok(())
    }

    fn changed_zones(&self) -> impl Iterator<Item = (DriveId, u32, &Changed<Bitmap>)> {
        self.zones
            .iter()
            .filter(|(_, zone)| zone.old != zone.new)
            .map(|(&(drive, number), zone)| (drive, number, &**zone))
    }

    /// Appends the new rows to the changes of the frame.
    pub fn append_to(&mut self, changes: &mut Vec<u8>) {
        let (mut words, mut added) = (std::mem::take(&mut self.words), BTreeMap::<DriveId, i64>::new());
        for (drive, number, Changed { old, new }) in self.changed_zones() {
            let key = RowKind::Zone.key(drive, number);
            if rows::has_zone_row(new) {
                Mutation::Put(Bytes::new(&key), Bytes::new(&new.encode())).append_to(changes);
            } else if rows::has_zone_row(old) {
                Mutation::Delete(Bytes::new(&key)).append_to(changes);
            }
            if old.is_empty() != new.is_empty() {
                let (word, bit) = rows::word_of(drive, number);
                *words.get_mut(&word).expect("it has been read") ^= bit;
            }
            *added.entry(drive).or_default() += (new.count() as i64 - old.count() as i64) * SECTOR as i64;
        }
        for (key, bits) in words {
            match bits {
                0 => Mutation::Delete(Bytes::new(&key)).append_to(changes),
                _ => Mutation::Put(Bytes::new(&key), Bytes::new(&bits.to_le_bytes())).append_to(changes),
            }
        }
        added
            .into_iter()
            .for_each(|(drive, bytes)| Mutation::AddToUsedBytes(drive, bytes).append_to(changes));
    }

    /// Call this at the moment when the frame's rows become visible.
    pub fn tell(&self, allocator: &Allocator) {
        self.changed_zones()
            .for_each(|(drive, number, zone)| allocator.update_recorded(drive, number, &zone.old, &zone.new));
    }
}
