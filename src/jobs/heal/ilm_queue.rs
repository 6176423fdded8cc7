//! Serves one shard's queue of versions and uploads that a change may have left in the wrong place.

use futures_util::future::join_all;

use super::placer::Conformer;
use crate::drive::Fault;
use crate::jobs::schedule::Retry;
use crate::store::{IlmEntry, LocalShard, RowCursor, Store};

const PER_TURN: usize = 32;

pub struct Reviews {
    shard: LocalShard,
    sweep: RowCursor,
    /// For those that have failed, and that the sweep has left behind.
    pub retry: Retry,
}

impl Reviews {
    pub fn new(shard: LocalShard) -> Self {
        Self { shard, sweep: RowCursor::default(), retry: Retry::default() }
    }

    /// Returns whether there was anything to do.
    pub async fn take_turn(&mut self, store: &Store) -> bool {
        if self.retry.at.is_some() && !self.retry.is_waiting() {
            (self.sweep, self.retry.at) = (RowCursor::default(), None);
        } else if !self.shard.has_ilm_entries() {
            return false;
        }
        self.shard.set_serving_ilm_queue(true);
        match self.serve(store).await {
            _ if self.retry.at.is_some() => {}
            Ok(()) if self.shard.has_ilm_entries() => {}
            Ok(()) => self.retry = Retry::default(),
            Err(fault) => {
                tracing::warn!("some objects will be placed later: {fault}");
                self.retry.later();
            }
        }
        self.shard.set_serving_ilm_queue(false);
        true
    }

    async fn serve(&mut self, store: &Store) -> Result<(), Fault> {
        let mut reviews = self.shard.next_ilm_entries(&mut self.sweep, PER_TURN).await?;
        let conformer = Conformer::new(store, None, None)?;
        let is_same = |one: &IlmEntry, other: &IlmEntry| one.owner == other.owner && one.name == other.name;
        let first_of = |review| reviews.iter().position(|other| is_same(review, other)).unwrap_or(0);
        let firsts: Vec<_> = reviews.iter().map(first_of).collect();
        let served = reviews.iter().enumerate().map(async |(at, review)| match firsts[at] == at {
            true => self.review(store, &conformer, review).await,
            false => Ok(()),
        });
        let served = join_all(served).await;
        let mut has_ended = firsts.iter().map(|&first| served[first].is_ok());
        reviews.retain(|_| has_ended.next() == Some(true));
        self.shard.remove_ilm_entries(&reviews).await?;
        served.into_iter().collect()
    }

    async fn review(&self, store: &Store, conformer: &Conformer, review: &IlmEntry) -> Result<(), Fault> {
        let Some(mut holding) = self.shard.scan_item(&review.name, review.owner).await? else {
            return Ok(());
        };
        let shape = store.drives().view().membership().topology_version;
        loop {
            self.shard.load_more_maps(&mut holding).await?;
            let (results, fault) = conformer.conform(&self.shard, &holding).await;
            fault.map_or(Ok(()), Err)?;
            // Healing must not wait for a huge object, which the pass that is now due will see to.
            if results.deleted > 0
                || !holding.has_more_maps()
                || store.drives().view().membership().topology_version != shape
            {
                return Ok(());
            }
        }
    }
}
