//! GetObject and HeadObject.

use std::ops::Range;
use std::rc::Rc;

use http::StatusCode;

use crate::catalog::policy::Action;
use crate::catalog::{Access, Bucket};
use crate::cipher::WrappingKey;
use crate::digest::Checksum;
use crate::http::{Request, Response};
use crate::s3::authorization::{
    AuthorizedVersion, Resource, authorize_read, evaluate_for_head, lookup_error,
};
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, invalid_argument};
use crate::s3::headers::conditions::{self, ConditionResult};
use crate::s3::headers::{
    checksums, encryption, expiration, metadata, object_lock, range, replication, tiering, versions,
};
use crate::s3::operations::multipart::part_number;
use crate::s3::reply::Reply;
use crate::s3::service_state::FREE_EIGHTHS_FOR_LARGE_REQUEST;
use crate::schema::{Attributes, Head, ObjectName};
use crate::shard::objects::VersionRef;
use crate::store::{OpenObject, unwrap_customer_key};

/// For `?partNumber`, an object that was written by a single PUT is served as parts of this size.
const VIRTUAL_PART_SIZE: u64 = 1 << 30;

/// Which bytes of the object a request asks for.
#[derive(Default)]
struct Selection {
    /// `None` for the whole object, with status 200.
    bytes: Option<Range<u64>>,
    /// The number of parts, if one part of a multipart or large object is requested.
    parts_count: Option<u64>,
    part_checksum: Option<Checksum>,
}

/// A GET or HEAD that has been authorized.
struct AuthorizedRead<'a> {
    resource: Resource<'a>,
    bucket: Rc<Bucket>,
    customer_key: Option<WrappingKey>,
    /// The object whose access time to update. `None` unless the bucket records access times.
    record_access_to: Option<ObjectName>,
}

pub async fn get_object(call: Call<'_, '_>) -> Result<Reply, S3Error> {
    let (read, version_ref) = authorize(&call).await?;
    let object =
        call.store().open(version_ref).await.map_err(|error| lookup_error(&call, &read.resource, error))?;
    if object.head.summary.is_in_pool {
        call.service.free_transfer_memory(FREE_EIGHTHS_FOR_LARGE_REQUEST).await;
    }
    Ok(match prepare_response(&call, &read, &object.head, Some(&object)).await? {
        (response, Some(bytes)) => {
            Reply::Object(response, Box::new(object.read(bytes, read.customer_key.as_ref())?))
        }
        (response, None) => response.into(),
    })
}

pub async fn head_object(call: Call<'_, '_>) -> Result<Reply, S3Error> {
    let (read, version_ref) = authorize(&call).await?;
    let to_s3_error = |error| lookup_error(&call, &read.resource, error);
    let (response, bytes) = if call.query().has("partNumber") {
        let object = Box::pin(call.store().open(version_ref)).await.map_err(to_s3_error)?;
        prepare_response(&call, &read, &object.head, Some(&object)).await?
    } else {
        prepare_response(&call, &read, &*call.store().head(version_ref).await.map_err(to_s3_error)?, None)
            .await?
    };
    Ok(Reply::Headers(response, bytes.map_or(0, |bytes| bytes.end - bytes.start)))
}

async fn authorize<'a>(call: &'a Call<'_, '_>) -> Result<(AuthorizedRead<'a>, VersionRef), S3Error> {
    let resource = Resource::of_request(call)?;
    let AuthorizedVersion { version_ref, bucket } =
        authorize_read(call, &resource, Action::GetObject).await?;
    // Otherwise anyone could override `Content-Type`, and have a public object served as a web page.
    if call.caller.is_none() && metadata::has_overrides(call.query()) {
        return Err(Code::InvalidRequest.because("The response-* parameters need a signed request."));
    }
    let record_access_to = bucket.settings.records_access_time.then(|| version_ref.name.clone());
    Ok((
        AuthorizedRead { resource, bucket, customer_key: call.customer_key()?, record_access_to },
        version_ref,
    ))
}

