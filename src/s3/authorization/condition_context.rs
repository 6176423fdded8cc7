//! The values of an access policy's condition keys, such as `aws:SourceIp`, for one call. A value is computed
//! only when a condition asks for it.

use std::borrow::Cow;
use std::cell::Cell;

use jiff::Timestamp;

use crate::catalog::policy::{Action, ConditionKey, ConditionValues};
use crate::catalog::{Bucket, DEFAULT_REGION, Tags};
use crate::runtime::clock::{self, UnixMillis};
use crate::s3::call::Call;
use crate::s3::encoding;
use crate::s3::headers::conditions;
use crate::s3::headers::encryption::{CUSTOMER_ALGORITHM, SERVER_SIDE};
use crate::s3::route::Operation;
use crate::s3::stats::RequestKind;
use crate::schema::{Attributes, EncryptionKind, VersionId, VersionLock};
use crate::shard::objects::ETagMatch;

/// The values for conditions that only the operation can supply. They come from what the operation will
/// really do and not from the raw request, so that a header which it ignores can't satisfy a condition.
#[derive(Clone, Copy, Default)]
pub struct ConditionContext<'a> {
    /// Set when testing whether the caller could list this key. It is then the value of `s3:prefix`.
    pub listed_key: Option<&'a str>,
    /// The multipart upload that the request adds a part to, or completes.
    pub upload: Option<UploadHeaders<'a>>,
    /// The id of the requested version, as the client wrote it.
    pub version: Option<&'a str>,
    /// The ETag condition of a delete.
    pub if_match: Option<&'a ETagMatch>,
    /// The `LocationConstraint` of a new bucket.
    pub location: Option<&'a str>,
    pub new_bucket_tags: Option<&'a Tags>,
    /// The source of a copy as `bucket/key`, decoded.
    pub copy_source: Option<&'a str>,
    /// The tags that the request would give the object.
    pub new_tags: Option<&'a Tags>,
    /// The retention and legal hold that the request would give the object.
    pub new_lock: VersionLock,
    /// The tags that the object has now, if they have been fetched.
    pub existing_tags: Option<&'a Tags>,
    /// Becomes true if a condition asks for `existing_tags`, so that they are fetched only when needed.
    pub wants_existing_tags: Option<&'a Cell<bool>>,
}

impl<'a> ConditionContext<'a> {
    /// The context for writing an object with these attributes.
    pub fn for_write(attributes: &'a Attributes) -> Self {
        Self { new_tags: Some(&attributes.tags), new_lock: attributes.lock, ..Self::default() }
    }
}

/// One set of headers with which a multipart upload may have been created. Later requests of the upload are
/// authorized as if they had these headers.
#[derive(Clone, Copy)]
pub struct UploadHeaders<'a> {
    attributes: &'a Attributes,
    acl: Option<&'static str>,
    /// Whether the set has `x-amz-grant-full-control` for the bucket's owner.
    grants_owner: bool,
    /// Whether the set has `x-amz-storage-class: STANDARD`.
    names_standard_class: bool,
}

impl<'a> UploadHeaders<'a> {
    /// Lists every set of headers that would have created an upload with these attributes. The sets all mean
    /// the same, so the upload doesn't store which one it was created with.
    pub fn equivalents(attributes: &'a Attributes) -> impl Iterator<Item = Self> {
        [false, true].into_iter().flat_map(move |names_standard_class| {
            [
                (None, false),
                (Some("private"), false),
                (Some("bucket-owner-full-control"), false),
                (None, true),
            ]
            .map(|(acl, grants_owner)| Self {
                attributes,
                acl,
                grants_owner,
                names_standard_class,
            })
        })
    }

    fn storage_class(self) -> Option<&'static str> {
        if self.attributes.reduced_redundancy {
            Some("REDUCED_REDUNDANCY")
        } else {
            self.names_standard_class.then_some("STANDARD")
        }
    }
}

fn keys_of(tags: Option<&Tags>) -> ConditionValues<'_> {
    tags.iter().flat_map(|tags| tags.iter()).map(|(key, _)| key.into()).collect()
}

/// Formats an ETag condition as the value of an `If-Match` header.
fn format_etag_match(condition: &ETagMatch) -> String {
    let ETagMatch::OneOf(etags) = condition else { return "*".into() };
    let mut text = Vec::new();
    for &etag in etags {
        text.extend(if text.is_empty() { &b"\""[..] } else { b", \"" });
        encoding::write_etag(etag, &mut text);
        text.push(b'"');
    }
    String::from_utf8_lossy(&text).into()
}

