//! The source of a copy: parses its name, opens it, and streams its bytes as the body of a write.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use percent_encoding::percent_decode;

use crate::catalog::policy::Action;
use crate::catalog::{Access, Bucket};
use crate::cipher::WrappingKey;
use crate::digest::{Checksum, ChecksumAlgorithm, Checksummer};
use crate::http::{Request, Response, parse_decimal};
use crate::runtime::Buffer;
use crate::s3::authorization::{
    AuthorizedVersion, Resource, authorize_read, evaluate_for_head, lookup_error,
};
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, invalid_argument};
use crate::s3::headers::{conditions, tiering, versions};
use crate::schema::ObjectName;
use crate::shard::StoreError;
use crate::store::{BodySource, FillStatus, OpenObject, ReadBuffer, Reader, unwrap_customer_key};

const SOURCE: &str = "x-amz-copy-source";
pub const RANGE: &str = "x-amz-copy-source-range";

/// The object or version that `x-amz-copy-source` names.
pub struct CopySource {
    /// `bucket/key`, decoded.
    pub path: String,
    pub version: Option<String>,
}

impl CopySource {
    /// Parses `x-amz-copy-source`.
    ///
    /// An unescaped `+` is ambiguous: it is a plus from a client that escapes nothing, and a space from Go's
    /// `QueryEscape`. It counts as a space only if the caller can read the key with spaces and not the key
    /// with plus signs.
    pub async fn from_request(call: &Call<'_, '_>) -> Result<Self, S3Error> {
        let header = call.request.header(SOURCE).unwrap_or_default();
        let with_plus = Self::parse(header)?;
        if !header.contains(&b'+') || Box::pin(with_plus.is_readable(call)).await? {
            return Ok(with_plus);
        }
        let spaced = Vec::from_iter(header.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }));
        let with_space = Self::parse(&spaced)?;
        Ok(if Box::pin(with_space.is_readable(call)).await? { with_space } else { with_plus })
    }

    /// Whether the source exists and the caller may read it. A server error is passed on, because a failed
    /// drive must not make a copy read the other key.
    async fn is_readable(&self, call: &Call<'_, '_>) -> Result<bool, S3Error> {
        let resource = Resource::of_copy_source(call, &self.path, self.version.as_deref())?;
        let found = async {
            let version_ref = authorize_read(call, &resource, Action::GetObject).await?.version_ref;
            call.store().head(version_ref).await.map_err(S3Error::from)
        };
        match found.await {
            Err(error) if error.is_server_error() => Err(error),
            found => Ok(found.is_ok()),
        }
    }

    fn parse(header: &[u8]) -> Result<Self, S3Error> {
        let refusal = || {
            invalid_argument(
                SOURCE,
                header,
                "must be bucket/key in URL-encoded UTF-8, with at most ?versionId=",
            )
        };
        let decode =
            |text: &[u8]| percent_decode(text).decode_utf8().map(String::from).map_err(|_| refusal());
        // Some clients don't escape a `?` in the key, so only the last `?versionId=` starts the query.
        const VERSION: &[u8] = b"?versionId=";
        let (path, version) = match memchr::memmem::rfind(header, VERSION) {
            Some(at) => (decode(&header[..at])?, Some(decode(&header[at + VERSION.len()..])?)),
            None => (decode(header)?, None),
        };
        let path = path.strip_prefix('/').unwrap_or(&path);
        match path.split_once('/') {
            Some((bucket, key)) if !bucket.is_empty() && !key.is_empty() => {
                Ok(Self { path: path.into(), version })
            }
            _ => Err(refusal()),
        }
    }
}

/// The opened source of a copy. Its data is pinned.
pub struct SourceObject {
    pub name: ObjectName,
    pub object: OpenObject,
    pub customer_key: Option<WrappingKey>,
    pub may_read_tags: bool,
    bucket: Rc<Bucket>,
}

