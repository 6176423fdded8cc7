//! What a listing shows of each object only on request: AWS's `RestoreStatus`, and MinIO's metadata and tags.
//!
//! These need each object's head, and perhaps a request to its cloud pool. So a page that would grow large or
//! take long ends early, and the client asks for the next one.

use crate::catalog::policy::Action;
use crate::catalog::{Access, Bucket, Tags};
use crate::remote::ArchiveState;
use crate::runtime::{clock, join_all, yield_now};
use crate::s3::authorization::{PerKeyAccess, evaluate_for_head, precheck};
use crate::s3::call::Call;
use crate::s3::error::{S3Error, invalid_argument};
use crate::s3::headers::{encryption, metadata, tiering};
use crate::s3::uri::{escape, parameters};
use crate::s3::xml::{Fragment, Writer};
use crate::schema::{EncryptionKind, Head, ObjectName};
use crate::shard::StoreError;
use crate::shard::objects::{ListEntry, ListEntryKind, VersionRef};
use crate::store::Listing;

const OPTIONAL_ATTRIBUTES: &str = "x-amz-optional-object-attributes";
const CONCURRENT_LOOKUPS: usize = 16;
/// A page ends once its details exceed this. A full page of 1,000 objects could have 32 MiB of metadata.
const MAX_DETAILS_BYTES: usize = 1 << 20;
/// The memory for a page's details, and for the heads that are being looked up.
pub const MAX_MEMORY: usize = 2 * MAX_DETAILS_BYTES + CONCURRENT_LOOKUPS * (64 << 10);

/// Which details a listing asks for.
pub struct Details {
    restore_status: bool,
    /// `None` if metadata isn't requested, or if the caller may read no object of the bucket.
    metadata: Option<PerKeyAccess>,
}

impl Details {
    /// Returns `None` for a listing that asks for no details.
    pub fn from_request(call: &Call<'_, '_>) -> Result<Option<Self>, S3Error> {
        let mut restore_status = false;
        for name in call.request.list(OPTIONAL_ATTRIBUTES).filter(|name| !name.is_empty()) {
            if name != b"RestoreStatus" {
                return Err(invalid_argument(OPTIONAL_ATTRIBUTES, name, "can name only RestoreStatus"));
            }
            restore_status = true;
        }
        let metadata = parameters::asks_for_metadata(call.query())
            .then(|| precheck(call, Action::GetObject).ok())
            .flatten();
        Ok((restore_status || metadata.is_some()).then_some(Self { restore_status, metadata }))
    }

    /// Returns the XML to add to each entry. If the page grows too large or takes too long, the remaining
    /// entries are removed from `listing`, which is marked as truncated.
    pub async fn fetch(
        &self,
        call: &Call<'_, '_>,
        bucket: &Bucket,
        listing: &mut Listing,
    ) -> Result<Vec<Fragment>, S3Error> {
        let deadline = clock::now() + call.keep_alive_interval();
        let (mut fragments, mut bytes) = (Vec::new(), 0);
        for entries in listing.entries.chunks(CONCURRENT_LOOKUPS) {
            for fragment in
                join_all(entries.iter().map(|entry| self.fetch_for_entry(call, bucket, entry))).await
            {
                let fragment = fragment?;
                bytes += fragment.size();
                fragments.push(fragment);
            }
            if bytes > MAX_DETAILS_BYTES || clock::now() > deadline {
                break;
            }
            // Evaluating a large policy for each key must not keep the core from its other work.
            yield_now().await;
        }
        listing.truncated |= fragments.len() < listing.entries.len();
        listing.entries.truncate(fragments.len());
        Ok(fragments)
    }

