//! Lists one shard's objects, versions or uploads. The store merges the results of all shards.
//!
//! A common prefix costs one seek, however many keys it has.

use std::cmp::Reverse;
use std::rc::Rc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::lookup::{find_current, find_version};
use crate::catalog::{BucketId, Tags};
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::runtime::clock::UnixMillis;
use crate::schema::{
    ChecksumSpec, DataId, DeleteMarker, HeadPrefix, Initiator, ObjectName, SequenceNumber, SkippedTags,
    Summary, Upload, Version, VersionId, VersionPrefix, keys,
};
use crate::shard::shard::{Shard, ShardCommand};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ListKind {
    Objects,
    Versions { with_tags: bool },
    Uploads,
}

/// What to list, and where to begin.
#[derive(Clone, Serialize, Deserialize)]
pub struct ListQuery {
    pub kind: ListKind,
    pub bucket: BucketId,
    pub prefix: String,
    /// Empty if keys are not grouped into common prefixes.
    pub delimiter: String,
    pub after: ListMarker,
}

/// Where a listing continues: after the key `name` or, with a `position`, after one of that key's uploads or
/// versions. The console gives it to the browser as JSON, so its fields keep their names there.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ListMarker {
    pub name: String,
    #[serde(rename = "within")]
    pub position: Option<MarkerPosition>,
}

/// One of a key's uploads or versions. Uploads are listed oldest first, and versions newest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum MarkerPosition {
    Upload(DataId),
    Version(Reverse<SequenceNumber>),
}

impl ListMarker {
    pub fn after(name: impl Into<String>) -> Self {
        Self { name: name.into(), position: None }
    }

    pub fn sort_key(&self) -> (&str, Option<MarkerPosition>) {
        (&self.name, self.position)
    }
}

/// A version or a delete marker, as a listing shows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListedVersion {
    pub version: Version,
    pub is_latest: bool,
    pub modified: UnixMillis,
    /// `None` for a delete marker.
    pub object: Option<Summary>,
    /// Empty unless the query asked for tags.
    pub tags: Tags,
}

