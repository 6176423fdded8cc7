//! Lists a bucket's objects, versions or uploads, by merging the sorted results of all shards.

use std::cmp::Reverse;
use std::collections::VecDeque;

use super::router::Router;
use crate::runtime::join_all;
use crate::schema::{ObjectName, SequenceNumber, ShardId, VersionId};
use crate::shard::StoreError;
use crate::shard::objects::{
    List, ListEntry, ListEntryKind, ListMarker, ListQuery, LocateVersion, MarkerPosition,
};

/// One page of a listing.
pub struct Listing {
    pub entries: Vec<ListEntry>,
    /// Whether more entries follow.
    pub truncated: bool,
}

/// One shard's part of a listing in progress.
struct ShardListing {
    shard: ShardId,
    /// Entries that have been fetched and not merged yet.
    fetched: VecDeque<ListEntry>,
    /// Where the next fetch begins. `None` once the shard has no more entries.
    after: Option<ListMarker>,
}

/// How many entries to ask each shard for. Keys are spread by a hash, so a shard's even share plus two
/// standard deviations is usually enough.
fn wanted_from_each(shards: usize, missing: usize) -> usize {
    let share = missing.div_ceil(shards);
    missing.min(share + 2 * share.isqrt() + 2)
}

/// How many entries a page of `limit` holds in memory while it is merged.
pub fn entries_fetched(router: &Router, limit: usize) -> usize {
    router.shard_count() * wanted_from_each(router.shard_count(), limit + 1)
}

pub async fn list_page(router: &Router, query: ListQuery, limit: usize) -> Result<Listing, StoreError> {
    let listing = |shard| ShardListing { shard, fetched: VecDeque::new(), after: Some(query.after.clone()) };
    let mut listings: Vec<ShardListing> = router.shard_ids().map(listing).collect();
    let mut entries: Vec<ListEntry> = Vec::new();
    // One entry past the limit shows that there are more.
    while entries.len() <= limit && listings.iter().any(|listing| listing.after.is_some()) {
        let wanted = wanted_from_each(listings.len(), limit + 1 - entries.len());
        let fetches = listings.iter_mut().map(|listing| fetch(router, &query, listing, wanted));
        join_all(fetches).await.into_iter().collect::<Result<(), _>>()?;

        // Every shard has given all its entries up to this marker, so those can be merged.
        let certain = listings.iter().filter_map(|listing| listing.after.clone()).min();
        let is_certain =
            |entry: &ListEntry| certain.as_ref().is_none_or(|last| entry.sort_key() <= last.sort_key());
        let merged = entries.len();
        entries.reserve(listings.iter().map(|listing| listing.fetched.len()).sum());
        for listing in &mut listings {
            entries.extend(listing.fetched.drain(..listing.fetched.partition_point(is_certain)));
        }
        entries[merged..].sort_by(|a, b| a.sort_key().cmp(&b.sort_key()));
        // A key belongs to one shard, so only a common prefix can come from several.
        entries.dedup_by(|a, b| matches!(a.kind, ListEntryKind::Prefix) && a.sort_key() == b.sort_key());
    }
    let truncated = entries.len() > limit;
    entries.truncate(limit);
    Ok(Listing { entries, truncated })
}

/// The version may be gone, since clients delete versions while they page through them. A version id usually
/// contains its sequence number. If the null version is gone, the listing begins again at the key's newest
/// version.
pub async fn marker_after_version(
    router: &Router,
    name: ObjectName,
    id: VersionId,
) -> Result<ListMarker, StoreError> {
    let found = router.call(router.shard_of(&name), LocateVersion(name.clone(), id)).await?;
    let sequence = found.or(id.sequence()).unwrap_or(SequenceNumber(u64::MAX));
    Ok(ListMarker { name: name.key, position: Some(MarkerPosition::Version(Reverse(sequence))) })
}

/// Tops up one shard's fetched entries to `wanted`.
async fn fetch(
    router: &Router,
    query: &ListQuery,
    listing: &mut ShardListing,
    wanted: usize,
) -> Result<(), StoreError> {
    let limit = wanted.saturating_sub(listing.fetched.len());
    if let Some(after) = listing.after.take_if(|_| limit > 0) {
        let entries =
            router.call(listing.shard, List { query: ListQuery { after, ..query.clone() }, limit }).await?;
        listing.after = entries.get(limit - 1).map(ListEntry::marker);
        listing.fetched.extend(entries);
    }
    Ok(())
}