    async fn fetch_for_entry(
        &self,
        call: &Call<'_, '_>,
        bucket: &Bucket,
        entry: &ListEntry,
    ) -> Result<Fragment, S3Error> {
        let (summary, version) = match &entry.kind {
            ListEntryKind::Object(summary) => (Some(*summary), None),
            ListEntryKind::Version(listed) => (listed.object, Some(listed.version.id)),
            ListEntryKind::Prefix | ListEntryKind::Upload { .. } => (None, None),
        };
        if !summary.is_some_and(|summary| summary.is_in_pool || self.metadata.is_some()) {
            return Ok(Fragment::default());
        }
        let name = ObjectName { bucket: bucket.id, key: entry.name.clone() };
        let head = match call.store().head(VersionRef { version, ..name.into() }).await {
            Err(StoreError::NoSuchKey | StoreError::NoSuchVersion | StoreError::DeleteMarker(_)) => {
                return Ok(Fragment::default());
            }
            found => found?,
        };
        // If the cloud pool doesn't answer, the listing fails. Without a `RestoreStatus`, Trino would take
        // the object for archived and silently skip it.
        let archive_state = match self.restore_status && head.summary.is_in_pool {
            true => Some(tiering::archive_state(call.store(), &head).await?),
            false => None,
        };
        let (path, version) = ([&bucket.name, "/", &entry.name].concat(), version.map(|id| id.to_string()));
        let is_allowed = |action| {
            let resource = self.metadata.as_ref().map(|keys| keys.resource(&path, version.as_deref()));
            resource
                .is_some_and(|resource| evaluate_for_head(call, &resource, action, &head) == Access::Allowed)
        };
        Ok(Writer::fragment(|xml| {
            archive_state.into_iter().for_each(|archive_state| write_restore_status(xml, archive_state));
            if is_allowed(Action::GetObject) {
                xml.element("UserMetadata", |xml| write_metadata(xml, &head));
                if !head.attributes.tags.is_empty() && is_allowed(Action::GetObjectTagging) {
                    xml.text("UserTags", &as_query(&head.attributes.tags));
                }
            }
        }))
    }
}

fn write_restore_status(xml: &mut Writer, archive_state: ArchiveState) {
    let until = tiering::readable_until(archive_state);
    if archive_state != ArchiveState::Archived {
        xml.element("RestoreStatus", |xml| {
            xml.flag("IsRestoreInProgress", until.is_none());
            if let Some(until) = until {
                xml.time("RestoreExpiryDate", until);
            }
        });
    }
}

/// Writes each stored header as an element. Names are capitalized as MinIO does it, because its clients look
/// them up by their exact spelling.
fn write_metadata(xml: &mut Writer, head: &Head) {
    match head.attributes.encryption() {
        // A HEAD shows the metadata of an SSE-C object only to a caller who has the key, so a listing shows
        // none.
        Some(EncryptionKind::Customer) => {
            xml.constant(&capitalized(encryption::CUSTOMER_ALGORITHM), "AES256");
            return;
        }
        Some(EncryptionKind::Requested) => _ = xml.constant(&capitalized(encryption::SERVER_SIDE), "AES256"),
        None | Some(EncryptionKind::NodeWide) => {}
    }
    let properties = &head.attributes.properties;
    if properties.get("Content-Type").is_none() {
        xml.constant("content-type", metadata::DEFAULT_TYPE);
    }
    // A header's name may contain characters, such as `&`, that an element's name can't. Such a header is
    // omitted.
    let fits_xml =
        |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    for (name, value) in properties.iter().filter(|(name, _)| fits_xml(name)) {
        let name =
            if metadata::is_content_header(name) { name.to_ascii_lowercase() } else { capitalized(name) };
        xml.text(&name, &String::from_utf8_lossy(value));
    }
}

/// `x-amz-meta-a` becomes `X-Amz-Meta-A`.
fn capitalized(name: &str) -> String {
    let previous = std::iter::once('-').chain(name.chars());
    name.chars()
        .zip(previous)
        .map(|(character, previous)| if previous == '-' { character.to_ascii_uppercase() } else { character })
        .collect()
}

fn as_query(tags: &Tags) -> String {
    let pair =
        |(key, value)| [escape::IN_PARAMETER.escape(key), escape::IN_PARAMETER.escape(value)].join(&b'=');
    String::from_utf8_lossy(&Vec::from_iter(tags.iter().map(pair)).join(&b'&')).into()
}
