//! Why a request to a remote failed, and whether trying again can help.

use crate::device::Fault;

/// An error code that contains one of these words asks for fewer requests, whatever the status is. For
/// example, AWS answers 400 `ThrottlingException` or `KMS.ThrottlingException` for a bucket with SSE-KMS.
const THROTTLING_WORDS: &[&str] = &[
    "BandwidthLimitExceeded",
    "LimitExceededException",
    "QpsLimitExceeded",
    "RateLimitExceeded",
    "RequestLimitExceeded",
    "ServerBusy",
    "SlowDown",
    "Throttl",
    "ThroughputExceeded",
    "TooManyRequests",
];
/// Codes that mean that one attempt went wrong, and not that the request is bad, even with a status below
/// 500.
const TRANSIENT_CODES: &[&str] = &[
    "ConditionalRequestConflict",
    "IncompleteBody",
    "InternalError",
    "OperationAborted",
    "PriorRequestNotComplete",
    "RequestTimeout",
    "RequestTimeoutException",
];
/// Codes that mean that the remote does not have the bytes that the request describes.
const MISMATCH_CODES: &[&str] = &["BadDigest", "InvalidBlockList", "InvalidPart", "Md5Mismatch"];

/// A key that only this node writes has few versions, so a listing of them with more pages than this is an
/// error.
pub(super) const MAX_VERSION_PAGES: usize = 100;

/// A failed operation on a remote. In the messages, "it" is the remote.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// No connection could be made.
    #[error("{0}")]
    Unreachable(String),
    /// No response came, or only one that is cut off or makes no sense.
    #[error("{0}")]
    NoValidResponse(String),
    /// The remote responded with an error.
    #[error("it answered {}", format!("{status} {code}: {message}").trim_end_matches([' ', ':']))]
    Status { status: u16, code: String, message: String },
    /// The remote reports another MD5 than that of the bytes sent. Holds the id of the version that it made
    /// of them, if it made one.
    #[error("it has received other bytes than were sent, or its ETags look like MD5s and are none")]
    ChecksumMismatch(Option<String>),
    /// A response contradicts an earlier one.
    #[error("{0}")]
    Inconsistent(String),
    /// The remote, its settings or the object can't be used for this work, however often it is tried.
    #[error("{0}")]
    Unsuitable(String),
    /// The failure was on this node, such as in reading the body from its drives.
    #[error(transparent)]
    Local(#[from] Fault),
}

/// What an error says about the next attempt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorKind {
    /// No connection could be made, so no other request would get through either.
    Unreachable,
    /// The remote is busy or full. That is no fault of the request, however long it lasts.
    Unavailable,
    /// The error usually goes away, but a remote may also fail in this way every time for one object.
    Transient,
    /// The remote works, but disagrees about what it was sent. The network may cause that once, but not
    /// often.
    Mismatch,
    /// The same request would be refused again.
    Permanent,
}

impl Error {
    /// For a listing of one key's versions that has passed [`MAX_VERSION_PAGES`].
    pub(super) fn endless_listing() -> Self {
        Self::Inconsistent("its listing of an object's versions does not end".into())
    }

    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Unreachable(_) => ErrorKind::Unreachable,
            Self::Local(Fault::Pool(_) | Fault::Full) => ErrorKind::Unavailable,
            Self::NoValidResponse(_) => ErrorKind::Transient,
            Self::ChecksumMismatch(_) | Self::Inconsistent(_) => ErrorKind::Mismatch,
            Self::Unsuitable(_) | Self::Local(_) => ErrorKind::Permanent,
            Self::Status { status, code, .. } => match (status, &code[..]) {
                _ if THROTTLING_WORDS.iter().any(|word| code.contains(word)) => ErrorKind::Unavailable,
                (429 | 502..=504 | 507 | 509, _) | (_, "RequestTimeTooSkewed") => ErrorKind::Unavailable,
                (_, code) if MISMATCH_CODES.contains(&code) => ErrorKind::Mismatch,
                (_, code) if TRANSIENT_CODES.contains(&code) => ErrorKind::Transient,
                (408 | 500 | 505.., _) => ErrorKind::Transient,
                _ => ErrorKind::Permanent,
            },
        }
    }

    pub fn is_retryable(&self) -> bool {
        self.kind() != ErrorKind::Permanent
    }

    /// Whether an object, a version or an upload was not found. This is false if the response says that the
    /// whole bucket is missing.
    pub fn is_not_found(&self) -> bool {
        matches!(self, Self::Status { status: 404, .. })
            && !self.is_retryable()
            && !self.has_code("NoSuchBucket")
            && !self.has_code("ContainerNotFound")
    }

    /// Whether the object can't be read because it is archived, or is still being restored.
    pub fn is_archived(&self) -> bool {
        ["InvalidObjectState", "BlobArchived", "BlobBeingRehydrated"].iter().any(|code| self.has_code(code))
    }

    pub fn has_code(&self, wanted: &str) -> bool {
        matches!(self, Self::Status { code, .. } if code == wanted)
    }
}

/// Turns a not-found error into `None`.
pub(super) fn if_found<T>(outcome: Result<T, Error>) -> Result<Option<T>, Error> {
    match outcome {
        Err(error) if error.is_not_found() => Ok(None),
        other => other.map(Some),
    }
}

#[test]
fn the_code_decides_an_errors_kind_before_the_status() {
    use ErrorKind::*;
    for (status, code, kind) in [
        (503, "", Unavailable),
        (507, "", Unavailable),
        (429, "", Unavailable),
        (400, "Throttling", Unavailable),
        (400, "KMS.ThrottlingException", Unavailable),
        (400, "RequestRateLimitExceeded", Unavailable),
        (403, "RequestThrottled", Unavailable),
        (500, "SlowDown", Unavailable),
        (500, "", Transient),
        (400, "RequestTimeout", Transient),
        (400, "BadDigest", Mismatch),
        (500, "InvalidPart", Mismatch),
        (400, "InvalidArgument", Permanent),
        (403, "AccessDenied", Permanent),
        (404, "NoSuchBucket", Permanent),
        (501, "", Permanent),
        (301, "", Permanent),
    ] {
        let error = Error::Status { status, code: code.into(), message: String::new() };
        assert_eq!(error.kind(), kind, "{error}");
    }
}