/// Evaluates the request's conditions and range, and builds the response's headers. Also returns the range of
/// bytes to send, or `None` for a 304. `object` is needed only to find a part.
async fn prepare_response(
    call: &Call<'_, '_>,
    read: &AuthorizedRead<'_>,
    head: &Head,
    object: Option<&OpenObject>,
) -> Result<(Response, Option<Range<u64>>), S3Error> {
    if let Some(value) = call.request.header(encryption::SERVER_SIDE) {
        return Err(invalid_argument(encryption::SERVER_SIDE, value, "is for writes only"));
    }
    let part = match (part_number(call.query())?.zip(object), call.request.header("range")) {
        (Some(_), Some(_)) => {
            return Err(
                Code::InvalidRequest.because("A request can have a Range or a partNumber, but not both.")
            );
        }
        (Some((number, object)), None) => Some(Box::pin(select_part(object, number)).await?),
        (None, _) => None,
    };
    // If a bucket is its own replication target or cloud pool, the node's own request for the remote copy
    // arrives here. It must fail, or the object would pass for a copy of itself.
    if head.remote_state.is_some() {
        replication::via(call.request, call.store(), &read.bucket)?;
    }
    unwrap_customer_key(&head.attributes, read.customer_key.as_ref())?;
    if let Some(name) = &read.record_access_to {
        call.store().record_access(name, head).await;
    }
    let summary = &head.summary;
    let base_response = |status| {
        let response = metadata::add_etag(Response::new(status), summary.etag);
        add_version_headers(response.date("Last-Modified", summary.modified.seconds()), call, read, head)
    };
    if conditions::evaluate(call.request, summary)? == ConditionResult::NotModified {
        return Ok((
            metadata::add_cache_headers(base_response(StatusCode::NOT_MODIFIED), &head.attributes),
            None,
        ));
    }

    let selection = match (part, call.request.header("range")) {
        (Some(part), _) => part,
        (None, Some(header)) if conditions::range_applies(call.request, summary) => {
            Selection { bytes: range::resolve(header, summary.size)?, ..Selection::default() }
        }
        (None, _) => Selection::default(),
    };
    // `Content-Range` can't express an empty range, so an empty part gets a 200.
    let mut response = match selection.bytes.as_ref().filter(|bytes| !bytes.is_empty()) {
        Some(bytes) => base_response(StatusCode::PARTIAL_CONTENT)
            .header("Content-Range", format!("bytes {}-{}/{}", bytes.start, bytes.end - 1, summary.size)),
        None => base_response(StatusCode::OK),
    };
    if let Some(count) = selection.parts_count {
        response = response.header("x-amz-mp-parts-count", count.to_string());
    }
    let bytes = selection.bytes.unwrap_or(0..summary.size);
    response = add_checksum_headers(response, call.request, head, selection.part_checksum.as_ref(), &bytes);
    if summary.is_in_pool {
        response =
            Box::pin(tiering::add_headers(response, call.store(), head, call.request.method() == "GET"))
                .await?;
    }
    response = encryption::add_headers(response, &head.attributes, call.request);
    Ok((
        metadata::add_headers(response.header("Accept-Ranges", "bytes"), &head.attributes, call.query())?,
        Some(bytes),
    ))
}

/// Adds the version's id, expiry and replication status. Also adds its tag count, retention and legal hold,
/// each only if the caller may read it.
fn add_version_headers(
    mut response: Response,
    call: &Call<'_, '_>,
    read: &AuthorizedRead<'_>,
    head: &Head,
) -> Response {
    let is_allowed = |action| evaluate_for_head(call, &read.resource, action, head) == Access::Allowed;
    let Attributes { tags, lock, .. } = &head.attributes;
    if !call.query().has("versionId") {
        response = expiration::add_object_header(
            response,
            &read.bucket,
            call.target.bucket_and_key().1,
            &head.summary,
            tags,
        );
    }
    if !tags.is_empty() && is_allowed(Action::GetObjectTagging) {
        response = response.header("x-amz-tagging-count", tags.len().to_string());
    }
    if let Some(retention) = lock.retention.filter(|_| is_allowed(Action::GetObjectRetention)) {
        response = object_lock::add_retention(response, retention);
    }
    if let Some(on) = lock.legal_hold.filter(|_| is_allowed(Action::GetObjectLegalHold)) {
        response = object_lock::add_legal_hold(response, on);
    }
    if let Some(remote_state) = &head.remote_state {
        response = replication::add_status(response, remote_state);
    }
    versions::add_header(response, versions::ID, &read.bucket, head.version.id)
}

/// Adds the checksum of `bytes`, if the request asks for it and one is stored for exactly those bytes.
fn add_checksum_headers(
    mut response: Response,
    request: &Request,
    head: &Head,
    part_checksum: Option<&Checksum>,
    bytes: &Range<u64>,
) -> Response {
    let summary = &head.summary;
    if request.header("x-amz-checksum-mode").is_some_and(|mode| mode.eq_ignore_ascii_case(b"ENABLED"))
        && let Some((algorithm, text, kind)) = checksums::describe_object(head.checksum.as_ref(), summary)
    {
        // A client verifies the bytes that it receives against this header, so a part or a range must never
        // come with the whole object's checksum.
        if part_checksum.is_some() {
            response = checksums::add_header(response, part_checksum).header("x-amz-checksum-type", kind);
        } else if *bytes == (0..summary.size) {
            response =
                response.header(checksums::names(algorithm).0, text).header("x-amz-checksum-type", kind);
        }
    }
    response
}

/// Finds the bytes of a part. `number` counts the object's parts from 1.
async fn select_part(object: &OpenObject, number: u16) -> Result<Selection, S3Error> {
    let summary = &object.head.summary;
    let position = u64::from(number) - 1;
    let (count, found) = match summary.etag.parts {
        0 => {
            let count = summary.size.div_ceil(VIRTUAL_PART_SIZE).max(1);
            (
                count,
                (position < count).then(|| {
                    (None, position * VIRTUAL_PART_SIZE..summary.size.min((position + 1) * VIRTUAL_PART_SIZE))
                }),
            )
        }
        parts => {
            (parts.into(), object.part(position as usize).await?.map(|(part, bytes)| (part.checksum, bytes)))
        }
    };
    let (part_checksum, bytes) = found.ok_or_else(|| {
        let error =
            Code::InvalidPart.because(format!("The object has no part {number}: its last is {count}."));
        error.with("PartNumberRequested", number.to_string()).with("ActualPartCount", count.to_string())
    })?;
    Ok(Selection {
        bytes: Some(bytes),
        parts_count: (summary.etag.parts > 0 || count > 1).then_some(count),
        part_checksum,
    })
}
