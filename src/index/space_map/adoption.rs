//! Hands the zones that an index uses to its allocator, and turns a space map of format 1 into rows.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::reader::{self, AllocatorsReader, ZONES_PER_YIELD};
use super::rows::{self, RowKind};
use crate::array::{DriveId, Extent};
use crate::device::{Fault, SECTOR};
use crate::index::checkpoint::CheckpointState;
use crate::index::memtable::Memtable;
use crate::index::state::IndexState;
use crate::index::table::KeyHash;
use crate::runtime::yield_now;
use crate::space::Bitmap;

/// If the checkpoint is of format 1, puts its space map into the memtable, once the log has been replayed.
/// Returns whether it is.
///
/// This writes nothing, so every start repeats it until the next checkpoint has stored those rows. A row that
/// the memtable has already was logged after an earlier such start, and is newer.
pub async fn convert_format_1(state: &mut CheckpointState, memtable: &Memtable) -> bool {
    let Some(old) = state.format_1_space_map.take() else { return false };
    let insert = |key: rows::Key, value: &[u8]| {
        if memtable.get(&key, KeyHash::of(&key)).is_none() {
            memtable.insert(&key, Some(value));
        }
    };
    let mut words = BTreeMap::<rows::Key, u64>::new();
    for (count, ((drive, zone), used)) in (1usize..).zip(old.zones()) {
        if rows::has_zone_row(&used) {
            insert(RowKind::Zone.key(drive, zone), &used.encode());
        }
        let (key, bit) = rows::word_of(drive, zone);
        *words.entry(key).or_default() |= bit;
        state.add_used_bytes(drive, (used.count() * SECTOR) as i64);
        if count.is_multiple_of(ZONES_PER_YIELD) {
            yield_now().await;
        }
    }
    words.into_iter().for_each(|(key, bits)| insert(key, &bits.to_le_bytes()));
    true
}

/// Takes the zones of the objects and of the index's own `structures` out of the working drives' free zones.
pub async fn adopt_all(state: &Rc<IndexState>, mut structures: Vec<Extent>) -> Result<(), Fault> {
    let allocator = &state.mirrors.allocator;
    let (view, used_bytes) =
        (state.mirrors.drives().view(), state.checkpoint_state.borrow().used_bytes.clone());
    for drive in view.membership().ids(|member| member.is_working()) {
        let own = Vec::from_iter(structures.extract_if(.., |extent| extent.drive == drive));
        let in_use = if used_bytes.contains_key(&drive) {
            Some(reader::zones_in_use(state, drive).await?)
        } else {
            None
        };
        in_use.iter().try_for_each(|in_use| allocator.adopt_objects(drive, in_use))?;
        for (count, extent) in own.into_iter().enumerate() {
            let recorded = match in_use.as_ref().is_some_and(|in_use| in_use.contains(extent.zone())) {
                true => reader::used_sectors(state, drive, extent.zone()).await?,
                false => Bitmap::default(),
            };
            allocator.adopt_structure(extent, &recorded)?;
            if count.is_multiple_of(ZONES_PER_YIELD) {
                yield_now().await;
            }
        }
    }
    allocator.end_recovery(Box::new(AllocatorsReader(Rc::downgrade(state))), used_bytes).await;
    Ok(())
}

/// Adopts the zones of a drive that is attached, if it was out of service at the start.
pub async fn adopt_returning_drive(state: &IndexState, drive: DriveId) -> Result<(), Fault> {
    let _permit = state.changing_space.acquire().await;
    if state.mirrors.allocator.has_adopted(drive) {
        return Ok(());
    }
    state.mirrors.allocator.adopt_objects(drive, &reader::zones_in_use(state, drive).await?)
}
