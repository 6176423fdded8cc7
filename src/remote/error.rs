//! Why a remote did not do what it was asked, and whether asking again can help.

use crate::device::Fault;

/// A code that contains one of these asks for fewer requests, whatever its status is. For example, AWS
/// answers 400 `ThrottlingException` or `KMS.ThrottlingException` for a bucket with SSE-KMS.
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
/// Of a status below 500, but about one attempt and not about the request.
const TRANSIENT_CODES: &[&str] = &[
    "ConditionalRequestConflict",
    "IncompleteBody",
    "InternalError",
    "OperationAborted",
    "PriorRequestNotComplete",
    "RequestTimeout",
    "RequestTimeoutException",
];
const MISMATCH_CODES: &[&str] = &["BadDigest", "InvalidBlockList", "InvalidPart", "Md5Mismatch"];

/// A key that only this node writes has few versions, so a listing of them with more pages than this is an error.
pub(super) const MAX_VERSION_PAGES: usize = 100;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// No connection could be made.
    #[error("{0}")]
    Unreachable(String),
    /// No answer came, or none that can be trusted.
    #[error("{0}")]
    NoValidResponse(String),
    #[error("it answered {}", format!("{status} {code}: {message}").trim_end_matches([' ', ':']))]
    Status { status: u16, code: String, message: String },
    /// With the version that it has made of them, if it has.
    #[error("it has received other bytes than were sent, or its ETags look like MD5s and are none")]
    ChecksumMismatch(Option<String>),
    /// An answer contradicts an earlier one.
    #[error("{0}")]
    Inconsistent(String),
    /// The remote, or the object, is not what the work needs.
    #[error("{0}")]
    Unsuitable(String),
    /// On this side.
    #[error(transparent)]
    Local(#[from] Fault),
}

/// What an error says about the next attempt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorKind {
    /// No other request would get through either.
    Unreachable,
    /// The remote is busy or full. That is no fault of the request, however long it lasts.
    Unavailable,
    /// It usually passes, but a remote may also fail in this way for one object, each time.
    Transient,
    /// The remote works, and disagrees about what it was sent. The network may do that once, but not often.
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

    /// Of an object, a version or an upload, in a bucket that may well exist.
    pub fn is_not_found(&self) -> bool {
        matches!(self, Self::Status { status: 404, .. })
            && !self.is_retryable()
            && !self.has_code("NoSuchBucket")
            && !self.has_code("ContainerNotFound")
    }

    pub fn is_archived(&self) -> bool {
        ["InvalidObjectState", "BlobArchived", "BlobBeingRehydrated"].iter().any(|code| self.has_code(code))
    }

    pub fn has_code(&self, wanted: &str) -> bool {
        matches!(self, Self::Status { code, .. } if code == wanted)
    }
}

/// Takes what is not found for `None`.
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
