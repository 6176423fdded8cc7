//! ListParts and ListMultipartUploads.

use super::page::{self, MAX_PAGE_ENTRIES, Page};
use crate::catalog::Tenant;
use crate::catalog::policy::Action;
use crate::http::Response;
use crate::s3::authorization::{authorize_bucket, authorize_key};
use crate::s3::call::Call;
use crate::s3::error::{S3Error, invalid_argument};
use crate::s3::headers::{checksums, expiration};
use crate::s3::operations::multipart::upload_id;
use crate::s3::{encoding, xml};
use crate::schema::{ChecksumSpec, Initiator};
use crate::shard::objects::{ListEntryKind, ListKind, ListMarker, MarkerPosition};

/// Writes who began an upload. As at AWS, a user is named by its ARN. If the initiator is unknown, the
/// bucket's owner is shown.
fn write_initiator(
    xml: &mut xml::Writer,
    call: &Call<'_, '_>,
    initiator: Option<&Initiator>,
    owner: &Tenant,
) {
    xml.element("Initiator", |xml| match initiator {
        None => xml.identity(owner),
        Some(Initiator { tenant, user: Some(user) }) => {
            xml.text("ID", &format!("arn:aws:iam::{tenant}:user/{user}")).text("DisplayName", user);
        }
        Some(Initiator { tenant: id, user: None }) => {
            // The tenant may have been removed since the upload began.
            let tenant = call.tenant(*id).ok();
            xml.text("ID", &id.to_string())
                .optional("DisplayName", tenant.as_ref().map(|tenant| &tenant.name[..]));
        }
    });
}

fn describe_upload(xml: &mut xml::Writer, owner: &Tenant, spec: Option<ChecksumSpec>) {
    xml.tenant("Owner", owner).text("StorageClass", "STANDARD");
    checksums::write_spec(xml, spec);
}

pub async fn list_parts(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let ((name, bucket), query) = (authorize_key(&call, Action::ListMultipartUploadParts)?, call.query());
    let owner = call.tenant(bucket.owner)?;
    let id = upload_id(query)?;
    let limit = query.number("max-parts")?.unwrap_or(MAX_PAGE_ENTRIES).min(MAX_PAGE_ENTRIES);
    let marker = query.number("part-number-marker")?.unwrap_or(0);
    let (upload, mut parts) =
        call.store().list_parts(name, id, u16::try_from(marker).unwrap_or(u16::MAX), limit + 1).await?;
    let truncated = limit > 0 && parts.len() > limit;
    parts.truncate(limit);

    let key = call.target.bucket_and_key().1;
    let mut document = xml::Writer::new("ListPartsResult");
    document.text("Bucket", &bucket.name).text("Key", key).text("UploadId", &encoding::upload_id(id));
    write_initiator(&mut document, &call, upload.initiator.as_deref(), &owner);
    describe_upload(&mut document, &owner, upload.checksum);
    document
        .number("PartNumberMarker", marker)
        .number("NextPartNumberMarker", parts.last().map_or(0, |last| last.number));
    document.number("MaxParts", limit).flag("IsTruncated", truncated);
    for part in &parts {
        document.element("Part", |xml| {
            xml.number("PartNumber", part.number).time("LastModified", part.summary.modified);
            xml.etag(part.summary.etag).number("Size", part.summary.size);
            if let Some(checksum) = &part.checksum {
                checksums::write(xml, checksum);
            }
        });
    }
    Ok(document.into_body_of(expiration::add_upload_headers(Response::ok(), &bucket, key, upload.initiated)))
}

pub async fn list_multipart_uploads(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::ListBucketMultipartUploads)?;
    page::reserve_memory(&mut call, "max-uploads").await?;
    let query = call.query();
    let (key_marker, id_marker) =
        (query.get("key-marker").unwrap_or_default(), query.get("upload-id-marker").unwrap_or_default());
    let upload = (!key_marker.is_empty() && !id_marker.is_empty()).then(|| {
        encoding::parse_upload_id(id_marker)
            .ok_or_else(|| invalid_argument("upload-id-marker", id_marker, "must be an upload's id"))
    });
    let after =
        ListMarker { name: key_marker.into(), position: upload.transpose()?.map(MarkerPosition::Upload) };
    let page = Page::fetch(&call, bucket, ListKind::Uploads, "max-uploads", after).await?;

    let mut document = xml::Writer::new("ListMultipartUploadsResult");
    let next = page.last().map(|last| last.marker()).unwrap_or_default();
    document.text("Bucket", &page.bucket.name);
    for (element, name) in [("KeyMarker", key_marker), ("NextKeyMarker", &next.name), ("Prefix", page.prefix)]
    {
        page.write_name(&mut document, element, name);
    }
    let next_id = if let Some(MarkerPosition::Upload(id)) = next.position {
        encoding::upload_id(id)
    } else {
        String::new()
    };
    document.text("UploadIdMarker", id_marker).text("NextUploadIdMarker", &next_id);
    document.number("MaxUploads", page.limit);
    page.write(&mut document, |xml, entry, _| {
        let ListEntryKind::Upload { id, initiated, ref initiator } = entry.kind else { return };
        xml.element("Upload", |xml| {
            page.write_name(xml, "Key", &entry.name);
            xml.text("UploadId", &encoding::upload_id(id)).time("Initiated", initiated);
            write_initiator(xml, &call, initiator.as_deref(), &page.owner);
            describe_upload(xml, &page.owner, entry.checksum);
        });
    });
    Ok(document.into_body_of(Response::ok()))
}
