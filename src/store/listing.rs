//! One page of a bucket's objects, versions or uploads, merged from every shard's.

use std::cmp::Reverse;
use std::collections::VecDeque;

use futures_util::future::join_all;

use super::Store;
use crate::schema::{ObjectName, SequenceNumber, ShardId, VersionId};
use crate::shard::StoreError;
use crate::shard::objects::{
    List, ListEntry, ListEntryKind, ListMarker, ListQuery, LocateVersion, MarkerPosition,
};

pub struct Listing {
    pub entries: Vec<ListEntry>,
    pub truncated: bool,
}

struct Feed {
    shard: ShardId,
    fetched: VecDeque<ListEntry>,
    /// `None` once the shard has no more.
    after: Option<ListMarker>,
}

impl Store {
    pub async fn list(&self, query: ListQuery, limit: usize) -> Result<Listing, StoreError> {
        let feed = |shard| Feed { shard, fetched: VecDeque::new(), after: Some(query.after.clone()) };
        let mut feeds: Vec<Feed> = self.shard_ids().map(feed).collect();
        let mut entries: Vec<ListEntry> = Vec::new();
        // One entry past the limit shows that there are more.
        while entries.len() <= limit && feeds.iter().any(|feed| feed.after.is_some()) {
            // Keys are spread by a hash, so a shard's fair share and some chance suffice, as a rule.
            let missing = limit + 1 - entries.len();
            let share = missing.div_ceil(feeds.len());
            let wanted = missing.min(share + 2 * share.isqrt() + 2);
            let fetches = feeds.iter_mut().map(|feed| self.fetch(&query, feed, wanted));
            join_all(fetches).await.into_iter().collect::<Result<(), _>>()?;

            // No shard can still have an entry up to this one.
            let certain = feeds.iter().filter_map(|feed| feed.after.clone()).min();
            let is_certain =
                |entry: &ListEntry| certain.as_ref().is_none_or(|last| entry.sort_key() <= last.sort_key());
            let merged = entries.len();
            entries.reserve(feeds.iter().map(|feed| feed.fetched.len()).sum());
            for feed in &mut feeds {
                entries.extend(feed.fetched.drain(..feed.fetched.partition_point(is_certain)));
            }
            entries[merged..].sort_by(|a, b| a.sort_key().cmp(&b.sort_key()));
            // A key belongs to one shard, so only a common prefix can come from several.
            entries.dedup_by(|a, b| matches!(a.kind, ListEntryKind::Prefix) && a.sort_key() == b.sort_key());
        }
        let truncated = entries.len() > limit;
        entries.truncate(limit);
        Ok(Listing { entries, truncated })
    }

    /// Clients delete as they page. After a null version that is gone, the key is listed anew.
    pub async fn marker_after(&self, name: ObjectName, id: VersionId) -> Result<ListMarker, StoreError> {
        let found = self.ask(self.shard_of(&name), LocateVersion(name.clone(), id)).await?;
        let sequence = found.or(id.sequence()).unwrap_or(SequenceNumber(u64::MAX));
        Ok(ListMarker { name: name.key, position: Some(MarkerPosition::Version(Reverse(sequence))) })
    }

    async fn fetch(&self, query: &ListQuery, feed: &mut Feed, wanted: usize) -> Result<(), StoreError> {
        let limit = wanted.saturating_sub(feed.fetched.len());
        if let Some(after) = feed.after.take_if(|_| limit > 0) {
            let entries =
                self.ask(feed.shard, List { query: ListQuery { after, ..query.clone() }, limit }).await?;
            feed.after = entries.get(limit - 1).map(ListEntry::marker);
            feed.fetched.extend(entries);
        }
        Ok(())
    }
}
