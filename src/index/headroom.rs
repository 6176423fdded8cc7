//! Keeps an index on a full drive from writing itself into a corner.
//!
//! Deleted rows give up their space only through a compaction, which must write a table and a manifest before
//! it frees anything. The space for that is the index's *headroom*. Other work checks that it will leave the
//! headroom free. An index's free space is scattered over its own zones, the gaps between objects and the
//! reserve, so the check is to allocate the space and release it again.

use super::checkpoint::bytes_to_save;
use super::state::IndexState;
use crate::device::{Fault, SECTOR};
use crate::space::{Allocation, AllocationPurpose};

/// The size of the tables that compaction can count on having space for.
pub(super) const SMALL_TABLE_BYTES: usize = 256 << 10;

/// Whether `bytes` could be written to every mirror and still leave the headroom. The caller must hold the
/// core's `compacting` permit, so that no compaction finds its space taken by this check.
pub(super) async fn remains_after(state: &IndexState, bytes: usize, purpose: AllocationPurpose) -> bool {
    let headroom = 2 * (SMALL_TABLE_BYTES + bytes_to_save(&state.levels()));
    hold(state, bytes + headroom, purpose).await.is_ok()
}

/// Keeps space for the manifest that will list `tables` more tables, until the result is dropped. Tables that
/// took that space could never be put into effect.
pub(super) async fn hold_for_manifest(state: &IndexState, tables: usize) -> Result<Vec<Allocation>, Fault> {
    let bytes = bytes_to_save(&state.levels()) + (tables + 1) * SECTOR;
    hold(state, bytes, AllocationPurpose::Reclaiming).await
}

async fn hold(
    state: &IndexState,
    bytes: usize,
    purpose: AllocationPurpose,
) -> Result<Vec<Allocation>, Fault> {
    let mut held = Vec::new();
    for id in state.mirrors.mirror_ids() {
        match state.mirrors.allocator.allocate_structure(id, bytes, purpose).await {
            Ok(allocation) => held.push(allocation),
            Err(Fault::Full) => return Err(Fault::Full),
            // The write that follows meets the same fault, and takes the drive out of service.
            Err(_) => {}
        }
    }
    Ok(held)
}
