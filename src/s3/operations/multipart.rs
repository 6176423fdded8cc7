//! CreateMultipartUpload, UploadPart, CompleteMultipartUpload and AbortMultipartUpload.

use super::object_write::{ObjectWrite, receive_body};
use crate::catalog::policy::Action;
use crate::cipher::WrappingKey;
use crate::digest::ChecksumAlgorithm;
use crate::http::{Request, Response, parse_decimal};
use crate::runtime::clock;
use crate::s3::authorization::{AuthorizedWrite, authorize_key, authorize_upload};
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, invalid_argument};
use crate::s3::headers::{checksums, encryption, expiration, metadata, object_lock, tags, versions};
use crate::s3::uri::Query;
use crate::s3::{encoding, xml};
use crate::schema::{ChecksumSpec, DataId, EncryptionKind, Initiator, ObjectName, Upload, UploadReceipt};
use crate::shard::StoreError;
use crate::shard::multipart::{CompletedPart, Completion};
use crate::store::unwrap_customer_key;

const MAX_PART_NUMBER: u16 = 10_000;
pub const MAX_PART_BYTES: u64 = 5 << 30;
const CHECKSUM_TYPE: &str = "x-amz-checksum-type";
const OBJECT_SIZE: &str = "x-amz-mp-object-size";

fn parse_part_number(name: &str, text: &str) -> Result<u16, S3Error> {
    let number = text.trim().parse().ok().filter(|number| (1..=MAX_PART_NUMBER).contains(number));
    number.ok_or_else(|| invalid_argument(name, text, "must be a whole number from 1 to 10000"))
}

/// The `partNumber` parameter, if the query has one.
pub fn part_number(query: &Query) -> Result<Option<u16>, S3Error> {
    query.get("partNumber").map(|text| parse_part_number("partNumber", text)).transpose()
}

/// The `uploadId` parameter. A malformed id gets `NoSuchUpload`.
pub fn upload_id(query: &Query) -> Result<DataId, S3Error> {
    Ok(query.get("uploadId").and_then(encoding::parse_upload_id).ok_or(StoreError::NoSuchUpload)?)
}

/// Parses the algorithm and type of the checksum that a new upload asks for.
fn checksum_spec(request: &Request) -> Result<Option<ChecksumSpec>, S3Error> {
    let invalid = |cause: &str| Err(Code::InvalidRequest.because(format!("x-amz-checksum-type {cause}.")));
    let algorithm = request.header("x-amz-checksum-algorithm").map(checksums::parse_algorithm).transpose()?;
    let kind = request.header(CHECKSUM_TYPE).map(<[u8]>::to_ascii_uppercase);
    let (algorithm, composite) = match (algorithm, kind.as_deref()) {
        (None, None) => return Ok(None),
        (None, Some(_)) => return invalid("needs x-amz-checksum-algorithm"),
        (Some(ChecksumAlgorithm::Crc64Nvme), Some(b"COMPOSITE")) => {
            return invalid("must be FULL_OBJECT for CRC64NVME");
        }
        (Some(algorithm), None | Some(b"COMPOSITE")) => {
            (algorithm, algorithm != ChecksumAlgorithm::Crc64Nvme)
        }
        (Some(algorithm), Some(b"FULL_OBJECT")) if algorithm.is_crc() => (algorithm, false),
        (Some(_), Some(_)) => return invalid("must be COMPOSITE or, for a CRC, FULL_OBJECT"),
    };
    Ok(Some(ChecksumSpec { algorithm, composite }))
}

