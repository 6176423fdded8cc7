//! Buckets and objects, as the console lists them.

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::response::Failure;
use super::state::Console;
use crate::admin::control::AuditRecord;
use crate::admin::status::rfc3339;
use crate::catalog::{Bucket, Versioning};
use crate::http::{Exchange, Origin};
use crate::s3::{FolderPage, ObjectUrl, quoted_etag};
use crate::shard::objects::{ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery};

const PAGE_SIZE: usize = 200;

/// The browser's request for one page of a folder's listing.
#[derive(Deserialize)]
pub struct Listing {
    bucket: String,
    prefix: String,
    versions: bool,
    /// Where the last page ended: a `ListMarker` as JSON text. It is a string so that the browser can't round
    /// the large integers in it.
    after: Option<String>,
}

/// An object, or one version of it, as the browser names it.
#[derive(Deserialize)]
pub struct Object {
    pub bucket: String,
    pub key: String,
    pub version: Option<String>,
}

impl Listing {
    pub(super) fn audit_record(&self) -> AuditRecord {
        AuditRecord::new("console list", json!({"bucket": self.bucket, "prefix": self.prefix}))
    }
}

impl Object {
    pub(super) fn url(&self) -> Result<ObjectUrl<'_>, String> {
        if self.key.is_empty() {
            return Err("An object needs a key.".into());
        }
        let version = self.version.as_deref().map(str::parse).transpose();
        let version = version.map_err(|cause| format!("The version {cause}."))?;
        Ok(ObjectUrl { bucket: &self.bucket, key: &self.key, version })
    }
}

pub fn versioning_name(versioning: Versioning) -> &'static str {
    match versioning {
        Versioning::Never => "never",
        Versioning::Enabled => "enabled",
        Versioning::Suspended => "suspended",
    }
}

fn entry_json(ListEntry { name, kind, .. }: &ListEntry) -> Value {
    let (kind, summary, listed) = match kind {
        ListEntryKind::Object(summary) => ("object", Some(*summary), None),
        ListEntryKind::Version(listed) if listed.object.is_some() => ("object", listed.object, Some(listed)),
        ListEntryKind::Version(listed) => ("marker", None, Some(listed)),
        ListEntryKind::Prefix | ListEntryKind::Upload { .. } => ("prefix", None, None),
    };
    let modified = listed.map(|listed| listed.modified).or(summary.map(|summary| summary.modified));
    json!({
        "key": name,
        "kind": kind,
        "size_bytes": summary.map(|summary| summary.size),
        "etag": summary.map(|summary| quoted_etag(summary.etag)),
        "modified": modified.and_then(rfc3339),
        "version": listed.map(|listed| listed.version.id.to_string()),
        "is_latest": listed.is_none_or(|listed| listed.is_latest),
    })
}

pub async fn buckets(console: &Console) -> Value {
    let usages = console.context().store.usage_by_bucket(None).await;
    let snapshot = console.context().catalog.snapshot();
    let to_json = |bucket: &Bucket| {
        let usage = usages.get(&bucket.id).copied().unwrap_or_default();
        json!({
            "name": bucket.name,
            "tenant": snapshot.tenant(bucket.owner).map(|tenant| tenant.name.clone()),
            "created": rfc3339(bucket.created),
            "versioning": versioning_name(bucket.settings.versioning),
            "objects": usage.objects,
            "used_bytes": usage.bytes(),
        })
    };
    snapshot.buckets().map(to_json).collect()
}

pub async fn list(
    console: &Console,
    Listing { bucket, prefix, versions, after }: Listing,
    origin: Origin,
    exchange: &mut Exchange<'_>,
) -> Result<Value, Failure> {
    let (bucket, tenant) = console.bucket(&bucket)?;
    let folder =
        FolderPage { bucket: &bucket.name, prefix: &prefix, with_versions: versions, max_keys: PAGE_SIZE };
    let checked = console.service.check_listing(&tenant, folder, origin, exchange);
    checked.map_err(|denial| Failure(StatusCode::FORBIDDEN, denial))?;

    let kind = if versions { ListKind::Versions { with_tags: false } } else { ListKind::Objects };
    let after = after.map_or(Ok(ListMarker::default()), |text| serde_json::from_str(&text));
    let after = after.map_err(|_| "That is not where a page ended.".to_owned())?;
    let query = ListQuery { kind, bucket: bucket.id, prefix, delimiter: "/".into(), after };
    let page = console.context().store.list(query, PAGE_SIZE).await.map_err(|error| error.to_string())?;
    let next = page.entries.last().filter(|_| page.truncated).map(|last| json!(last.marker()).to_string());
    Ok(
        json!({"entries": Vec::from_iter(page.entries.iter().map(entry_json)), "next": next, "versioning": versioning_name(bucket.settings.versioning)}),
    )
}
