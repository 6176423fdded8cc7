//! One page of a listing of objects, versions or uploads: its parameters, its entries, and the XML that they
//! share.

use std::rc::Rc;

use super::optional_fields::{self, Details};
use crate::catalog::{Bucket, Tenant};
use crate::s3::call::Call;
use crate::s3::error::{S3Error, invalid_argument};
use crate::s3::uri::MAX_KEY_BYTES;
use crate::s3::xml;
use crate::shard::objects::{ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery};
use crate::store::Listing;

pub const MAX_PAGE_ENTRIES: usize = 1000;
/// The size of an entry's XML without its key, for reserving the document's memory.
const TYPICAL_ENTRY_BYTES: usize = 320;
/// The most that an entry takes without its key, as XML or as a `ListEntry`.
const MAX_ENTRY_BYTES: usize = 512;

/// Waits for the memory of a page of the longest keys. Call it before [`Page::fetch`], with the same `limit`.
pub async fn reserve_memory(call: &mut Call<'_, '_>, limit: &str) -> Result<(), S3Error> {
    // An invalid parameter is reported later, in its turn.
    let limit = page_size(call, limit).unwrap_or(0);
    let has_details = Details::from_request(call).is_ok_and(|details| details.is_some());
    let entries = call.store().entries_fetched(limit) * (MAX_ENTRY_BYTES + MAX_KEY_BYTES);
    call.reserve_memory(entries + if has_details { optional_fields::MAX_MEMORY } else { 0 }).await
}

fn page_size(call: &Call<'_, '_>, parameter: &str) -> Result<usize, S3Error> {
    Ok(call.query().number(parameter)?.unwrap_or(MAX_PAGE_ENTRIES).min(MAX_PAGE_ENTRIES))
}

/// Escaping can make a key six times as long. If the page then needs more memory than is free, this ends it
/// early, and the client asks for the next one.
fn fit_into_memory(call: &Call<'_, '_>, listing: &mut Listing, details: &[xml::Fragment], url_encoded: bool) {
    let reserved = call.admission.reserved();
    let details: usize = details.iter().map(xml::Fragment::size).sum();
    let names: usize = listing.entries.iter().map(|entry| entry.name.len()).sum();
    if details + listing.entries.len() * MAX_ENTRY_BYTES + names * xml::MAX_ESCAPED_BYTES <= reserved {
        return;
    }
    let (mut bytes, mut fitting) = (details, 0);
    for entry in &listing.entries {
        bytes += MAX_ENTRY_BYTES + xml::escaped_len(&entry.name, url_encoded);
        fitting += usize::from(bytes <= reserved);
    }
    if bytes > reserved && call.admission.try_reserve(bytes).is_err() {
        listing.truncated |= fitting.max(1) < listing.entries.len();
        listing.entries.truncate(fitting.max(1));
    }
}

pub struct Page<'a> {
    pub bucket: Rc<Bucket>,
    pub owner: Rc<Tenant>,
    pub limit: usize,
    pub prefix: &'a str,
    pub delimiter: &'a str,
    pub listing: Listing,
    /// The requested details of each entry. Empty if none were requested.
    details: Vec<xml::Fragment>,
    url_encoded: bool,
}

impl<'a> Page<'a> {
    /// Parses the listing's parameters, and fetches the entries after `after`. `limit` is the name of the
    /// parameter that limits the page, such as `max-keys`.
    pub async fn fetch(
        call: &'a Call<'_, '_>,
        bucket: Rc<Bucket>,
        kind: ListKind,
        limit: &str,
        after: ListMarker,
    ) -> Result<Self, S3Error> {
        let query = call.query();
        let url_encoded = match query.get("encoding-type") {
            None | Some("") => false,
            Some(encoding) if encoding.eq_ignore_ascii_case("url") => true,
            Some(other) => return Err(invalid_argument("encoding-type", other, "must be url")),
        };
        let limit = page_size(call, limit)?;
        let (prefix, delimiter) =
            (query.get("prefix").unwrap_or_default(), query.get("delimiter").unwrap_or_default());
        let query =
            ListQuery { kind, bucket: bucket.id, prefix: prefix.into(), delimiter: delimiter.into(), after };
        let details = if kind == ListKind::Uploads { None } else { Details::from_request(call)? };
        let mut listing = match limit {
            0 => Listing { entries: Vec::new(), truncated: false },
            _ => call.store().list(query, limit).await?,
        };
        let details = match details {
            Some(details) => Box::pin(details.fetch(call, &bucket, &mut listing)).await?,
            None => Vec::new(),
        };
        fit_into_memory(call, &mut listing, &details, url_encoded);
        Ok(Self {
            owner: call.tenant(bucket.owner)?,
            bucket,
            limit,
            prefix,
            delimiter,
            listing,
            details,
            url_encoded,
        })
    }

    /// The entry after which the next page begins. `None` if this is the last page.
    pub fn last(&self) -> Option<&ListEntry> {
        self.listing.entries.last().filter(|_| self.listing.truncated)
    }

    /// Writes a key or a prefix, URL-encoded if the client asked for that. Clients do so because XML can't
    /// carry every character.
    #[inline]
    pub fn write_name(&self, xml: &mut xml::Writer, element: &str, name: &str) {
        xml.element(element, |xml| match self.url_encoded {
            true => xml.url_encoded(name),
            false => xml.characters(name),
        });
    }

    /// Writes the rest of the page, after its markers. It calls `entry` for each entry that is not a common
    /// prefix, with that entry's details, and then writes the common prefixes itself.
    pub fn write(&self, xml: &mut xml::Writer, entry: impl Fn(&mut xml::Writer, &ListEntry, &xml::Fragment)) {
        if !self.delimiter.is_empty() {
            self.write_name(xml, "Delimiter", self.delimiter);
        }
        xml.optional("EncodingType", self.url_encoded.then_some("url"))
            .flag("IsTruncated", self.listing.truncated);
        xml.reserve(self.listing.entries.iter().map(|entry| TYPICAL_ENTRY_BYTES + entry.name.len()).sum());
        let is_prefix = |entry: &&ListEntry| matches!(entry.kind, ListEntryKind::Prefix);
        let no_details = xml::Fragment::default();
        for (at, listed) in self.listing.entries.iter().enumerate().filter(|(_, listed)| !is_prefix(listed)) {
            entry(xml, listed, self.details.get(at).unwrap_or(&no_details));
        }
        for prefix in self.listing.entries.iter().filter(is_prefix) {
            xml.element("CommonPrefixes", |xml| self.write_name(xml, "Prefix", &prefix.name));
        }
    }
}