pub async fn create_multipart_upload(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let ObjectWrite { name, bucket, attributes, .. } =
        ObjectWrite::authorize(&call, tags::from_header(call.request)?).await?;
    let spec = checksum_spec(call.request)?;
    let response = expiration::add_upload_headers(Response::ok(), &bucket, &name.key, clock::wall());
    let mut response = encryption::add_headers(response, &attributes, call.request);
    if let Some(spec) = spec {
        response = response
            .header("x-amz-checksum-algorithm", spec.algorithm.name())
            .header(CHECKSUM_TYPE, checksums::type_name(spec.composite));
    }
    let initiator = call.caller.as_ref().map(|caller| {
        Box::new(Initiator {
            tenant: caller.tenant,
            user: caller.user.as_ref().map(|user| user.name.clone()),
        })
    });
    let id = call.store().create_upload(name, attributes, spec, initiator).await?;

    let (bucket, key) = call.target.bucket_and_key();
    let mut document = xml::Writer::new("InitiateMultipartUploadResult");
    document.text("Bucket", bucket).text("Key", key).text("UploadId", &encoding::upload_id(id));
    Ok(document.into_body_of(response))
}

/// Checks the encryption, tag and lock headers of a part or a completion. They may repeat what the upload was
/// created with, but it is too late to change that.
fn check_repeated_headers(request: &Request, Upload { attributes, .. }: &Upload) -> Result<(), S3Error> {
    let tags = tags::from_header(request)?;
    let differs = (request.header(encryption::SERVER_SIDE).is_some()
        && attributes.encryption() != Some(EncryptionKind::Requested))
        || (!tags.is_empty() && tags != attributes.tags)
        || (object_lock::has_headers(request) && object_lock::from_headers(request)? != attributes.lock);
    if differs {
        return Err(Code::InvalidRequest
            .because("Encryption, tags and locks must be asked for when the upload is created."));
    }
    Ok(())
}

/// An authorized write of one part, with the upload that it belongs to.
pub struct AuthorizedPart {
    pub name: ObjectName,
    pub id: DataId,
    pub number: u16,
    pub upload: Upload,
    pub customer_key: Option<WrappingKey>,
}

/// Authorizes an UploadPart or an UploadPartCopy, and checks its headers against the upload.
pub async fn authorize_part(
    call: &Call<'_, '_>,
    copy_source: Option<&str>,
) -> Result<AuthorizedPart, S3Error> {
    let (AuthorizedWrite { name, .. }, id, upload) =
        authorize_upload(call, upload_id(call.query()), copy_source).await?;
    let number = parse_part_number("partNumber", call.query().get("partNumber").unwrap_or_default())?;
    let (upload, customer_key) = (upload.ok_or(StoreError::NoSuchUpload)?, call.customer_key()?);
    check_repeated_headers(call.request, &upload)?;
    Ok(AuthorizedPart { name, id, number, upload, customer_key })
}

pub async fn upload_part(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let AuthorizedPart { name, id, number, upload, customer_key } = authorize_part(&call, None).await?;
    let expected = ExpectedBody::new(call.request, call.query())?
        .with_max_size(MAX_PART_BYTES)
        .with_algorithm(upload.checksum.map(|spec| spec.algorithm))?;
    let (received, checksum) =
        receive_body(&mut call, &name, &upload.attributes, customer_key.as_ref(), expected).await?;
    let part = call.store().put_part(name, id, number, received, checksum).await?;

    let response = encryption::add_headers(Response::ok(), &upload.attributes, call.request);
    Ok(metadata::add_etag(checksums::add_header(response, part.checksum.as_ref()), part.summary.etag))
}

fn parse_completed_part(part: &xml::Element) -> Result<CompletedPart, S3Error> {
    let number = parse_part_number("PartNumber", part.required_text("PartNumber")?)?;
    let invalid = || StoreError::InvalidPart(number);
    let etag = encoding::parse_etag(part.required_text("ETag")?.trim().as_bytes())
        .filter(|etag| etag.parts == 0)
        .ok_or_else(invalid)?;
    let checksum = ChecksumAlgorithm::ALL.into_iter().find_map(|algorithm| {
        let text =
            part.text_of(checksums::names(algorithm).1).map(str::trim).filter(|text| !text.is_empty())?;
        Some(checksums::decode(algorithm, text.as_bytes()).map_err(|_| invalid()))
    });
    Ok(CompletedPart { number, md5: etag.md5, checksum: checksum.transpose()? })
}

