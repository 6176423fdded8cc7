//! ListObjectVersions.

use super::page::{self, Page};
use crate::catalog::policy::Action;
use crate::http::Response;
use crate::s3::authorization::authorize_bucket;
use crate::s3::call::Call;
use crate::s3::error::{S3Error, invalid_argument};
use crate::s3::headers::{checksums, tiering, versions};
use crate::s3::xml;
use crate::schema::{ObjectName, Version, VersionId};
use crate::shard::objects::{ListEntryKind, ListKind, ListMarker};

const ID_MARKER: &str = "version-id-marker";

/// Builds `NextVersionIdMarker`. The marker contains the version's sequence number, so that the listing can
/// continue from there even if the client deletes the version first.
fn id_marker(version: Version) -> String {
    match version.id {
        VersionId::Unique { salt, .. } => VersionId::Unique { sequence: version.sequence, salt }.to_string(),
        VersionId::Null => version.id.to_string(),
    }
}

pub async fn list_object_versions(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::ListBucketVersions)?;
    page::reserve_memory(&mut call, "max-keys").await?;
    let query = call.query();
    let (key_marker, id) =
        (query.get("key-marker").unwrap_or_default(), query.get(ID_MARKER).unwrap_or_default());
    let after = match (key_marker, id) {
        (_, "") => ListMarker::after(key_marker),
        ("", _) => return Err(invalid_argument(ID_MARKER, id, "needs a key-marker")),
        _ => {
            let name = ObjectName { bucket: bucket.id, key: key_marker.into() };
            call.store().marker_after(name, versions::parse_id(ID_MARKER, id)?).await?
        }
    };
    let page = Page::fetch(&call, bucket, ListKind::Versions { with_tags: false }, "max-keys", after).await?;

    let mut document = xml::Writer::new("ListVersionsResult");
    document.text("Name", &page.bucket.name);
    page.write_name(&mut document, "Prefix", page.prefix);
    page.write_name(&mut document, "KeyMarker", key_marker);
    document.text("VersionIdMarker", id);
    if let Some(last) = page.last() {
        page.write_name(&mut document, "NextKeyMarker", &last.name);
        if let ListEntryKind::Version(listed) = &last.kind {
            document.text("NextVersionIdMarker", &id_marker(listed.version));
        }
    }
    document.number("MaxKeys", page.limit);
    let owner = xml::Writer::fragment(|xml| {
        xml.tenant("Owner", &page.owner);
    });
    page.write(&mut document, |xml, entry, details| {
        let ListEntryKind::Version(listed) = &entry.kind else { return };
        xml.element(if listed.object.is_some() { "Version" } else { "DeleteMarker" }, |xml| {
            page.write_name(xml, "Key", &entry.name);
            xml.text("VersionId", &listed.version.id.to_string()).flag("IsLatest", listed.is_latest);
            xml.time("LastModified", listed.modified);
            if let Some(summary) = listed.object {
                xml.etag(summary.etag)
                    .number("Size", summary.size)
                    .text("StorageClass", tiering::storage_class(&summary));
            }
            checksums::write_spec(xml, entry.checksum);
            xml.insert(&owner);
            xml.insert(details);
        });
    });
    Ok(document.into_body_of(Response::ok()))
}