/// Returns the values of one condition key. `bucket` is the bucket that the action is on. For the source of a
/// copy, that need not be the request's bucket.
pub fn condition_values<'a>(
    call: &'a Call<'_, '_>,
    key: &ConditionKey,
    action: Action,
    bucket: Option<&'a Bucket>,
    context: ConditionContext<'a>,
) -> ConditionValues<'a> {
    match key {
        ConditionKey::RequestObjectTagKeys => keys_of(context.new_tags),
        ConditionKey::RequestBucketTagKeys => keys_of(context.new_bucket_tags),
        _ => ConditionValues::from_iter(condition_value(call, key, action, bucket, context)),
    }
}

/// Returns true if the operation creates an object, and false if it only begins an upload or adds a part.
/// Returns `None` for other operations, and for an action that a write doesn't need on its target.
fn creates_object(call: &Call<'_, '_>, action: Action) -> Option<bool> {
    use Action::{PutObjectLegalHold, PutObjectRetention, PutObjectTagging, PutOverwriteObject};
    use Operation::{
        CompleteMultipartUpload, CopyObject, CreateMultipartUpload, PostObject, UploadPart, UploadPartCopy,
    };
    let is_on_target = matches!(
        action,
        Action::PutObject | PutOverwriteObject | PutObjectTagging | PutObjectRetention | PutObjectLegalHold
    );
    match call.record.kind.get() {
        _ if !is_on_target => None,
        RequestKind::Routed(Operation::PutObject | PostObject | CopyObject | CompleteMultipartUpload) => {
            Some(true)
        }
        RequestKind::Routed(CreateMultipartUpload | UploadPart | UploadPartCopy) => Some(false),
        _ => None,
    }
}

