//! What a request's headers declare about its body.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::digest::{Checksum, ChecksumAlgorithm, Checksummer};
use crate::http::Request;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::checksums;
use crate::s3::uri::Query;

/// The checks that a body must pass: a size limit, `Content-MD5`, and at most one `x-amz-checksum-*`.
pub struct ExpectedBody {
    pub(super) max_size: u64,
    pub(super) md5: Option<[u8; 16]>,
    /// The checksum to compute, even if the client declares no value to compare it with.
    pub(super) algorithm: Option<ChecksumAlgorithm>,
    pub(super) checksum: Option<Checksum>,
    /// Whether the checksum's value follows the body, in an aws-chunked trailer.
    pub(super) in_trailer: bool,
}

impl ExpectedBody {
    /// Expects only `Content-MD5`. This is for a request whose checksum headers describe something other than
    /// its body, as those of CompleteMultipartUpload describe the whole object.
    pub fn md5_only(request: &Request) -> Result<Self, S3Error> {
        let md5 = request.header("content-md5").map(|text| {
            let md5 = BASE64_STANDARD.decode(text).ok().and_then(|bytes| bytes.try_into().ok());
            md5.ok_or_else(|| Code::InvalidDigest.because("Content-MD5 is not 16 bytes in base64."))
        });
        Ok(Self {
            max_size: u64::MAX,
            md5: md5.transpose()?,
            algorithm: None,
            checksum: None,
            in_trailer: false,
        })
    }

    pub fn new(request: &Request, query: &Query) -> Result<Self, S3Error> {
        let mut expected = Self::md5_only(request)?;
        if let Some((algorithm, text)) = checksums::header(request)? {
            let checksum = checksums::decode(algorithm, text)?;
            // An SDK that presigns a PUT doesn't have the body, and puts the checksum of an empty one in the
            // URL. That checksum is ignored.
            if query.has(checksums::names(algorithm).0) && checksum == Checksummer::new(algorithm).finish() {
                return Ok(expected);
            }
            (expected.algorithm, expected.checksum) = (Some(algorithm), Some(checksum));
        }
        for name in request.values("x-amz-trailer") {
            if expected.algorithm.replace(checksums::algorithm_of_header(name)?).is_some() {
                return Err(checksums::more_than_one());
            }
            expected.in_trailer = true;
        }
        // As at AWS, a checksum header or trailer overrules `x-amz-sdk-checksum-algorithm`.
        if let (None, Some(name)) = (expected.algorithm, request.header("x-amz-sdk-checksum-algorithm")) {
            expected.algorithm = Some(checksums::parse_algorithm(name)?);
        }
        Ok(expected)
    }

    /// Whether the client declares an MD5 or a checksum of the content.
    pub fn has_digest(&self) -> bool {
        self.md5.is_some() || self.checksum.is_some() || self.in_trailer
    }

    pub fn checksummer(&self) -> Option<Checksummer> {
        self.algorithm.map(Checksummer::new)
    }

    /// Compares the content's digests with the declared ones. Returns its checksum, if the client asked for
    /// one.
    pub fn verify(
        self,
        md5: impl FnOnce() -> [u8; 16],
        checksummer: Option<Checksummer>,
    ) -> Result<Option<Checksum>, S3Error> {
        if self.md5.is_some_and(|expected| expected != md5()) {
            return Err(Code::BadDigest.because("The body's MD5 is not the one in Content-MD5."));
        }
        match (checksummer.map(Checksummer::finish), self.checksum) {
            (Some(computed), Some(declared)) if computed != declared => {
                Err(Code::BadDigest.because(format!(
                    "The body's {} is {}, which is not the one given.",
                    computed.algorithm().name(),
                    checksums::encode(&computed)
                )))
            }
            (computed, _) => Ok(computed),
        }
    }

    pub fn with_max_size(self, max_size: u64) -> Self {
        Self { max_size, ..self }
    }

    /// Makes the node compute the `required` checksum, even if the client declares none. Fails if the
    /// client declares another algorithm, because every part must have the one that its upload was created
    /// with.
    pub fn with_algorithm(self, required: Option<ChecksumAlgorithm>) -> Result<Self, S3Error> {
        match (self.algorithm, required) {
            (Some(given), Some(required)) if given != required => Err(Code::InvalidRequest.because(format!(
                "The upload was created for {} checksums, but the part has {}.",
                required.name(),
                given.name()
            ))),
            (given, _) => Ok(Self { algorithm: given.or(required), ..self }),
        }
    }
}
