//! CopyObject and UploadPartCopy.

use std::rc::Rc;

use super::copy_source::{CopySource, RANGE, SourceObject};
use crate::catalog::policy::Action;
use crate::catalog::{Bucket, Tags, Versioning};
use crate::cipher::WrappingKey;
use crate::digest::Checksum;
use crate::http::{Request, Response};
use crate::s3::authorization::{AuthorizedWrite, ConditionContext, authorize_write, precheck};
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, access_denied, invalid_argument};
use crate::s3::headers::{checksums, encryption, expiration, metadata, object_lock, tags, versions};
use crate::s3::operations::multipart::{self, MAX_PART_BYTES};
use crate::s3::operations::object_write::{MAX_PUT_BYTES, count_if_unportable, new_data_key};
use crate::s3::reply::{Reply, SlowTask};
use crate::s3::xml;
use crate::schema::{Attributes, EncryptionKind, ObjectChecksum, Summary, VersionId, WrappedKey};
use crate::shard::objects::{NewObject, Written};
use crate::store::{Store, unwrap_customer_key};

const ALGORITHM: &str = "x-amz-checksum-algorithm";

pub async fn copy_object(call: Call<'_, '_>) -> Result<Reply, S3Error> {
    let request = call.request;
    precheck(&call, Action::PutObject)?;
    let copy_source = CopySource::from_request(&call).await?;
    if let Some(range) = request.header(RANGE) {
        return Err(invalid_argument(RANGE, range, "is only for a part"));
    }
    let (replaces_metadata, replaces_tags) = (
        is_replace_directive(request, "x-amz-metadata-directive")?,
        is_replace_directive(request, "x-amz-tagging-directive")?,
    );
    let source_object = SourceObject::open(&call, &copy_source).await?;
    let head = &source_object.object.head;
    let mut attributes = copy_attributes(request, &source_object, replaces_metadata, replaces_tags)?;
    let context =
        ConditionContext { copy_source: Some(&copy_source.path), ..ConditionContext::for_write(&attributes) };
    let AuthorizedWrite { name, bucket, preconditions } = authorize_write(&call, context).await?;
    if object_lock::has_headers(request) {
        object_lock::require_lock(&bucket)?;
    }
    check_size(head.summary.size, MAX_PUT_BYTES)?;
    let source_algorithm = head.checksum.as_ref().map(|checksum| checksum.value.algorithm());
    let algorithm =
        request.header(ALGORITHM).map(checksums::parse_algorithm).transpose()?.or(source_algorithm);

    let is_versioned = bucket.settings.versioning == Versioning::Enabled;
    // A copy onto itself is S3's way to change an object's metadata.
    let is_onto_itself = source_object.name == name
        && (copy_source.version.is_none() || (!is_versioned && head.version.id == VersionId::Null));
    let changing_headers =
        [ALGORITHM, "x-amz-storage-class", encryption::SERVER_SIDE, encryption::CUSTOMER_KEY];
    if is_onto_itself
        && copy_source.version.is_none()
        && !replaces_metadata
        && !replaces_tags
        && changing_headers.iter().all(|name| request.header(name).is_none())
    {
        return Err(Code::InvalidRequest
            .because("A copy onto itself must change something: use x-amz-metadata-directive: REPLACE."));
    }
    let customer_key;
    (attributes.key, customer_key) = choose_key(&call, &bucket, &source_object, is_onto_itself)?;
    let response = source_object.add_version(Response::ok());
    let object = NewObject {
        name,
        attributes,
        checksum: None,
        preconditions,
        reserved_version: is_versioned.then(VersionId::reserve),
    };
    let copy_response =
        CopyResponse { bucket, key: object.name.key.clone(), tags: object.attributes.tags.clone() };

    // Without versioning, such a copy can usually keep the data and replace only the metadata.
    if is_onto_itself
        && !is_versioned
        && algorithm == source_algorithm
        && let Some(written) = call.store().replace_metadata(&object, head).await?
    {
        let response = copy_response
            .add_version(encryption::add_headers(response, &head.attributes, request), written.version);
        return Ok(copy_response.finish(written, head.checksum.clone(), response).into());
    }

    // The data must be copied. That may take long, so it runs in its own task.
    call.store().check_preconditions(&object.name, &object.preconditions).await?;
    let response = encryption::add_headers(response, &object.attributes, request);
    let (store, reserved, size) = (call.store().clone(), object.reserved_version, head.summary.size);
    count_if_unportable(&call, size);
    let mut source = source_object.read(0..size, algorithm)?;
    let mut copy = SlowTask::start(source.is_abandoned.clone(), async move {
        let received =
            store.receive(&object.name, &object.attributes, customer_key.as_ref(), &mut source).await?;
        let checksum = source.checksum();
        let written =
            store.put(Box::new(NewObject { checksum: checksum.clone(), ..object }), received).await?;
        Ok((written, checksum.map(|value| ObjectChecksum { value, composite: false })))
    });
    Ok(match copy.within(call.keep_alive_interval(), &call.admission).await.transpose()? {
        Some((written, checksum)) => copy_response
            .finish(written, checksum, copy_response.add_version(response, written.version))
            .into(),
        None => Reply::Slow(
            copy_response.add_version(response, reserved.unwrap_or_default()),
            copy.into_document(|(written, checksum)| object_result(&written.summary, checksum)),
            call.keep_alive_interval(),
        ),
    })
}