/// Returns the value of a condition key that has at most one.
fn condition_value<'a>(
    call: &'a Call<'_, '_>,
    key: &ConditionKey,
    action: Action,
    bucket: Option<&'a Bucket>,
    context: ConditionContext<'a>,
) -> Option<Cow<'a, str>> {
    let is_listing = context.listed_key.is_none()
        && matches!(
            action,
            Action::ListBucket | Action::ListBucketVersions | Action::ListBucketMultipartUploads
        );
    let parameter = |name| call.query().get(name).filter(|_| is_listing).map(Cow::from);
    let encrypts =
        |attributes: &Attributes, kind| (attributes.encryption() == Some(kind)).then_some("AES256".into());
    let header = |name| call.request.header(name).map(String::from_utf8_lossy);
    let (retention, signature_info) =
        (context.new_lock.retention, call.caller.as_ref().and_then(|caller| caller.signature_info));
    match (key, context.upload) {
        // The policy's evaluator handles the first two itself, and `condition_values` handles the lists of
        // tag keys.
        (
            ConditionKey::Principal(_)
            | ConditionKey::Unsupported(_)
            | ConditionKey::RequestObjectTagKeys
            | ConditionKey::RequestBucketTagKeys,
            _,
        ) => None,
        (ConditionKey::Header(SERVER_SIDE), Some(upload)) => {
            encrypts(upload.attributes, EncryptionKind::Requested)
        }
        (ConditionKey::Header(CUSTOMER_ALGORITHM), Some(upload)) => {
            encrypts(upload.attributes, EncryptionKind::Customer)
        }
        (ConditionKey::Header("x-amz-acl"), Some(upload)) => upload.acl.map(Cow::from),
        (ConditionKey::Header("x-amz-grant-full-control"), Some(upload)) => {
            bucket.filter(|_| upload.grants_owner).map(|bucket| format!("id={}", bucket.owner).into())
        }
        (ConditionKey::Header("x-amz-copy-source"), _) => context.copy_source.map(Cow::from),
        (ConditionKey::Header("x-amz-metadata-directive"), _) if context.copy_source.is_none() => None,
        (ConditionKey::Header("x-amz-bucket-namespace" | "x-amz-object-ownership"), _)
            if action != Action::CreateBucket =>
        {
            None
        }
        (ConditionKey::Header(name), _) => header(name),
        (ConditionKey::StorageClass, Some(upload)) => upload.storage_class().map(Cow::from),
        (ConditionKey::StorageClass, None) => {
            creates_object(call, action).and(header("x-amz-storage-class")).filter(|class| !class.is_empty())
        }
        (ConditionKey::ObjectCreationOperation, _) => Some(creates_object(call, action)?.to_string().into()),
        (ConditionKey::IfMatch | ConditionKey::IfNoneMatch, _)
            if creates_object(call, action) != Some(true) =>
        {
            let condition = context.if_match.filter(|_| *key == ConditionKey::IfMatch)?;
            header("if-match").or_else(|| Some(format_etag_match(condition).into()))
        }
        // `If-Match: *` doesn't count, or it would let any overwrite past a policy that requires this header.
        (ConditionKey::IfMatch, _) => match conditions::header_match(call.request, "if-match")? {
            ETagMatch::Any => None,
            ETagMatch::OneOf(_) => header("if-match"),
        },
        // Only `If-None-Match: *` counts, which is the only value that AWS accepts. An ETag would let an
        // overwrite past a policy that requires this header.
        (ConditionKey::IfNoneMatch, _) => {
            matches!(conditions::header_match(call.request, "if-none-match")?, ETagMatch::Any)
                .then_some("*".into())
        }
        // The id is normalized to the form that listings show, so that another form can't evade a Deny.
        (ConditionKey::VersionId, _) => {
            let text = context.version?;
            Some(text.parse::<VersionId>().map_or(text.into(), |id| id.to_string().into()))
        }
        (ConditionKey::SourceIp, _) => Some(call.origin.address?.to_string().into()),
        (ConditionKey::SecureTransport, _) => Some(call.origin.is_secure.to_string().into()),
        (ConditionKey::TlsVersion, _) => call.origin.tls_version.map(Cow::from),
        (ConditionKey::ViaService, _) => Some("false".into()),
        (ConditionKey::AuthType, _) => Some(signature_info?.auth_type().into()),
        (ConditionKey::SignatureVersion, _) => Some(signature_info?.algorithm().into()),
        (ConditionKey::SignatureAge, _) => Some(signature_info?.age(clock::wall().0).to_string().into()),
        // As at AWS, only a real header counts, and not a presigned URL's parameter or a form's field.
        (ConditionKey::ContentSha256, _) => {
            const NAME: &str = "x-amz-content-sha256";
            let is_in_query = call.query().headers().any(|(name, _)| name.eq_ignore_ascii_case(NAME));
            let is_in_form = matches!(call.record.kind.get(), RequestKind::Routed(Operation::PostObject));
            header(NAME)
                .filter(|_| !is_in_form && (!is_in_query || call.request.header("authorization").is_some()))
        }
        (ConditionKey::ResourceAccount, _) => {
            let caller_tenant = call.caller.as_ref().map(|caller| caller.tenant);
            Some(bucket.map(|bucket| bucket.owner).or(caller_tenant)?.to_string().into())
        }
        (ConditionKey::RequestedRegion, _) => {
            Some(bucket.map(Bucket::region_name).or(context.location).unwrap_or(DEFAULT_REGION).into())
        }
        (ConditionKey::BucketTag(name), _) => bucket?.settings.tags.get(name).map(Cow::from),
        (ConditionKey::LocationConstraint, _) => context.location.map(Cow::from),
        (ConditionKey::RequestBucketTag(name), _) => context.new_bucket_tags?.get(name).map(Cow::from),
        (ConditionKey::CurrentTime, _) => {
            Some(Timestamp::from_second(clock::wall().seconds()).ok()?.to_string().into())
        }
        (ConditionKey::EpochTime, _) => Some(clock::wall().seconds().to_string().into()),
        (ConditionKey::Prefix, _) => context.listed_key.map(Cow::from).or_else(|| parameter("prefix")),
        (ConditionKey::Delimiter, _) => parameter("delimiter"),
        (ConditionKey::MaxKeys, _) => parameter("max-keys")
            .filter(|count| action != Action::ListBucketMultipartUploads && !count.is_empty()),
        (ConditionKey::ExistingObjectTag(name), _) => {
            context.wants_existing_tags.inspect(|wants| wants.set(true));
            context.existing_tags?.get(name).map(Cow::from)
        }
        (ConditionKey::RequestObjectTag(name), _) => context.new_tags?.get(name).map(Cow::from),
        (ConditionKey::LockMode, _) => Some(retention?.mode.name().into()),
        (ConditionKey::LegalHold, _) => {
            Some(VersionLock::legal_hold_status(context.new_lock.legal_hold?).into())
        }
        (ConditionKey::RetainUntil, _) => Some(encoding::exact_time(retention?.until).into()),
        (ConditionKey::RemainingRetentionDays, _) => Some(
            retention?.until.0.saturating_sub(clock::wall().0).div_ceil(UnixMillis::DAY).to_string().into(),
        ),
    }
}
