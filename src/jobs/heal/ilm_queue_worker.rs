//! Serves one shard's ILM queue: the versions and uploads that a change may have left misplaced.

use std::rc::Rc;

use super::placer::Placer;
use crate::device::Fault;
use crate::jobs::schedule::Backoff;
use crate::runtime::join_all;
use crate::shard::Shard;
use crate::shard::maintenance::{self, IlmEntry, RowCursor};
use crate::store::Store;

const BATCH_SIZE: usize = 32;

pub struct IlmQueue {
    shard: Rc<Shard>,
    cursor: RowCursor,
    /// When the cursor returns to the start of the queue, for the entries that have failed and stayed behind
    /// it.
    pub backoff: Backoff,
    /// Whether some entry has failed for lack of space, and has not been served since.
    pub lacks_room: bool,
    last_warning: Option<Fault>,
}

impl IlmQueue {
    pub fn new(shard: Rc<Shard>) -> Self {
        Self {
            shard,
            cursor: RowCursor::default(),
            backoff: Backoff::default(),
            lacks_room: false,
            last_warning: None,
        }
    }

    /// Serves one batch if there are new entries or a retry is due, and returns whether it did.
    pub async fn serve_if_due(&mut self, store: &Store) -> bool {
        if self.backoff.retry_at.is_some() && !self.backoff.is_waiting() {
            (self.cursor, self.backoff.retry_at) = (RowCursor::default(), None);
        } else if !self.shard.ilm_queue.has_unread_entries.get() {
            return false;
        }
        self.shard.ilm_queue.is_being_served.set(true);
        let served = self.serve_batch(store).await;
        self.lacks_room |= served == Err(Fault::Full);
        match served {
            _ if self.backoff.retry_at.is_some() => {}
            Ok(()) if self.shard.ilm_queue.has_unread_entries.get() => {}
            Ok(()) => (self.backoff, self.lacks_room, self.last_warning) = (Backoff::default(), false, None),
            Err(fault) => {
                if self.last_warning.replace(fault.clone()).is_none_or(|last| last != fault) {
                    tracing::warn!("some objects will be placed later: {fault}");
                }
                self.backoff.schedule_retry();
            }
        }
        self.shard.ilm_queue.is_being_served.set(false);
        true
    }

    /// Serves the next entries concurrently, and removes those that succeed. Several entries for the same
    /// version or upload are served once, and share the result.
    async fn serve_batch(&mut self, store: &Store) -> Result<(), Fault> {
        let mut entries = maintenance::next_ilm_entries(&self.shard, &mut self.cursor, BATCH_SIZE).await?;
        let placer = Placer::new(store, None, None)?;
        let is_same = |one: &IlmEntry, other: &IlmEntry| one.owner == other.owner && one.name == other.name;
        let first_of = |entry| entries.iter().position(|other| is_same(entry, other)).unwrap_or(0);
        let firsts: Vec<_> = entries.iter().map(first_of).collect();
        let served = entries.iter().enumerate().map(async |(at, entry)| match firsts[at] == at {
            true => self.serve_entry(store, &placer, entry).await,
            false => Ok(false),
        });
        let served = join_all(served).await;
        let has_moved = served.contains(&Ok(true));
        let mut is_done = firsts.iter().map(|&first| served[first].is_ok());
        entries.retain(|_| is_done.next() == Some(true));
        maintenance::remove_ilm_entries(&self.shard, &entries).await?;
        // Placing an object may have freed the space that another needs.
        if self.lacks_room && has_moved {
            self.backoff.retry_soon();
        }
        served.into_iter().try_for_each(|result| result.map(drop))
    }

    /// Returns whether any data was moved.
    async fn serve_entry(&self, store: &Store, placer: &Placer, entry: &IlmEntry) -> Result<bool, Fault> {
        let Some(mut item) = maintenance::load_item(&self.shard, &entry.name, entry.owner).await? else {
            return Ok(false);
        };
        let topology_version = store.drives().view().membership().topology_version;
        let mut has_moved = false;
        loop {
            maintenance::load_more_maps(&self.shard, &mut item).await?;
            let (results, fault) = placer.place(&self.shard, &item).await;
            fault.map_or(Ok(()), Err)?;
            has_moved |= results.moved > 0;
            // A change of the drives ends the work early, since healing must not wait for a huge object. That
            // change begins a new pass, which will place the rest.
            if results.deleted > 0
                || !item.has_more_maps()
                || store.drives().view().membership().topology_version != topology_version
            {
                return Ok(has_moved);
            }
        }
    }
}