/// One result of a listing.
#[derive(Debug, Serialize, Deserialize)]
pub struct ListEntry {
    pub name: String,
    pub kind: ListEntryKind,
    /// The kind of checksum that the object, version or upload has, if any.
    pub checksum: Option<ChecksumSpec>,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum ListEntryKind {
    /// A common prefix, which stands for all the keys that begin with the entry's name.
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
    pub fn sort_key(&self) -> (&str, Option<MarkerPosition>) {
        match &self.kind {
            ListEntryKind::Upload { id, .. } => (&self.name, Some(MarkerPosition::Upload(*id))),
            ListEntryKind::Version(listed) => {
                (&self.name, Some(MarkerPosition::Version(Reverse(listed.version.sequence))))
            }
            _ => (&self.name, None),
        }
    }

    /// The marker with which a listing continues after this entry.
    pub fn marker(&self) -> ListMarker {
        ListMarker { name: self.name.clone(), position: self.sort_key().1 }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum RowKind {
    Heads,
    History,
    Uploads,
}

impl ListQuery {
    /// The prefix shared by the rows of all object keys that begin with `name`.
    fn row_prefix(&self, rows: RowKind, name: &str) -> Vec<u8> {
        match rows {
            RowKind::Heads => keys::head(self.bucket, name),
            RowKind::History => keys::version_prefix(self.bucket, name),
            RowKind::Uploads => keys::upload_prefix(self.bucket, name),
        }
    }

    fn common_prefix<'a>(&self, name: &'a str) -> Option<&'a str> {
        let rest = name
            .strip_prefix(&self.prefix)
            .filter(|rest| (1..=rest.len()).contains(&self.delimiter.len()))?;
        Some(&name[..self.prefix.len() + rest.find(&self.delimiter)? + self.delimiter.len()])
    }

    fn marker_name(&self) -> ObjectName {
        ObjectName { bucket: self.bucket, key: self.after.name.clone() }
    }

    /// The row key at which the scan begins.
    fn first_row(&self, rows: RowKind) -> Vec<u8> {
        let name = &self.after.name;
        let after_marker = match (self.common_prefix(name), rows, self.after.position) {
            // The marker lies within a common prefix, which has therefore been listed already.
            (Some(prefix), ..) => after_prefix(&self.row_prefix(rows, prefix)),
            (None, RowKind::Heads, None) => after_key(&self.row_prefix(rows, name)),
            (None, RowKind::Heads, Some(_)) => self.row_prefix(rows, name),
            (None, RowKind::History, None) => after_prefix(&keys::versions_of(self.bucket, name)),
            (None, RowKind::Uploads, None) => after_prefix(&keys::uploads_of(self.bucket, name)),
            (None, _, Some(MarkerPosition::Version(sequence))) => {
                after_key(&keys::version(&self.marker_name(), sequence.0))
            }
            (None, _, Some(MarkerPosition::Upload(id))) => after_key(&keys::upload(&self.marker_name(), id)),
        };
        after_marker.max(self.row_prefix(rows, &self.prefix))
    }

    #[inline]
    fn entry(&self, rows: RowKind, key: &[u8], value: &[u8]) -> Result<ListEntry, Fault> {
        let mut name = if rows == RowKind::Heads { keys::head_name(key)? } else { keys::shifted_name(key)? };
        let (kind, checksum) = match (self.common_prefix(&name).map(str::len), self.kind) {
            (Some(len), _) => {
                name.truncate(len);
                (ListEntryKind::Prefix, None)
            }
            (None, ListKind::Objects) => {
                let head: HeadPrefix<SkippedTags> = row::decode(value)?;
                (ListEntryKind::Object(head.summary), head.checksum)
            }
            (None, ListKind::Versions { with_tags: true }) => decode_version::<Tags>(rows, value)?,
            (None, ListKind::Versions { with_tags: false }) => decode_version::<SkippedTags>(rows, value)?,
            (None, ListKind::Uploads) => {
                let Upload { initiated, checksum, initiator, .. } = row::decode(value)?;
                (ListEntryKind::Upload { id: keys::trailing_id(key)?, initiated, initiator }, checksum)
            }
        };
        Ok(ListEntry { name, kind, checksum })
    }
}

fn decode_version<T: DeserializeOwned + Into<Tags>>(
    rows: RowKind,
    value: &[u8],
) -> Result<(ListEntryKind, Option<ChecksumSpec>), Fault> {
    let prefix: VersionPrefix<T> =
        if rows == RowKind::Heads { VersionPrefix::Object(row::decode(value)?) } else { row::decode(value)? };
    let (version, modified, object, tags, checksum) = match prefix {
        VersionPrefix::Marker(DeleteMarker { version, modified }) => {
            (version, modified, None, Tags::default(), None)
        }
        VersionPrefix::Object(HeadPrefix { summary, version, tags, checksum }) => {
            (version, summary.modified, Some(summary), tags.into(), checksum)
        }
    };
    let listed = ListedVersion { version, is_latest: false, modified, object, tags };
    Ok((ListEntryKind::Version(Box::new(listed)), checksum))
}

async fn list_rows(
    shard: &Shard,
    query: &ListQuery,
    rows: RowKind,
    limit: usize,
) -> Result<Vec<ListEntry>, Fault> {
    let end = after_prefix(&query.row_prefix(rows, &query.prefix));
    let mut cursor = shard.scan(&query.first_row(rows), &end).await?;
    let mut entries = Vec::with_capacity(limit);
    while entries.len() < limit
        && let Some((key, value)) = cursor.next().await?
    {
        let entry = query.entry(rows, key, value)?;
        if matches!(entry.kind, ListEntryKind::Prefix) && entries.len() + 1 < limit {
            cursor.skip_to(&after_prefix(&query.row_prefix(rows, &entry.name))).await?;
        }
        if query.after.position.is_none() || entry.sort_key() > query.after.sort_key() {
            entries.push(entry);
        }
    }
    Ok(entries)
}

async fn list_versions(shard: &Shard, query: &ListQuery, limit: usize) -> Result<Vec<ListEntry>, Fault> {
    // An object from before versioning has only a head, until a write adds it to the history, where it stays.
    // So reading the heads first and the history second misses no object.
    let mut heads = list_rows(shard, query, RowKind::Heads, limit).await?;
    let mut entries = list_rows(shard, query, RowKind::History, limit).await?;
    heads.retain(|head| entries.binary_search_by(|entry| entry.name.cmp(&head.name)).is_err());
    entries.extend(heads);
    entries.sort_by(|a, b| a.sort_key().cmp(&b.sort_key()));
    entries.truncate(limit);

    for of_one_name in entries.chunk_by_mut(|a, b| a.name == b.name) {
        let ListEntry { name, kind: ListEntryKind::Version(newest), .. } = &mut of_one_name[0] else {
            continue;
        };
        newest.is_latest = *name != query.after.name
            || find_current(shard, &query.marker_name())
                .await?
                .is_some_and(|current| current.version() == newest.version);
    }
    Ok(entries)
}

/// Lists up to `limit` of the shard's entries, in order.
#[derive(Serialize, Deserialize)]
pub struct List {
    pub query: ListQuery,
    pub limit: usize,
}

impl ShardCommand for List {
    type Output = Result<Vec<ListEntry>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let _memory = shard.index.reserve_for_scan().await;
        match self.query.kind {
            ListKind::Objects => list_rows(shard, &self.query, RowKind::Heads, self.limit).await,
            ListKind::Versions { .. } => Box::pin(list_versions(shard, &self.query, self.limit)).await,
            ListKind::Uploads => list_rows(shard, &self.query, RowKind::Uploads, self.limit).await,
        }
    }
}

/// Finds a version's sequence number, if the version still exists.
#[derive(Serialize, Deserialize)]
pub struct LocateVersion(pub ObjectName, pub VersionId);

impl ShardCommand for LocateVersion {
    type Output = Result<Option<SequenceNumber>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        Ok(find_version(shard, &self.0, self.1).await?.map(|stored| stored.version().sequence))
    }
}
