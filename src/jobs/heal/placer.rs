//! Brings one version or upload as near to its rule as the drives allow.

use std::cell::Cell;
use std::rc::Rc;

use futures_util::future::join_all;

use crate::drive::{ArrayView, Fault};
use crate::placement::{PlacementPolicy, Scheme};
use crate::store::{ChunkMap, LocalShard, PassResults, ScanItem, Store, StoreError};

pub struct Conformer {
    policy: Rc<PlacementPolicy>,
    lineup: Rc<ArrayView>,
    /// A map's margin is how many more drives it could lose. If this is set, the conformer only heals:
    /// it deals with the maps that have lost drives, and have no greater margin than this.
    margin: Option<i32>,
    /// The least margin among those that were passed over for that, and can be healed.
    pub next_margin: Cell<Option<i32>>,
}

impl Conformer {
    pub fn new(store: &Store, margin: Option<i32>, next_margin: Option<i32>) -> Result<Self, Fault> {
        Ok(Self {
            policy: store.placement_policy()?,
            lineup: store.drives().view(),
            margin,
            next_margin: Cell::new(next_margin),
        })
    }

    /// Gives what it has done, and any fault that a later attempt may not meet.
    pub async fn conform(&self, shard: &LocalShard, holding: &ScanItem) -> (PassResults, Option<Fault>) {
        let (mut results, mut obstacle) = (PassResults::default(), None);
        let Ok(verdict) = shard.verdict(&self.policy, holding) else { return (results, obstacle) };
        if verdict.deletes && self.margin.is_none() {
            match shard.expire_by_rule(holding).await {
                Ok(()) => return (PassResults { deleted: 1, ..results }, None),
                Err(StoreError::Fault(fault)) => return (PassResults { failed: 1, ..results }, Some(fault)),
                Err(_) => {}
            }
        }
        let has_losses = holding.maps.iter().any(|map| map.is_lost(&self.lineup));
        if self.margin.is_none()
            && let Err(StoreError::Fault(fault)) =
                shard.queue_tiering_if_due(holding, Some(&verdict), has_losses).await
        {
            (results.failed, obstacle) = (1, Some(fault));
        }
        // What is about to leave the drives is only healed.
        let target = verdict.scheme.filter(|_| !verdict.is_only_in_pool);
        let maps: Vec<_> = holding.maps.iter().filter(|map| self.is_due(map, target)).collect();
        let moves = maps.iter().map(async |map| match map.can_improve(target, &self.lineup) {
            true => Some(shard.relocate(holding, map, target).await),
            false => None,
        });
        for (map, moved) in maps.iter().zip(join_all(moves).await) {
            if let Some(Ok(_)) = moved {
                results.moved = 1;
                results.moved_bytes += map.bytes();
            }
            match moved {
                _ if map.is_lost(&self.lineup) => results.lost = 1,
                None | Some(Ok(false)) => results.waiting = 1,
                Some(Err(StoreError::Fault(Fault::Damaged(_)))) => results.lost = 1,
                Some(Err(StoreError::Fault(fault))) => (results.failed, obstacle) = (1, Some(fault)),
                // A client's change has come first, and sees to its own data.
                Some(Ok(true) | Err(_)) => {}
            }
        }
        (results, obstacle)
    }

    fn is_due(&self, map: &ChunkMap, target: Option<Scheme>) -> bool {
        let Some(urgent) = self.margin else { return !map.conforms(target, self.lineup.membership()) };
        let Some(margin) = map.margin(self.lineup.membership()) else { return false };
        if margin > urgent && map.can_improve(target, &self.lineup) {
            self.next_margin.update(|least| Some(least.map_or(margin, |least| least.min(margin))));
        }
        margin <= urgent
    }
}
