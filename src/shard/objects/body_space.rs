//! Finds space for a chunk of a body that is arriving: in the scheme of its rule if possible, and otherwise as
//! interim copies. If the background jobs are about to make room, it waits for them.

use std::time::Duration;

use crate::array::Member;
use crate::chunk::ChunkAllocation;
use crate::device::Fault;
use crate::placement::Scheme;
use crate::runtime::clock;
use crate::shard::error::StoreError;
use crate::shard::placement_planner::WritePlan;
use crate::shard::shard::Shard;
use crate::space::Headroom;

/// The longest that a chunk waits for room.
const MAX_WAIT: Duration = Duration::from_secs(10);
/// How long it waits for room in its rule's scheme, before it makes do with interim copies.
const WAIT_BEFORE_FALLBACK: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(10);

/// Allocates a chunk for up to `bytes` of a body in `scheme`, if there is space for that now.
pub async fn try_allocate(shard: &Shard, scheme: Scheme, bytes: usize) -> Result<ChunkAllocation, Fault> {
    let is_needed_by_jobs = shard.drives.array().space_demand.placement_waits.is_raised();
    shard
        .allocate(
            scheme,
            bytes,
            false,
            if is_needed_by_jobs { Headroom::ForPlacement } else { Headroom::None },
        )
        .await
}

/// Allocates a chunk for up to `bytes` of a body.
pub async fn allocate_as_planned(
    shard: &Shard,
    plan: WritePlan,
    bytes: usize,
) -> Result<ChunkAllocation, StoreError> {
    match try_allocate(shard, plan.scheme, bytes).await {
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
    match while_room_is_coming(shard, async |has_waited| attempt(shard, plan, bytes, has_waited).await).await
    {
        Err(_) if plan.is_strict => Err(StoreError::CannotPlace(plan.scheme)),
        allocated => Ok(allocated?),
    }
}

/// Checks that the shard's index has room for another object.
pub async fn ensure_index_can_grow(shard: &Shard) -> Result<(), Fault> {
    match shard.index.ensure_can_grow().await {
        Err(Fault::Full) => {
            Box::pin(while_room_is_coming(shard, async |_| shard.index.ensure_can_grow().await)).await
        }
        result => result,
    }
}

/// Repeats `attempt` while it lacks space and the jobs are about to make some. It is told whether it has waited
/// long enough to make do with less.
async fn while_room_is_coming<T>(
    shard: &Shard,
    attempt: impl AsyncFn(bool) -> Result<T, Fault>,
) -> Result<T, Fault> {
    let (demand, began, mut waiting) = (&shard.drives.array().space_demand, clock::now(), None);
    loop {
        // This is read first, since the room may be made during the attempt.
        let waited = clock::now().since(began);
        let may_wait = demand.room_is_coming.is_raised() && waited < MAX_WAIT;
        match attempt(!may_wait || waited >= WAIT_BEFORE_FALLBACK).await {
            Err(Fault::Full) if may_wait => demand.write_waits.hold_if(true, &mut waiting),
            result => return result,
        }
        clock::sleep(RETRY_INTERVAL).await;
    }
}

/// Tries the plan's scheme, and then interim copies. With `has_waited`, a lack of space is a reason for those.
async fn attempt(
    shard: &Shard,
    plan: WritePlan,
    bytes: usize,
    has_waited: bool,
) -> Result<ChunkAllocation, Fault> {
    // Drives may have left since the plan was made. The body then gets what a new one would.
    let open_drives = || shard.drives.view().membership().count(Member::accepts_data);
    let interim = || Scheme::copies(plan.fallback.unwrap_or(plan.scheme).drives().min(open_drives()));
    let lacks_drives = || open_drives() < plan.scheme.drives() && !plan.is_strict;
    if lacks_drives() {
        return try_allocate(shard, interim(), bytes).await;
    }
    match try_allocate(shard, plan.scheme, bytes).await {
        Err(Fault::Full) if plan.fallback.is_some() && has_waited => {
            shard.allocate(interim(), bytes, false, Headroom::ForRebalancing).await
        }
        Err(fault) if (plan.fallback.is_some() && fault != Fault::Full) || lacks_drives() => {
            try_allocate(shard, interim(), bytes).await
        }
        allocated => allocated,
    }
}
