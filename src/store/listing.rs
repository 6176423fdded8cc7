//! One page of a bucket's objects, versions or uploads, merged from every shard's.

use std::cmp::Reverse;
use std::collections::VecDeque;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::shard::listing::{List, Locate};
use super::{
    ChecksumSpec, DataId, Initiator, ObjectName, SequenceNumber, ShardId, Store, StoreError, Summary,
    Version, VersionId,
};
use crate::catalog::{BucketId, Tags};
use crate::runtime::clock::UnixMillis;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ListKind {
    Objects,
    Versions { with_tags: bool },
    Uploads,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ListQuery {
    pub kind: ListKind,
    pub bucket: BucketId,
    pub prefix: String,
    /// Empty for none.
    pub delimiter: String,
    pub after: ListMarker,
}

/// A listing goes on after this name, or after one of its uploads or versions.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ListMarker {
    pub name: String,
    #[serde(rename = "within")]
    pub position: Option<MarkerPosition>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum MarkerPosition {
    Upload(DataId),
    Version(Reverse<SequenceNumber>),
}

impl ListMarker {
    pub fn after(name: impl Into<String>) -> Self {
        Self { name: name.into(), position: None }
    }

    pub(super) fn sort_key(&self) -> (&str, Option<MarkerPosition>) {
        (&self.name, self.position)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListedVersion {
    pub version: Version,
    pub is_latest: bool,
    pub modified: UnixMillis,
    /// `None` for a delete marker.
    pub object: Option<Summary>,
    pub tags: Tags,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ListEntry {
    pub name: String,
    pub kind: ListEntryKind,
    /// Of an object, a version or an upload that has one.
    pub checksum: Option<ChecksumSpec>,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum ListEntryKind {
    /// All the names that begin with this one.
    Prefix,
    Object(Summary),
    Version(Box<ListedVersion>),
    Upload {
        id: DataId,
        initiated: UnixMillis,
        initiator: Option<Box<Initiator>>,
    },
}

impl ListEntry {
    pub(super) fn sort_key(&self) -> (&str, Option<MarkerPosition>) {
        match &self.kind {
            ListEntryKind::Upload { id, .. } => (&self.name, Some(MarkerPosition::Upload(*id))),
            ListEntryKind::Version(listed) => {
                (&self.name, Some(MarkerPosition::Version(Reverse(listed.version.sequence))))
            }
            _ => (&self.name, None),
        }
    }

    pub fn marker(&self) -> ListMarker {
        ListMarker { name: self.name.clone(), position: self.sort_key().1 }
    }
}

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
        let found = self.ask(self.shard_of(&name), Locate(name.clone(), id)).await?;
        let place = found.or(id.sequence()).unwrap_or(SequenceNumber(u64::MAX));
        Ok(ListMarker { name: name.key, position: Some(MarkerPosition::Version(Reverse(place))) })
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
