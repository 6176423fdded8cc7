//! Brings one version or upload as close to its placement rule as the drives allow.

use std::cell::Cell;
use std::rc::Rc;

use crate::array::ArrayView;
use crate::device::Fault;
use crate::placement::{PlacementPolicy, Scheme};
use crate::runtime::join_all;
use crate::shard::job_state::PassResults;
use crate::shard::maintenance::{self, ChunkMap, ScanItem};
use crate::shard::outbox::queue_tiering_if_due;
use crate::shard::{Shard, StoreError};
use crate::store::Store;

/// Places the items of one batch, by the policy and the drives as they were when the batch began.
pub struct Placer {
    policy: Rc<PlacementPolicy>,
    view: Rc<ArrayView>,
    /// If this is set, the placer only heals: it moves only the chunk maps that have lost a drive and have at
    /// most this margin. A map's margin is how many more drives it could lose.
    max_margin: Option<i32>,
    /// The lowest margin above `max_margin` among the degraded maps that were skipped and can be healed.
    pub next_margin: Cell<Option<i32>>,
    /// The lowest margin below `max_margin` among the degraded maps that can be healed.
    pub lowest_margin: Cell<Option<i32>>,
}

impl Placer {
    pub fn new(store: &Store, max_margin: Option<i32>, next_margin: Option<i32>) -> Result<Self, Fault> {
        Ok(Self {
            policy: store.planner().policy()?,
            view: store.drives().view(),
            max_margin,
            next_margin: Cell::new(next_margin),
            lowest_margin: Cell::new(None),
        })
    }

    /// Deletes the item, queues it for tiering or moves its chunks, as its rule says. Returns what was done,
    /// and any fault that a later attempt might not meet.
    pub async fn place(&self, shard: &Shard, item: &ScanItem) -> (PassResults, Option<Fault>) {
        let (mut results, mut last_fault) = (PassResults::default(), None);
        let Ok(decision) = maintenance::evaluate_item(shard, &self.policy, item) else {
            return (results, last_fault);
        };
        if decision.deletes && self.max_margin.is_none() {
            match maintenance::expire_by_rule(shard, item).await {
                Ok(()) => return (PassResults { deleted: 1, ..results }, None),
                Err(StoreError::Fault(fault)) => return (PassResults { failed: 1, ..results }, Some(fault)),
                Err(_) => {}
            }
        }
        let has_losses = item.maps.iter().any(|map| map.is_lost(&self.view));
        if self.max_margin.is_none()
            && let Err(StoreError::Fault(fault)) =
                queue_tiering_if_due(shard, item, Some(&decision), has_losses).await
        {
            (results.failed, last_fault) = (1, Some(fault));
        }
        // A version that is about to leave the drives for a cloud pool is healed in its present scheme, not
        // re-encoded.
        let target = decision.scheme.filter(|_| !decision.is_only_in_pool);
        let maps: Vec<_> = item.maps.iter().filter(|map| self.needs_move(map, target)).collect();
        let moves = maps.iter().map(async |map| match map.can_improve(target, &self.view) {
            true => Some(maintenance::relocate(shard, item, map, target).await),
            false => None,
        });
        for (map, moved) in maps.iter().zip(join_all(moves).await) {
            if let Some(Ok(_)) = moved {
                results.moved = 1;
                results.moved_bytes += map.bytes();
            }
            match moved {
                _ if map.is_lost(&self.view) => results.lost = 1,
                None | Some(Ok(false)) => results.waiting = 1,
                Some(Err(StoreError::Fault(Fault::Damaged(_)))) => results.lost = 1,
                Some(Err(StoreError::Fault(fault))) => (results.failed, last_fault) = (1, Some(fault)),
                // Either the map is now placed as it should be, or a client has changed the version first.
                // That change takes care of its own data.
                Some(Ok(true) | Err(_)) => {}
            }
        }
        (results, last_fault)
    }

    /// Also updates `next_margin` and `lowest_margin`.
    fn needs_move(&self, map: &ChunkMap, target: Option<Scheme>) -> bool {
        let Some(max_margin) = self.max_margin else { return !map.conforms(target, self.view.membership()) };
        let Some(margin) = map.margin(self.view.membership()) else { return false };
        if margin != max_margin && margin >= 0 && map.can_improve(target, &self.view) {
            let seen = if margin > max_margin { &self.next_margin } else { &self.lowest_margin };
            seen.update(|lowest| Some(lowest.map_or(margin, |lowest| lowest.min(margin))));
        }
        margin <= max_margin
    }
}