pub async fn upload_part_copy(call: Call<'_, '_>) -> Result<Reply, S3Error> {
    let copy_source = CopySource::from_request(&call).await?;
    let multipart::AuthorizedPart { name, id, number, upload, customer_key } =
        multipart::authorize_part(&call, Some(&copy_source.path)).await?;
    let source_object = SourceObject::open(&call, &copy_source).await?;
    let range = source_object.range(call.request)?;
    check_size(range.end - range.start, MAX_PART_BYTES)?;

    let response =
        encryption::add_headers(source_object.add_version(Response::ok()), &upload.attributes, call.request);
    let (store, mut source) =
        (call.store().clone(), source_object.read(range, upload.checksum.map(|spec| spec.algorithm))?);
    let mut copy = SlowTask::start(source.is_abandoned.clone(), async move {
        let received = store.receive(&name, &upload.attributes, customer_key.as_ref(), &mut source).await?;
        let part = store.put_part(name, id, number, received, source.checksum()).await?;
        Ok((part.summary, part.checksum))
    });
    Ok(match copy.within(call.keep_alive_interval(), &call.admission).await.transpose()? {
        Some(part) => part_result(part).into_body_of(response).into(),
        None => Reply::Slow(response, copy.into_document(part_result), call.keep_alive_interval()),
    })
}

/// Builds the copy's attributes. Metadata and tags come from the source, unless the request replaces them.
/// The lock and the storage class always come from the request. The data key is chosen later, by
/// [`choose_key`].
fn copy_attributes(
    request: &Request,
    source_object: &SourceObject,
    replaces_metadata: bool,
    replaces_tags: bool,
) -> Result<Attributes, S3Error> {
    let head = &source_object.object.head;
    Ok(Attributes {
        tags: match replaces_tags {
            true => tags::from_header(request)?,
            false if source_object.may_read_tags || head.attributes.tags.is_empty() => {
                head.attributes.tags.clone()
            }
            false => return Err(access_denied()),
        },
        lock: object_lock::from_headers(request)?,
        reduced_redundancy: metadata::is_reduced_redundancy(request),
        properties: if replaces_metadata {
            metadata::properties(request)?
        } else {
            head.attributes.properties.clone()
        },
        key: None,
    })
}

/// Returns the copy's wrapped data key and, for SSE-C, the customer's key that wraps it. A copy onto itself
/// keeps the source's kind of encryption.
fn choose_key(
    call: &Call<'_, '_>,
    bucket: &Bucket,
    source_object: &SourceObject,
    is_onto_itself: bool,
) -> Result<(Option<WrappedKey>, Option<WrappingKey>), S3Error> {
    let customer_key = call.customer_key()?;
    let key = new_data_key(call, bucket, customer_key.as_ref())?;
    if !is_onto_itself {
        return Ok((key, customer_key));
    }
    let current = &source_object.object.head.attributes;
    let changes = match &customer_key {
        Some(customer_key) => unwrap_customer_key(current, Some(customer_key)).is_err(),
        None => {
            call.request.header(encryption::SERVER_SIDE).is_some()
                && current.encryption() != Some(EncryptionKind::Requested)
        }
    };
    if changes {
        return Err(Code::XNotImplemented
            .because("A copy onto itself can't change the encryption. Copy to another key."));
    }
    Ok(match (call.source_customer_key()?, current.encryption()) {
        (Some(customer_key), _) => {
            encryption::check_customer_key_allowed(bucket)?;
            (Some(Store::new_customer_key(&customer_key)), Some(customer_key))
        }
        (None, Some(kind)) => (Some(call.store().new_key(kind)), None),
        (None, None) => (key, None),
    })
}

/// What the response to a CopyObject needs, kept aside because the new object itself moves into the copy's
/// task.
struct CopyResponse {
    bucket: Rc<Bucket>,
    key: String,
    tags: Tags,
}

impl CopyResponse {
    fn add_version(&self, response: Response, id: VersionId) -> Response {
        versions::add_header(response, versions::ID, &self.bucket, id)
    }

    fn finish(&self, written: Written, checksum: Option<ObjectChecksum>, response: Response) -> Response {
        let response =
            expiration::add_object_header(response, &self.bucket, &self.key, &written.summary, &self.tags);
        object_result(&written.summary, checksum).into_body_of(response)
    }
}

fn object_result(summary: &Summary, checksum: Option<ObjectChecksum>) -> xml::Writer {
    let mut document = xml::Writer::new("CopyObjectResult");
    document.time("LastModified", summary.modified).etag(summary.etag);
    checksums::write_object_checksum(&mut document, checksum.as_ref(), summary);
    document
}

fn part_result((summary, checksum): (Summary, Option<Checksum>)) -> xml::Writer {
    let mut document = xml::Writer::new("CopyPartResult");
    document.time("LastModified", summary.modified).etag(summary.etag);
    if let Some(checksum) = &checksum {
        checksums::write(&mut document, checksum);
    }
    document
}

fn is_replace_directive(request: &Request, directive: &str) -> Result<bool, S3Error> {
    match request.header(directive) {
        None | Some(b"COPY") => Ok(false),
        Some(b"REPLACE") => Ok(true),
        Some(other) => Err(invalid_argument(directive, other, "must be COPY or REPLACE")),
    }
}

fn check_size(size: u64, max_size: u64) -> Result<(), S3Error> {
    if size > max_size {
        return Err(Code::EntityTooLarge
            .because(format!("The source is larger than the limit of {} GiB.", max_size >> 30)));
    }
    Ok(())
}
