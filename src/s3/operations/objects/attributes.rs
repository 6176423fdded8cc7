//! GetObjectAttributes.

use crate::catalog::Access;
use crate::catalog::policy::Action;
use crate::http::{Response, parse_decimal};
use crate::s3::authorization::{
    AuthorizedVersion, Resource, authorize_read, evaluate_for_head, lookup_error,
};
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, access_denied, invalid_argument};
use crate::s3::headers::{checksums, tiering, versions};
use crate::s3::operations::listing::MAX_PAGE_ENTRIES;
use crate::s3::{encoding, xml};
use crate::store::{OpenObject, unwrap_customer_key};

const ATTRIBUTES_HEADER: &str = "x-amz-object-attributes";
const ATTRIBUTES: [&str; 5] = ["ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"];

pub async fn get_object_attributes(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let resource = Resource::of_request(&call)?;
    let AuthorizedVersion { version_ref, bucket } =
        authorize_read(&call, &resource, Action::GetObject).await?;
    let wanted: Vec<_> = call.request.list(ATTRIBUTES_HEADER).filter(|name| !name.is_empty()).collect();
    if wanted.is_empty() {
        return Err(Code::InvalidRequest.because(format!("The header {ATTRIBUTES_HEADER} is needed.")));
    }
    if let Some(unknown) = wanted.iter().find(|name| !ATTRIBUTES.map(str::as_bytes).contains(name)) {
        return Err(invalid_argument(
            ATTRIBUTES_HEADER,
            unknown,
            &format!("can name only {}", ATTRIBUTES.join(", ")),
        ));
    }
    let customer_key = call.customer_key()?;
    let object =
        call.store().open(version_ref).await.map_err(|error| lookup_error(&call, &resource, error))?;
    let (head, summary) = (&object.head, object.head.summary);
    // This operation shows nothing that a GET doesn't, so it needs no Allow of its own. An explicit Deny
    // still applies.
    if evaluate_for_head(&call, &resource, Action::GetObjectAttributes, head) == Access::ExplicitDeny {
        return Err(access_denied());
    }
    unwrap_customer_key(&head.attributes, customer_key.as_ref())?;

    let [etag, checksum, parts, class, size] = ATTRIBUTES.map(|name| wanted.contains(&name.as_bytes()));
    let mut document = xml::Writer::new("GetObjectAttributesResponse");
    if etag {
        let mut text = Vec::new();
        encoding::write_etag(summary.etag, &mut text);
        document.text("ETag", &String::from_utf8_lossy(&text));
    }
    if let Some(checksum) = head.checksum.as_ref().filter(|_| checksum) {
        document.element("Checksum", |xml| {
            checksums::write(xml, &checksum.value)
                .text("ChecksumType", checksums::type_name(checksum.composite));
        });
    }
    if parts && summary.etag.parts > 0 {
        write_parts(&call, &object, &mut document).await?;
    }
    document.optional("StorageClass", class.then(|| tiering::storage_class(&summary)));
    if size {
        document.number("ObjectSize", summary.size);
    }
    let response = Response::ok().date("Last-Modified", summary.modified.seconds());
    Ok(document.into_body_of(versions::add_header(response, versions::ID, &bucket, head.version.id)))
}

async fn write_parts(
    call: &Call<'_, '_>,
    object: &OpenObject,
    document: &mut xml::Writer,
) -> Result<(), S3Error> {
    let number = |name| {
        let parse =
            |text| parse_decimal(text).ok_or_else(|| invalid_argument(name, text, "must be a whole number"));
        call.request.header(name).map(parse).transpose().map(|number| number.map(|number| number as usize))
    };
    let marker = number("x-amz-part-number-marker")?.unwrap_or(0);
    let limit = number("x-amz-max-parts")?.unwrap_or(MAX_PAGE_ENTRIES).min(MAX_PAGE_ENTRIES);
    let mut parts = object.parts_after(marker, limit + 1).await?;
    let truncated = limit > 0 && parts.len() > limit;
    parts.truncate(limit);
    document.element("ObjectParts", |xml| {
        xml.number("PartsCount", object.head.summary.etag.parts).number("PartNumberMarker", marker);
        xml.number("NextPartNumberMarker", parts.last().map_or(0, |last| last.number));
        xml.number("MaxParts", limit).flag("IsTruncated", truncated);
        for part in &parts {
            xml.element("Part", |xml| {
                xml.number("PartNumber", part.number).number("Size", part.summary.size);
                if let Some(checksum) = &part.checksum {
                    checksums::write(xml, checksum);
                }
            });
        }
    });
    Ok(())
}
