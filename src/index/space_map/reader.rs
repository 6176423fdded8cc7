//! Reads the space map, as of the last commit.

use std::ops::Range;
use std::rc::Weak;

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;

use super::rows::{self, RowKind, ZONES_PER_WORD};
use crate::array::DriveId;
use crate::device::Fault;
use crate::index::key_value::FIRST_USER_KEY;
use crate::index::merge::MergeIterator;
use crate::index::state::IndexState;
use crate::runtime::yield_now;
use crate::space::{Bitmap, SpaceMap, StoredZones, ZonesInUse};

/// How many rows or zones are handled before the core's other tasks may run.
pub(super) const ZONES_PER_YIELD: usize = 256;

pub(super) async fn word(state: &IndexState, key: rows::Key) -> Result<u64, Fault> {
    state.get(&key).await?.map_or(Ok(0), |value| rows::decode_word(&value))
}

async fn partly_used(state: &IndexState, drive: DriveId, zone: u32) -> Result<Option<Bitmap>, Fault> {
    state.get(&RowKind::Zone.key(drive, zone)).await?.map(|value| rows::decode_zone(&value)).transpose()
}

/// The used sectors of a zone. This may take two lookups, so no commit may change the zone meanwhile.
pub(super) async fn used_sectors(state: &IndexState, drive: DriveId, zone: u32) -> Result<Bitmap, Fault> {
    if let Some(used) = partly_used(state, drive, zone).await? {
        return Ok(used);
    }
    let (key, bit) = rows::word_of(drive, zone);
    Ok(if word(state, key).await? & bit == 0 { Bitmap::default() } else { Bitmap::FULL })
}

/// Brings the rows of these zones into the cache. The commits of one frame do this side by side, so that the
/// frame doesn't wait for one read after another.
pub async fn prefetch(state: &IndexState, zones: Vec<(DriveId, u32)>) {
    for (count, (drive, zone)) in (1usize..).zip(zones) {
        // The commit meets the same fault, and reports it.
        let _ = used_sectors(state, drive, zone).await;
        if count.is_multiple_of(ZONES_PER_YIELD) {
            yield_now().await;
        }
    }
}

/// Calls `visit` with the number and the value of each of a drive's rows from `from` on, while it returns
/// true.
async fn scan(
    state: &IndexState,
    (kind, drive, from): (RowKind, DriveId, u32),
    mut visit: impl FnMut(u32, &[u8]) -> Result<bool, Fault>,
) -> Result<(), Fault> {
    let (first, last) = (kind.key(drive, from), kind.key(drive, u32::MAX));
    let mut rows = MergeIterator::open(state.sources_before(FIRST_USER_KEY), &first).await?;
    for count in 1usize.. {
        if *rows.key() > last[..] {
            break;
        } else if let Some(value) = rows.value()
            && !visit(rows::number_in(rows.key())?, value)?
        {
            break;
        }
        rows.advance().await?;
        if count.is_multiple_of(ZONES_PER_YIELD) {
            yield_now().await;
        }
    }
    Ok(())
}

pub(super) async fn zones_in_use(state: &IndexState, drive: DriveId) -> Result<ZonesInUse, Fault> {
    let mut runs = Vec::<Range<u32>>::new();
    let visit = |number: u32, value: &[u8]| {
        let (mut bits, first) = (rows::decode_word(value)?, number.saturating_mul(ZONES_PER_WORD));
        while bits != 0 {
            let start = bits.trailing_zeros();
            let end = start + (bits >> start).trailing_ones();
            bits &= u64::MAX.unbounded_shl(end);
            match runs.last_mut() {
                Some(last) if last.end == first + start => last.end = first.saturating_add(end),
                _ => runs.push(first.saturating_add(start)..first.saturating_add(end)),
            }
        }
        Ok(true)
    };
    scan(state, (RowKind::Word, drive, 0), visit).await?;
    Ok(ZonesInUse {
        runs,
        bytes: state.checkpoint_state.borrow().used_bytes.get(&drive).copied().unwrap_or(0),
    })
}

/// Reads the whole space map into memory, and checks it against the counts of used bytes. No commit may be in
/// progress.
pub async fn read_all(state: &IndexState) -> Result<SpaceMap, Fault> {
    let (mut all, mut drives) =
        (SpaceMap::default(), state.mirrors.drives().view().membership().ids(|_| true));
    drives.extend(state.checkpoint_state.borrow().used_bytes.keys());
    drives.sort_unstable();
    drives.dedup();
    for drive in drives {
        let in_use = zones_in_use(state, drive).await?;
        in_use.runs.iter().cloned().flatten().for_each(|zone| all.set_zone((drive, zone), Bitmap::FULL));
        let mut is_consistent = true;
        let visit = |zone, value: &[u8]| {
            is_consistent &= in_use.contains(zone);
            all.set_zone((drive, zone), rows::decode_zone(value)?);
            Ok(true)
        };
        scan(state, (RowKind::Zone, drive, 0), visit).await?;
        if !is_consistent || all.bytes_on(drive) != in_use.bytes {
            return Err(Fault::Damaged(format!("its space map contradicts itself on drive {drive}")));
        }
    }
    Ok(all)
}

/// The allocator's way to the space map. The index owns its allocator, so this must not own the index.
pub(super) struct AllocatorsReader(pub Weak<IndexState>);

impl StoredZones for AllocatorsReader {
    fn partly_used(
        &self,
        id: DriveId,
        from: u32,
        count: usize,
    ) -> LocalBoxFuture<'_, Result<Vec<(u32, Bitmap)>, Fault>> {
        let read = async move {
            let mut found = Vec::new();
            if let Some(state) = self.0.upgrade() {
                let visit = |zone, value: &[u8]| {
                    found.push((zone, rows::decode_zone(value)?));
                    Ok(found.len() < count)
                };
                scan(&state, (RowKind::Zone, id, from), visit).await?;
            }
            Ok(found)
        };
        read.boxed_local()
    }

    fn get(&self, id: DriveId, zone: u32) -> LocalBoxFuture<'_, Result<Option<Bitmap>, Fault>> {
        let read = async move {
            let Some(state) = self.0.upgrade() else { return Ok(None) };
            partly_used(&state, id, zone).await
        };
        read.boxed_local()
    }
}
