//! Buckets and objects, as the console lists them.

use std::rc::Rc;

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Console, Failure};
use crate::admin::reports;
use crate::admin::trail::Deed;
use crate::catalog::{Bucket, Tenant, Versioning};
use crate::http::{Exchange, Origin};
use crate::s3::{FolderPage, ObjectUrl, quoted_etag};
use crate::store::{ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery};

const PAGE: usize = 200;

#[derive(Deserialize)]
pub struct Listing {
    bucket: String,
    prefix: String,
    versions: bool,
    /// A marker, in a form that a browser's numbers can't round.
    after: Option<String>,
}

#[derive(Deserialize)]
pub struct Object {
    pub bucket: String,
    pub key: String,
    pub version: Option<String>,
}

impl Listing {
    pub(super) fn deed(&self) -> Deed {
        Deed::new("console list", json!({"bucket": self.bucket, "prefix": self.prefix}))
    }
}

impl Object {
    pub(super) fn located(&self) -> Result<ObjectUrl<'_>, String> {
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

fn entry_record(ListEntry { name, kind, .. }: &ListEntry) -> Value {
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
        "modified": modified.and_then(reports::time),
        "version": listed.map(|listed| listed.version.id.to_string()),
        "is_latest": listed.is_none_or(|listed| listed.is_latest),
    })
}

impl Console {
    /// The bucket and its owner.
    pub(super) fn bucket(&self, name: &str) -> Result<(Rc<Bucket>, Rc<Tenant>), String> {
        let snapshot = self.control.catalog.snapshot();
        let found =
            snapshot.bucket(name).and_then(|bucket| Some((bucket.clone(), snapshot.tenant(bucket.owner)?)));
        found.ok_or_else(|| format!("There is no bucket {name:?}."))
    }

    pub(super) async fn buckets(&self) -> Value {
        let usages = self.control.store.usage_by_bucket(None).await;
        let snapshot = self.control.catalog.snapshot();
        let record = |bucket: &Bucket| {
            let usage = usages.get(&bucket.id).copied().unwrap_or_default();
            json!({
                "name": bucket.name,
                "tenant": snapshot.tenant(bucket.owner).map(|tenant| tenant.name.clone()),
                "created": reports::time(bucket.created),
                "versioning": versioning_name(bucket.settings.versioning),
                "objects": usage.objects,
                "used_bytes": usage.bytes(),
            })
        };
        snapshot.buckets().map(record).collect()
    }

    pub(super) async fn list(
        &self,
        Listing { bucket, prefix, versions, after }: Listing,
        origin: Origin,
        exchange: &mut Exchange<'_>,
    ) -> Result<Value, Failure> {
        let (bucket, tenant) = self.bucket(&bucket)?;
        let folder =
            FolderPage { bucket: &bucket.name, prefix: &prefix, with_versions: versions, max_keys: PAGE };
        let checked = self.service.check_listing(&tenant, folder, origin, exchange);
        checked.map_err(|denial| Failure(StatusCode::FORBIDDEN, denial))?;

        let subject = if versions { ListKind::Versions { with_tags: false } } else { ListKind::Objects };
        let after = after.map_or(Ok(ListMarker::default()), |text| serde_json::from_str(&text));
        let after = after.map_err(|_| "That is not where a page ended.".to_owned())?;
        let query = ListQuery { kind: subject, bucket: bucket.id, prefix, delimiter: "/".into(), after };
        let page = self.control.store.list(query, PAGE).await.map_err(|error| error.to_string())?;
        let next =
            page.entries.last().filter(|_| page.truncated).map(|last| json!(last.marker()).to_string());
        Ok(
            json!({"entries": Vec::from_iter(page.entries.iter().map(entry_record)), "next": next, "versioning": versioning_name(bucket.settings.versioning)}),
        )
    }
}
