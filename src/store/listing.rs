//! One page of a bucket's objects or uploads, merged from every shard's.

use std::collections::VecDeque;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::shard::listing::List;
use super::{ChecksumPlan, DataId, ShardId, Store, StoreError, Summary};
use crate::catalog::BucketId;
use crate::runtime::clock::UnixMillis;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Subject {
    Objects,
    Uploads,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Query {
    pub subject: Subject,
    pub bucket: BucketId,
    pub prefix: String,
    /// Empty for none.
    pub delimiter: String,
    pub after: Marker,
}

/// A listing goes on after this name or, given an id, after that one of the name's uploads.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Marker {
    pub name: String,
    pub upload: Option<DataId>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    pub name: String,
    pub kind: EntryKind,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum EntryKind {
    /// All the names that begin with this one.
    Prefix,
    Object(Summary),
    Upload {
        id: DataId,
        initiated: UnixMillis,
        checksum: Option<ChecksumPlan>,
    },
}

impl Entry {
    fn rank(&self) -> (&str, Option<DataId>) {
        match self.kind {
            EntryKind::Upload { id, .. } => (&self.name, Some(id)),
            _ => (&self.name, None),
        }
    }

    pub fn marker(&self) -> Marker {
        Marker { name: self.name.clone(), upload: self.rank().1 }
    }
}

pub struct Listing {
    pub entries: Vec<Entry>,
    pub truncated: bool,
}

struct Feed {
    shard: ShardId,
    fetched: VecDeque<Entry>,
    /// `None` once the shard has no more.
    after: Option<Marker>,
}

impl Store {
    pub async fn list(&self, query: Query, limit: usize) -> Result<Listing, StoreError> {
        let feed = |shard| Feed { shard, fetched: VecDeque::new(), after: Some(query.after.clone()) };
        let mut feeds: Vec<Feed> = self.shard_ids().map(feed).collect();
        let mut entries: Vec<Entry> = Vec::new();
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
            let is_certain = |entry: &mut Entry| {
                certain.as_ref().is_none_or(|last| entry.rank() <= (&last.name, last.upload))
            };
            let merged = entries.len();
            for feed in &mut feeds {
                entries.extend(std::iter::from_fn(|| feed.fetched.pop_front_if(is_certain)));
            }
            entries[merged..].sort_by(|a, b| a.rank().cmp(&b.rank()));
            entries.dedup_by(|a, b| a.rank() == b.rank());
        }
        let truncated = entries.len() > limit;
        entries.truncate(limit);
        Ok(Listing { entries, truncated })
    }

    async fn fetch(&self, query: &Query, feed: &mut Feed, wanted: usize) -> Result<(), StoreError> {
        let limit = wanted.saturating_sub(feed.fetched.len());
        if let Some(after) = feed.after.take_if(|_| limit > 0) {
            let entries =
                self.ask(feed.shard, List { query: Query { after, ..query.clone() }, limit }).await?;
            feed.after = entries.get(limit - 1).map(Entry::marker);
            feed.fetched.extend(entries);
        }
        Ok(())
    }
}
