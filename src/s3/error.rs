//! S3's error codes, and the conversion of every other module's errors into them. `reply::error_body` writes
//! an error as a response.

use std::borrow::Cow;

use http::StatusCode;

use crate::catalog::CatalogError;
use crate::device::Fault;
use crate::http::chunked::Malformed;
use crate::http::{BodyError, Overloaded, Refusal, date};
use crate::schema::DeleteMarker;
use crate::select;
use crate::shard::StoreError;

macro_rules! codes {
    ($($status:literal: $($code:ident)*;)*) => {
        /// S3's error codes. A variant's name is the text that the client sees in `<Code>`.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Code {
            $($($code,)*)*
        }

        impl Code {
            fn name_and_status(self) -> (&'static str, u16) {
                match self {
                    $($(Self::$code => (stringify!($code), $status),)*)*
                }
            }
        }
    };
}

codes! {
    400: AccessControlListNotSupported AuthorizationHeaderMalformed AuthorizationQueryParametersError BadDigest
        BadRequest EntityTooLarge EntityTooSmall IncompleteBody InvalidArgument InvalidBucketName InvalidDigest
        InvalidEncryptionAlgorithmError InvalidPart InvalidPartOrder InvalidPolicyDocument InvalidRequest
        InvalidRetentionPeriod InvalidStorageClass InvalidTag InvalidURI KeyTooLongError MalformedPOSTRequest
        MalformedPolicy MalformedTrailerError MalformedXML MaxMessageLengthExceeded
        MaxPostPreDataLengthExceededError MetadataTooLarge RequestHeaderSectionTooLarge RequestTimeout
        TooManyBuckets XAmzContentSHA256Mismatch;
    403: AccessDenied AccessForbidden InvalidAccessKeyId InvalidObjectState InvalidTier QuotaExceeded
        RequestTimeTooSkewed SignatureDoesNotMatch;
    404: NoSuchBucket NoSuchBucketPolicy NoSuchCORSConfiguration NoSuchKey NoSuchLifecycleConfiguration
        NoSuchObjectLockConfiguration NoSuchPublicAccessBlockConfiguration NoSuchTagSet NoSuchUpload NoSuchVersion
        NoSuchWebsiteConfiguration ObjectLockConfigurationNotFoundError ReplicationConfigurationNotFoundError
        OwnershipControlsNotFoundError ServerSideEncryptionConfigurationNotFoundError;
    405: MethodNotAllowed;
    409: BucketAlreadyExists BucketAlreadyOwnedByYou BucketNotEmpty InvalidBucketState MirrorLoop
        RestoreAlreadyInProgress;
    411: MissingContentLength;
    412: PreconditionFailed;
    416: InvalidRange;
    500: InternalError;
    501: NotImplemented XNotImplemented;
    503: ServiceUnavailable SlowDown;
    507: InsufficientStorage;
}

impl Code {
    /// Builds an error with this code, its usual status, and a message for the client.
    pub fn because(self, message: impl Into<Cow<'static, str>>) -> S3Error {
        S3Error(Box::new(Details {
            code: self,
            select_code: None,
            status: StatusCode::from_u16(self.name_and_status().1).expect("the table holds valid statuses"),
            message: message.into(),
            elements: Vec::new(),
            headers: Vec::new(),
            fault: None,
            format: ErrorFormat::S3,
        }))
    }
}

/// An error as the client will see it. It is boxed, so that a `Result` stays small.
#[derive(Debug)]
pub struct S3Error(Box<Details>);

