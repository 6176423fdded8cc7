//! ListObjects and ListObjectsV2.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

use super::page::{self, Page};
use crate::catalog::policy::Action;
use crate::http::Response;
use crate::s3::authorization::authorize_bucket;
use crate::s3::call::Call;
use crate::s3::error::{S3Error, invalid_argument};
use crate::s3::headers::{checksums, tiering};
use crate::s3::{encoding, xml};
use crate::shard::objects::{ListEntryKind, ListKind, ListMarker};

pub async fn list_objects(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::ListBucket)?;
    page::reserve_memory(&mut call, "max-keys").await?;
    let marker = call.query().get("marker").unwrap_or_default();
    let page = Page::fetch(&call, bucket, ListKind::Objects, "max-keys", ListMarker::after(marker)).await?;

    let mut document = begin_document(&page);
    // Clients don't URL-decode `<Prefix>` in this version of the listing, so it is encoded only if XML can't
    // carry it.
    if page.prefix.bytes().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()) {
        page.write_name(&mut document, "Prefix", page.prefix);
    } else {
        document.text("Prefix", page.prefix);
    }
    page.write_name(&mut document, "Marker", marker);
    // Without a delimiter there is no `<NextMarker>`: the client continues from the last key.
    if let Some(last) = page.last().filter(|_| !page.delimiter.is_empty()) {
        page.write_name(&mut document, "NextMarker", &last.name);
    }
    Ok(finish_document(document, &page, true))
}

pub async fn list_objects_v2(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::ListBucket)?;
    page::reserve_memory(&mut call, "max-keys").await?;
    let query = call.query();
    if let Some(other) = query.get("list-type").filter(|&version| version != "2") {
        return Err(invalid_argument("list-type", other, "must be 2"));
    }
    let (token, start_after) = (query.get("continuation-token"), query.get("start-after"));
    let name = match token.filter(|token| !token.is_empty()) {
        Some(token) => {
            let name = BASE64_URL_SAFE_NO_PAD
                .decode(encoding::parse_continuation_token(token))
                .ok()
                .and_then(|name| String::from_utf8(name).ok());
            name.ok_or_else(|| {
                invalid_argument("continuation-token", token, "must be one that a listing gave")
            })?
        }
        None => start_after.unwrap_or_default().into(),
    };
    let page = Page::fetch(&call, bucket, ListKind::Objects, "max-keys", ListMarker::after(name)).await?;

    let mut document = begin_document(&page);
    page.write_name(&mut document, "Prefix", page.prefix);
    let next =
        page.last().map(|last| encoding::continuation_token(&BASE64_URL_SAFE_NO_PAD.encode(&last.name)));
    document
        .number("KeyCount", page.listing.entries.len())
        .optional("ContinuationToken", token)
        .optional("NextContinuationToken", next.as_deref());
    if let Some(start_after) = start_after {
        page.write_name(&mut document, "StartAfter", start_after);
    }
    Ok(finish_document(
        document,
        &page,
        query.get("fetch-owner").is_some_and(|fetch| fetch.eq_ignore_ascii_case("true")),
    ))
}

fn begin_document(page: &Page<'_>) -> xml::Writer {
    let mut document = xml::Writer::new("ListBucketResult");
    document.text("Name", &page.bucket.name);
    document.number("MaxKeys", page.limit);
    document
}

fn finish_document(mut document: xml::Writer, page: &Page<'_>, with_owner: bool) -> Response {
    let owner = xml::Writer::fragment(|xml| {
        if with_owner {
            xml.tenant("Owner", &page.owner);
        }
    });
    page.write(&mut document, |xml, entry, details| {
        let ListEntryKind::Object(summary) = &entry.kind else { return };
        xml.element("Contents", |xml| {
            page.write_name(xml, "Key", &entry.name);
            xml.time("LastModified", summary.modified).etag(summary.etag).number("Size", summary.size);
            checksums::write_spec(xml, entry.checksum);
            xml.insert(&owner);
            xml.insert(details);
            xml.constant("StorageClass", tiering::storage_class(summary));
        });
    });
    document.into_body_of(Response::ok())
}