impl SourceObject {
    /// Authorizes the read and opens the source. Then checks the SSE-C key and the `x-amz-copy-source-if-*`
    /// conditions against it, and that it is not archived.
    pub async fn open(call: &Call<'_, '_>, copy_source: &CopySource) -> Result<Self, S3Error> {
        let resource = Resource::of_copy_source(call, &copy_source.path, copy_source.version.as_deref())?;
        let AuthorizedVersion { version_ref, bucket } =
            authorize_read(call, &resource, Action::GetObject).await?;
        let (name, customer_key) = (version_ref.name.clone(), call.source_customer_key()?);
        let object = call.store().open(version_ref).await.map_err(|error| match error {
            StoreError::DeleteMarker(_) if copy_source.version.is_some() => {
                Code::InvalidRequest.because("The source of a copy can't be a delete marker.")
            }
            // The client would take the error's headers, such as `x-amz-delete-marker`, to describe the
            // copy's target.
            error => lookup_error(call, &resource, error).without_headers(),
        })?;
        unwrap_customer_key(&object.head.attributes, customer_key.as_ref())?;
        conditions::check_copy_source(call.request, &object.head.summary)?;
        tiering::require_readable(call.store(), &object.head).await?;
        if bucket.settings.records_access_time {
            call.store().record_access(&name, &object.head).await;
        }
        let may_read_tags =
            evaluate_for_head(call, &resource, Action::GetObjectTagging, &object.head) == Access::Allowed;
        Ok(Self { name, object, customer_key, may_read_tags, bucket })
    }

    pub fn add_version(&self, response: Response) -> Response {
        versions::add_header(
            response,
            "x-amz-copy-source-version-id",
            &self.bucket,
            self.object.head.version.id,
        )
    }

    /// Parses `x-amz-copy-source-range`. Unlike a GET's range, it must have both ends and lie within the
    /// object.
    pub fn range(&self, request: &Request) -> Result<Range<u64>, S3Error> {
        let size = self.object.head.summary.size;
        let Some(header) = request.header(RANGE) else { return Ok(0..size) };
        let ends = header.strip_prefix(b"bytes=").and_then(|ends| {
            let dash = memchr::memchr(b'-', ends)?;
            parse_decimal(&ends[..dash])
                .zip(parse_decimal(&ends[dash + 1..]))
                .filter(|(first, last)| first <= last)
        });
        let (first, last) =
            ends.ok_or_else(|| invalid_argument(RANGE, header, "must be bytes=FIRST-LAST"))?;
        if last >= size {
            let error = Code::InvalidRange.because(format!("The range ends past the source's {size} bytes."));
            return Err(error.with_status(http::StatusCode::BAD_REQUEST));
        }
        Ok(first..last + 1)
    }

    pub fn read(
        self,
        range: Range<u64>,
        algorithm: Option<ChecksumAlgorithm>,
    ) -> Result<SourceStream, S3Error> {
        Ok(SourceStream {
            len: range.end - range.start,
            reader: self.object.read(range, self.customer_key.as_ref())?,
            pending: None,
            checksummer: algorithm.map(Checksummer::new),
            is_abandoned: Rc::default(),
        })
    }
}

/// The source's bytes, verified and decrypted, as the body of a write.
pub struct SourceStream {
    len: u64,
    reader: Reader,
    /// The part of the last buffer that was read which has not been passed on yet.
    pending: Option<ReadBuffer>,
    checksummer: Option<Checksummer>,
    /// Set when the client has gone. The next `fill` then fails, which ends the copy.
    pub is_abandoned: Rc<Cell<bool>>,
}

impl SourceStream {
    pub fn checksum(self) -> Option<Checksum> {
        self.checksummer.map(Checksummer::finish)
    }
}

impl BodySource for SourceStream {
    type Error = S3Error;

    fn len(&self) -> Option<u64> {
        Some(self.len)
    }

    async fn fill(&mut self, mut buffer: Buffer, _: bool) -> Result<(Buffer, FillStatus), S3Error> {
        if self.is_abandoned.get() {
            return Err(Code::RequestTimeout.because("The client has gone."));
        }
        while buffer.spare_capacity() > 0 {
            let pending = match self.pending.take() {
                Some(pending) => Some(pending),
                None => self.reader.next().await?,
            };
            let Some(mut pending) = pending else { return Ok((buffer, FillStatus::Ended)) };
            let bytes =
                &pending.buffer[pending.range.start..][..pending.range.len().min(buffer.spare_capacity())];
            self.checksummer.iter_mut().for_each(|checksummer| checksummer.update(bytes));
            buffer.extend_from_slice(bytes);
            pending.range.start += bytes.len();
            self.pending = Some(pending).filter(|pending| !pending.range.is_empty());
        }
        Ok((buffer, FillStatus::Full))
    }
}