#[derive(Debug)]
struct Details {
    code: Code,
    /// A code of S3 Select, which the client sees in place of `code`.
    select_code: Option<select::Code>,
    status: StatusCode,
    message: Cow<'static, str>,
    /// Further elements of the `<Error>` document, such as `<BucketName>`.
    elements: Vec<(&'static str, String)>,
    headers: Vec<(&'static str, String)>,
    /// The internal cause. It is logged, and never shown to the client.
    fault: Option<Fault>,
    format: ErrorFormat,
}

/// The format of an error's body. All but `S3` are for requests that were meant for another service.
#[derive(Clone, Copy, Debug)]
pub enum ErrorFormat {
    S3,
    /// The XML of IAM, STS and S3 Control.
    Query,
    /// The JSON of DynamoDB and KMS.
    Json,
    /// The JSON of MinIO's administration API.
    Minio,
}

pub fn not_implemented(what: impl std::fmt::Display) -> S3Error {
    Code::NotImplemented.because(format!("Penstock does not implement {what}."))
}

impl S3Error {
    /// Adds an element to the `<Error>` document.
    pub fn with(mut self, element: &'static str, text: impl Into<String>) -> Self {
        self.0.elements.push((element, text.into()));
        self
    }

    pub fn with_header(mut self, name: &'static str, value: String) -> Self {
        self.0.headers.push((name, value));
        self
    }

    /// Adds the headers which say that the request found a delete marker, and which one.
    pub fn with_delete_marker(self, marker: DeleteMarker) -> Self {
        self.with_header("x-amz-delete-marker", "true".into())
            .with_header("x-amz-version-id", marker.version.id.to_string())
    }

    pub fn without_headers(mut self) -> Self {
        self.0.headers.clear();
        self
    }

    pub fn with_status(mut self, status: StatusCode) -> Self {
        self.0.status = status;
        self
    }

    pub fn with_format(mut self, format: ErrorFormat) -> Self {
        self.0.format = format;
        self
    }

    pub fn code(&self) -> Code {
        self.0.code
    }

    pub fn status(&self) -> StatusCode {
        self.0.status
    }

    pub fn format(&self) -> ErrorFormat {
        self.0.format
    }

    pub fn elements(&self) -> &[(&'static str, String)] {
        &self.0.elements
    }

    pub fn headers(&self) -> &[(&'static str, String)] {
        &self.0.headers
    }

    pub fn is_server_error(&self) -> bool {
        self.0.status.is_server_error()
    }

    /// Writes the fault behind this error, if there is one, to the node's log. The client isn't told such
    /// details.
    pub fn log(&self, subject: &str, request_id: &str) {
        if let Some(fault) = &self.0.fault {
            tracing::error!(request = request_id, "{subject:?}: {fault}");
        }
    }

    pub fn name_and_message(&self) -> (Cow<'static, str>, &str) {
        let name = self
            .0
            .select_code
            .map_or(self.0.code.name_and_status().0.into(), |code| format!("{code:?}").into());
        (name, &self.0.message)
    }
}

impl From<Fault> for S3Error {
    fn from(fault: Fault) -> Self {
        let mut error = match fault {
            Fault::Full => {
                return Code::InsufficientStorage
                    .because("The drives are full. Delete objects or add capacity.");
            }
            Fault::Archived => {
                let error =
                    Code::InvalidObjectState.because("The object is archived. Restore it before reading it.");
                return error.with("StorageClass", "GLACIER");
            }
            Fault::Pool(_) => Code::ServiceUnavailable
                .because("The object's cloud pool cannot be used now. The node's log says why."),
            Fault::Stalled(_) => {
                Code::ServiceUnavailable.because("A drive does not answer. The node's log says which.")
            }
            Fault::Damaged(_) => {
                Code::InternalError.because("Stored data is damaged. The node's log says where.")
            }
            Fault::Io(_) | Fault::Newer { .. } => {
                Code::InternalError.because("A drive could not be used. The node's log says why.")
            }
        };
        error.0.fault = Some(fault);
        error
    }
}

impl From<StoreError> for S3Error {
    fn from(error: StoreError) -> Self {
        let code = match error {
            StoreError::Fault(fault) => return fault.into(),
            StoreError::NoSuchBucket => Code::NoSuchBucket,
            StoreError::NoSuchKey => Code::NoSuchKey,
            StoreError::NoSuchVersion => Code::NoSuchVersion,
            StoreError::DeleteMarker(marker) => {
                let mut modified = Vec::new();
                date::write(marker.modified.seconds(), &mut modified);
                return Code::MethodNotAllowed
                    .because(error.to_string())
                    .with_delete_marker(marker)
                    .with("ResourceType", "DeleteMarker")
                    .with_header("Allow", "DELETE".into())
                    .with_header("Last-Modified", String::from_utf8_lossy(&modified).into());
            }
            StoreError::IfMatchFailed | StoreError::IfNoneMatchFailed => {
                let condition = if error == StoreError::IfMatchFailed { "If-Match" } else { "If-None-Match" };
                return Code::PreconditionFailed.because(error.to_string()).with("Condition", condition);
            }
            StoreError::VersioningChanged => Code::PreconditionFailed,
            StoreError::NoSuchUpload => Code::NoSuchUpload,
            StoreError::BucketNotEmpty => Code::BucketNotEmpty,
            StoreError::InvalidPart(_) => Code::InvalidPart,
            StoreError::PartTooSmall { .. } => Code::EntityTooSmall,
            StoreError::QuotaExceeded => Code::QuotaExceeded,
            StoreError::OverwriteDenied | StoreError::LegalHold | StoreError::Retained(_) => {
                Code::AccessDenied
            }
            StoreError::WrongSize(_)
            | StoreError::WrongChecksumKind
            | StoreError::MissingCustomerKey
            | StoreError::UnexpectedCustomerKey
            | StoreError::WrongCustomerKey => Code::InvalidRequest,
            StoreError::ReplicaNeedsVersioning | StoreError::ReplicaConflict => Code::InvalidBucketState,
            StoreError::NoSuchRestoreTier => Code::InvalidTier,
            StoreError::WrongChecksum => Code::BadDigest,
            StoreError::CannotPlace(_) => Code::ServiceUnavailable,
            StoreError::Busy | StoreError::Changed => Code::SlowDown,
        };
        code.because(error.to_string())
    }
}

impl From<select::Error> for S3Error {
    fn from(error: select::Error) -> Self {
        let code = if error.code() == select::Code::InternalError {
            Code::InternalError
        } else {
            Code::InvalidRequest
        };
        let mut s3_error = code.because(format!("{error}."));
        s3_error.0.select_code = Some(error.code());
        s3_error
    }
}

impl From<CatalogError> for S3Error {
    fn from(error: CatalogError) -> Self {
        let code = match error {
            CatalogError::Fault(fault) => return fault.into(),
            CatalogError::Refused(cause) => {
                return Code::MalformedPolicy.because(format!("The policy is refused: {cause}."));
            }
            CatalogError::NoSuchTenant | CatalogError::PublicPolicyBlocked => Code::AccessDenied,
            CatalogError::BucketExists(_) => Code::BucketAlreadyExists,
            CatalogError::NoSuchBucket => Code::NoSuchBucket,
            CatalogError::LockNeedsVersioning
            | CatalogError::VersioningIsLocked
            | CatalogError::GridNeedsVersioning => Code::InvalidBucketState,
            CatalogError::TooManyRules | CatalogError::NoSuchRemote => Code::InvalidRequest,
            CatalogError::TooManyBuckets => Code::TooManyBuckets,
        };
        code.because(error.to_string())
    }
}

impl From<Refusal> for S3Error {
    fn from(refusal: Refusal) -> Self {
        let code = match refusal {
            Refusal::Malformed(_) => Code::BadRequest,
            Refusal::HeadTooLarge => Code::RequestHeaderSectionTooLarge,
            Refusal::TimedOut => Code::RequestTimeout,
            Refusal::UnknownCoding => Code::NotImplemented,
            Refusal::Busy => Code::SlowDown,
        };
        code.because(refusal.to_string())
    }
}

impl From<Overloaded> for S3Error {
    fn from(_: Overloaded) -> Self {
        Refusal::Busy.into()
    }
}

impl From<BodyError> for S3Error {
    fn from(error: BodyError) -> Self {
        let code = match error {
            BodyError::TimedOut => Code::RequestTimeout,
            BodyError::Incomplete => Code::IncompleteBody,
            BodyError::Shed => Code::SlowDown,
            BodyError::Malformed(_) => Code::BadRequest,
        };
        code.because(error.to_string())
    }
}

impl From<Malformed> for S3Error {
    fn from(error: Malformed) -> Self {
        Code::IncompleteBody.because(error.to_string())
    }
}

pub fn access_denied() -> S3Error {
    Code::AccessDenied.because("Access denied.")
}

/// Builds `InvalidArgument` for a header, parameter or element. `rule` completes a sentence that begins with
/// `name`, such as "must be a number".
pub fn invalid_argument(name: &str, value: impl AsRef<[u8]>, rule: &str) -> S3Error {
    let error = Code::InvalidArgument.because(format!("{name} {rule}."));
    error.with("ArgumentName", name).with("ArgumentValue", String::from_utf8_lossy(value.as_ref()))
}