/// Parses the parts of a `<CompleteMultipartUpload>`, which must be in ascending order.
fn parse_completed_parts(listed: xml::Element) -> Result<Vec<CompletedPart>, S3Error> {
    let mut parts = listed.children_named("Part").map(parse_completed_part).collect::<Result<Vec<_>, _>>()?;
    if parts.is_empty() {
        return Err(xml::malformed("it must name at least one part"));
    }
    if !parts.is_sorted_by(|a, b| a.number <= b.number) {
        return Err(Code::InvalidPartOrder.because("The parts must be in ascending order of number."));
    }
    // A client that sent a part again may list both attempts. The later one counts.
    parts.dedup_by(|later, earlier| {
        let is_repeat = later.number == earlier.number;
        if is_repeat {
            std::mem::swap(later, earlier);
        }
        is_repeat
    });
    Ok(parts)
}

fn check_checksum_type(request: &Request, is_composite: bool) -> Result<(), S3Error> {
    let actual = checksums::type_name(is_composite);
    match request.header(CHECKSUM_TYPE) {
        Some(named @ [_, ..]) if !named.eq_ignore_ascii_case(actual.as_bytes()) => {
            Err(Code::BadDigest.because(format!("{CHECKSUM_TYPE} is not the upload's, which is {actual}.")))
        }
        _ => Ok(()),
    }
}

pub async fn complete_multipart_upload(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (AuthorizedWrite { name, bucket, preconditions }, id, upload) =
        authorize_upload(&call, upload_id(call.query()), None).await?;
    let (request, customer_key) = (call.request, call.customer_key()?);
    // An upload that is gone may have been completed already. The store then answers a retry from its
    // receipt.
    if let Some(upload) = upload {
        // As at AWS, completing an SSE-C upload needs the key only if the upload has a checksum, which
        // reveals something of the content. A key that is given is always checked.
        if customer_key.is_some() || upload.checksum.is_some() {
            unwrap_customer_key(&upload.attributes, customer_key.as_ref())?;
        }
        check_repeated_headers(request, &upload)?;
        check_checksum_type(request, upload.checksum.is_some_and(|spec| spec.composite))?;
    }
    // A composite checksum may end in `-` and the number of parts.
    let checksum = checksums::header(request)?.map(|(algorithm, text)| {
        checksums::decode(algorithm, text.split(|&byte| byte == b'-').next().unwrap_or(text))
    });
    let size = request.header(OBJECT_SIZE).map(|size| {
        parse_decimal(size).ok_or_else(|| invalid_argument(OBJECT_SIZE, size, "must be a number"))
    });
    let (checksum, size) = (checksum.transpose()?, size.transpose()?);

    let listed = call
        .optional_xml_body("CompleteMultipartUpload", ExpectedBody::md5_only(request)?)
        .await?
        .unwrap_or_default();
    let parts = parse_completed_parts(listed)?;
    let UploadReceipt { summary, version, checksum, attributes, .. } =
        call.store().complete_upload(name, id, Completion { parts, checksum, size }, preconditions).await?;

    let key = call.target.bucket_and_key().1;
    let mut document = xml::Writer::new("CompleteMultipartUploadResult");
    document
        .text("Location", &call.location())
        .text("Bucket", &bucket.name)
        .text("Key", key)
        .etag(summary.etag);
    checksums::write_object_checksum(&mut document, checksum.as_ref(), &summary);
    let response =
        encryption::add_headers(versions::add_new_id(Response::ok(), version), &attributes, request);
    Ok(document.into_body_of(expiration::add_object_header(
        response,
        &bucket,
        key,
        &summary,
        &attributes.tags,
    )))
}

pub async fn abort_multipart_upload(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (name, _) = authorize_key(&call, Action::AbortMultipartUpload)?;
    call.store().abort_upload(name, upload_id(call.query())?).await?;
    Ok(Response::no_content())
}
