//! Lists a bucket's objects, versions or uploads, by merging the sorted results of all shards.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};

use super::router::Router;
use crate::runtime::join_all;
use crate::schema::{ObjectName, SequenceNumber, ShardId, VersionId};
use crate::shard::StoreError;
use crate::shard::objects::{
    List, ListEntry, ListEntryKind, ListMarker, ListQuery, LocateVersion, MarkerPosition,
};

/// A shard is asked for this many entries at least, so that it is seldom asked again near the end of a page.
const MIN_FETCH: usize = 6;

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

/// How many entries to ask each shard for. Keys are spread by a hash, so a shard's even share and one
/// standard deviation is enough for most shards. Asking those others again costs less than decoding more from
/// all.
fn wanted_from_each(shards: usize, missing: usize) -> usize {
    let share = missing.div_ceil(shards);
    missing.min(MIN_FETCH.max(share + share.isqrt() + 1))
}

/// How many entries a page of `limit` holds in memory while it is merged.
pub fn entries_fetched(router: &Router, limit: usize) -> usize {
    limit + router.shard_count() * wanted_from_each(router.shard_count(), limit + 1)
}

pub async fn list_page(router: &Router, query: ListQuery, limit: usize) -> Result<Listing, StoreError> {
    let listing = |shard| ShardListing { shard, fetched: VecDeque::new(), after: Some(query.after.clone()) };
    let mut listings: Vec<ShardListing> = router.shard_ids().map(listing).collect();
    let mut entries: Vec<ListEntry> = Vec::new();
    // One entry past the limit shows that there are more.
    while entries.len() <= limit && listings.iter().any(|listing| listing.after.is_some()) {
        let (shards, missing) = (listings.len(), limit + 1 - entries.len());
        // A shard that still has its even share of what is missing is left alone.
        let is_short = |listing: &&mut ShardListing| {
            listing.after.is_some() && listing.fetched.len() <= missing / shards
        };
        let wanted = wanted_from_each(shards, missing);
        let fetches =
            listings.iter_mut().filter(is_short).map(|listing| fetch(router, &query, listing, wanted));
        join_all(fetches).await.into_iter().collect::<Result<(), _>>()?;
        merge(&mut listings, &mut entries, limit + 1);
    }
    let truncated = entries.len() > limit;
    entries.truncate(limit);
    Ok(Listing { entries, truncated })
}

/// Moves the fetched entries to `entries` in order, until that has `count`, or a shard that may have more
/// runs out.
fn merge(listings: &mut [ShardListing], entries: &mut Vec<ListEntry>, count: usize) {
    let ends =
        listings.iter().flat_map(|listing| [listing.fetched.front(), listing.fetched.back()]).flatten();
    let shared = shared_len(ends.map(|entry| entry.name.as_bytes()));
    let mut order = Vec::new();
    let head = |at: usize, position: usize| {
        let entry = listings[at].fetched.get(position)?;
        Some(Reverse((leading_bytes(&entry.name.as_bytes()[shared..]), entry.sort_key(), at, position)))
    };
    let mut heads = BinaryHeap::from_iter((0..listings.len()).filter_map(|at| head(at, 0)));
    let (mut missing, mut last_prefix) = (count - entries.len(), entries.last().and_then(common_prefix));
    while missing > 0
        && let Some(mut first) = heads.peek_mut()
    {
        let Reverse((_, _, at, position)) = *first;
        // A key belongs to one shard, so only a common prefix can come from several.
        let prefix = common_prefix(&listings[at].fetched[position]);
        let is_new = prefix.is_none() || prefix != last_prefix;
        order.push((at, is_new));
        (missing, last_prefix) = (missing - usize::from(is_new), prefix);
        match head(at, position + 1) {
            Some(next) => *first = next,
            None if listings[at].after.is_some() => break,
            None => drop(PeekMut::pop(first)),
        }
    }
    entries.reserve(order.len());
    for (at, is_new) in order {
        entries.extend(listings[at].fetched.pop_front().filter(|_| is_new));
    }
}

fn common_prefix(entry: &ListEntry) -> Option<&str> {
    matches!(entry.kind, ListEntryKind::Prefix).then_some(&entry.name)
}

/// How many bytes all the names begin with alike.
fn shared_len<'a>(mut names: impl Iterator<Item = &'a [u8]>) -> usize {
    let first = names.next().unwrap_or_default();
    names.fold(first.len(), |len, name| first[..len].iter().zip(name).take_while(|(a, b)| a == b).count())
}

/// The first 8 bytes as a number, which orders most names without a look at the rest.
fn leading_bytes(name: &[u8]) -> u64 {
    let padded = || std::array::from_fn(|at| name.get(at).copied().unwrap_or(0));
    u64::from_be_bytes(name.first_chunk().copied().unwrap_or_else(padded))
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
        if listing.fetched.is_empty() {
            listing.fetched = entries.into()
        } else {
            listing.fetched.extend(entries)
        }
    }
    Ok(())
}
