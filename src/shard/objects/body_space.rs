//! Finds space for a chunk of a body that is arriving: in the scheme of its rule if possible, and otherwise as
//! interim copies.

use crate::array::Member;
use crate::chunk::ChunkAllocation;
use crate::placement::Scheme;
use crate::shard::error::StoreError;
use crate::shard::placement_planner::WritePlan;
use crate::shard::shard::Shard;

/// Allocates a chunk for up to `bytes` of a body.
pub async fn allocate_as_planned(
    shard: &Shard,
    plan: WritePlan,
    bytes: usize,
) -> Result<ChunkAllocation, StoreError> {
    match shard.allocate(plan.scheme, bytes, false).await {
        Ok(allocation) => Ok(allocation),
        Err(_) => Box::pin(allocate_after_failure(shard, plan, bytes)).await,
    }
}

async fn allocate_after_failure(
    shard: &Shard,
    plan: WritePlan,
    bytes: usize,
) -> Result<ChunkAllocation, StoreError> {
    shard.drives.fail_unwritable_drives().await;
    if plan.is_strict {
        return Err(StoreError::CannotPlace(plan.scheme));
    }
    // Drives may have left since the plan was made. The body then gets what a new one would.
    let open_drives = shard.drives.view().membership().count(Member::accepts_data);
    let interim = plan.fallback.unwrap_or(plan.scheme);
    Ok(shard.allocate(Scheme::copies(interim.drives().min(open_drives)), bytes, false).await?)
}
