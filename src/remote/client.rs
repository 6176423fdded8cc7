//! The operations on a remote's objects, for S3 services and Azure alike.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::{Method, StatusCode};
use serde::Deserialize;

use super::error::{Error, if_found};
use super::rate_limit::RateLimiter;
use super::request::{Headers, Request};
use super::request_sender::{BodySource, Download, RequestSender};
use super::response::{DELETE_MARKER_CODE, Response, RestoreTier};
use super::transport::Network;
use super::{azure, s3};
use crate::catalog::{Remote, RemoteKind, RemoteWithSecret};
use crate::digest::Md5;
use crate::runtime::clock::{self, UnixMillis};

/// Marks a request to another Penstock as replication, and describes the version as it is at its source.
pub const REPLICA_HEADER: &str = "x-amz-penstock-replica";
/// Lists the buckets that a change has passed through. The name does not begin with `x-amz-`, so other
/// services ignore it.
pub const VIA_HEADER: &str = "x-penstock-via";

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Versioning {
    status: Option<String>,
}

/// One core's client for one remote, whichever service that is.
///
/// A method repeats a request after retryable errors, for about a second, unless its comment says that it
/// makes one attempt.
pub struct RemoteClient {
    sender: RequestSender,
    /// Whether the remote is known to be a Penstock that accepts replicas from this node.
    pub(super) accepts_replicas: Cell<bool>,
    /// When the remote last stored an object for this core.
    last_stored: Cell<UnixMillis>,
}

/// Settings, and requests that the caller builds itself.
impl RemoteClient {
    pub(super) fn new(
        settings: Rc<RemoteWithSecret>,
        network: Rc<Network>,
        rate_limiter: RateLimiter,
    ) -> Result<Self, Error> {
        let sender = RequestSender::new(settings, network, rate_limiter)?;
        Ok(Self { sender, accepts_replicas: Cell::new(false), last_stored: Cell::new(UnixMillis(0)) })
    }

    pub(super) fn settings(&self) -> &Rc<RemoteWithSecret> {
        &self.sender.settings
    }

    pub fn remote(&self) -> &Remote {
        self.sender.remote()
    }

    pub fn is_azure(&self) -> bool {
        self.remote().kind == RemoteKind::Azure
    }

    /// Whether the remote has stored any object for this core after `time`.
    pub fn has_stored_since(&self, time: UnixMillis) -> bool {
        self.last_stored.get() > time
    }

    fn record_stored(&self) {
        self.last_stored.set(clock::wall());
    }

    /// Sends the request, and reads the whole response. A status other than 2xx is an error.
    pub fn send(&self, request: &Request) -> impl Future<Output = Result<Response, Error>> {
        self.sender.send(request)
    }

    /// Like `send`, but makes one attempt. It is for a request that must not take effect twice.
    pub fn send_once(&self, request: &Request) -> impl Future<Output = Result<Response, Error>> {
        self.sender.send_once(request)
    }

    /// Repeats `attempt` after retryable errors, as `send` repeats a request.
    pub fn with_retries<T>(
        &self,
        attempt: impl AsyncFnMut() -> Result<T, Error>,
    ) -> impl Future<Output = Result<T, Error>> {
        self.sender.with_retries(attempt)
    }

    /// The next bytes of a download. Asking for more than the download has is an error.
    pub fn next_bytes(&self, download: &mut Download) -> impl Future<Output = Result<Bytes, Error>> {
        self.sender.next_bytes(download)
    }
}

/// Writing and reading objects.
impl RemoteClient {
    /// The header that asks for storage class `class`, or else for the class in the remote's settings, if
    /// any.
    pub fn storage_class_headers(&self, class: Option<&str>) -> Headers {
        let mut headers = Headers::default();
        if let Some(class) = class.or(self.remote().storage_class.as_deref()) {
            headers.add(if self.is_azure() { "x-ms-access-tier" } else { "x-amz-storage-class" }, class);
        }
        headers
    }

    fn put_request(&self, key: &str) -> Request {
        let request = Request::new(Method::PUT, key);
        if self.is_azure() { request.header("x-ms-blob-type", "BlockBlob") } else { request }
    }

    /// Uploads a body with its `Content-MD5`, and also compares the MD5 that the remote reports back, if it
    /// reports one. Makes one attempt.
    async fn upload_verified(
        &self,
        request: Request,
        (len, md5): (u64, [u8; 16]),
        source: &mut impl BodySource,
    ) -> Result<Response, Error> {
        let response = self.sender.upload(request.md5(md5), len, source).await?;
        let differs = match self.is_azure() {
            true => {
                response.header("content-md5").is_some_and(|stored| stored != BASE64_STANDARD.encode(md5))
            }
            false => response.md5_etag().is_some_and(|stored| stored != hex::encode(md5)),
        };
        if differs { Err(Error::ChecksumMismatch(response.version().map(Into::into))) } else { Ok(response) }
    }

    /// Stores an object with a single PUT. `body` is its length and MD5. Makes one attempt.
    pub async fn put(
        &self,
        key: &str,
        headers: &Headers,
        body: (u64, [u8; 16]),
        source: &mut impl BodySource,
    ) -> Result<Response, Error> {
        let sent = self.upload_verified(self.put_request(key).headers(headers), body, source).await;
        // Delete the corrupt version. The next attempt would only put a newer version on top of it.
        if let Err(Error::ChecksumMismatch(Some(version))) = &sent {
            let _ = self.send(&Request::new(Method::DELETE, key).version(Some(version))).await;
        }
        sent.inspect(|_| self.record_stored())
    }

    /// Sends a HEAD for the object or version, and returns `None` if it does not exist.
    pub async fn head(&self, key: &str, version: Option<&str>) -> Result<Option<Response>, Error> {
        self.head_with(Request::new(Method::HEAD, key).version(version)).await
    }

    /// Like `head`, for a HEAD request that the caller has built.
    pub async fn head_with(&self, request: Request) -> Result<Option<Response>, Error> {
        if_found(self.send_head(request).await)
    }

    /// Sends a HEAD. Its response has no body to carry an error code, so after a 400 or a 403, a GET of one
    /// byte finds out whether the cause was throttling.
    async fn send_head(&self, head: Request) -> Result<Response, Error> {
        let attempt = async || {
            let refusal = match self.send_once(&head).await {
                Err(error @ Error::Status { status: 400 | 403, .. }) if error.has_code("") => error,
                result => return result,
            };
            match self
                .sender
                .send_streaming(&self.with_range(Request { method: Method::GET, ..head.clone() }, 0..1))
                .await
            {
                Err(error) if error.is_retryable() || error.is_not_found() => Err(error),
                Err(_) => Err(refusal),
                Ok(_) => Err(Error::NoValidResponse(format!("{refusal} to a HEAD, but not to a GET"))),
            }
        };
        self.with_retries(attempt).await
    }

    /// Whether the key's current version is a delete marker.
    pub async fn has_delete_marker(&self, key: &str) -> Result<bool, Error> {
        match self.send_head(Request::new(Method::HEAD, key)).await {
            Err(error) if error.is_retryable() => Err(error),
            result => Ok(result.is_err_and(|error| error.has_code(DELETE_MARKER_CODE))),
        }
    }

    fn with_range(&self, request: Request, range: Range<u64>) -> Request {
        let name = if self.is_azure() { "x-ms-range" } else { "range" };
        request.header(name, format!("bytes={}-{}", range.start, range.end - 1))
    }

    /// Begins to download a range, which must not be empty. Read it with `next_bytes`. Makes one attempt.
    pub async fn get_range(&self, key: &str, range: Range<u64>) -> Result<Download, Error> {
        let (response, download) = self
            .sender
            .send_streaming(&self.with_range(Request::new(Method::GET, key), range.clone()))
            .await?;
        if response.status != StatusCode::PARTIAL_CONTENT && range.start > 0 {
            return Err(Error::Unsuitable("it ignores the range of a GET".into()));
        }
        Ok(download)
    }

    /// Downloads a range, which must not be empty, and fails unless its bytes have that MD5.
    pub async fn verify_range(&self, key: &str, range: Range<u64>, md5: [u8; 16]) -> Result<(), Error> {
        let attempt = async || {
            let (mut download, mut left) =
                (self.get_range(key, range.clone()).await?, range.end - range.start);
            let mut found = Md5::default();
            while left > 0 {
                let bytes = self.next_bytes(&mut download).await?;
                let taken = left.min(bytes.len() as u64);
                found.update(&bytes[..taken as usize]);
                left -= taken;
            }
            match found.finish() == md5 {
                true => Ok(()),
                false => Err(Error::Inconsistent("it gives back other bytes than it was given".into())),
            }
        };
        self.with_retries(attempt).await
    }

    /// Whether the remote's bucket has versioning enabled.
    pub async fn is_versioned(&self) -> Result<bool, Error> {
        let response = self.send(&Request::for_bucket(Method::GET).parameter("versioning", "")).await?;
        match response.parse::<Versioning>()?.status.as_deref() {
            Some("Enabled") => Ok(true),
            Some("Suspended") | None => Ok(false),
            Some(_) => Err(Error::NoValidResponse("its bucket's versioning has an unknown status".into())),
        }
    }

    /// Fails unless the remote is a Penstock that understands replicas. Any other service would store a
    /// replica as a new version, and would take a replicated delete marker for a delete. A success is
    /// remembered.
    pub async fn check_accepts_replicas(&self) -> Result<(), Error> {
        if self.accepts_replicas.get() {
            return Ok(());
        }
        let response = self
            .send(&Request::for_bucket(Method::GET).parameter("versioning", "").header(REPLICA_HEADER, "?"))
            .await?;
        if response.header(REPLICA_HEADER).is_none() {
            return Err(Error::Unsuitable(
                "it is not a Penstock; add it with --kind s3 to replicate to it".into(),
            ));
        }
        self.accepts_replicas.set(true);
        Ok(())
    }
}

/// Sending an object in parts: as an S3 multipart upload, or as the blocks of an Azure blob.
impl RemoteClient {
    /// Begins an upload and returns its id, which is empty for Azure. Makes one attempt.
    pub async fn create_upload(&self, key: &str, headers: &Headers) -> Result<String, Error> {
        if self.is_azure() { Ok(String::new()) } else { s3::create_upload(&self.sender, key, headers).await }
    }

    /// Sends a part, and returns its name for `complete_upload`: an ETag, or an Azure block id. `body` is the
    /// part's length and MD5. Makes one attempt.
    pub async fn put_part(
        &self,
        (key, upload, number): (&str, &str, u16),
        headers: &Headers,
        body: (u64, [u8; 16]),
        source: &mut impl BodySource,
    ) -> Result<String, Error> {
        if self.is_azure() {
            let id = azure::block_id(number, body.1);
            return self.upload_verified(azure::put_block_request(key, &id), body, source).await.map(|_| id);
        }
        let request = s3::put_part_request(key, upload, number).headers(headers);
        let response = self.upload_verified(request, body, source).await?;
        response
            .header("etag")
            .map(Into::into)
            .ok_or_else(|| Error::NoValidResponse("it gave a part no ETag".into()))
    }

    /// The names of the parts that the remote already has, by number, or `None` if the upload no longer
    /// exists.
    pub async fn list_parts(&self, key: &str, upload: &str) -> Result<Option<BTreeMap<u16, String>>, Error> {
        match self.is_azure() {
            true => azure::list_blocks(&self.sender, key).await.map(Some),
            false => s3::list_parts(&self.sender, key, upload).await,
        }
    }

    /// Whether `name`, which `list_parts` gave for part `number`, shows that the part has this MD5.
    pub fn part_has_md5(&self, name: &str, number: u16, md5: [u8; 16]) -> bool {
        match self.is_azure() {
            true => name == azure::block_id(number, md5),
            false => name.trim_matches('"').eq_ignore_ascii_case(&hex::encode(md5)),
        }
    }

    /// Makes an object of the parts. Makes one attempt.
    ///
    /// Azure is sent `object_headers` here. S3 got those at `create_upload`, and is sent
    /// `completion_headers`.
    pub async fn complete_upload(
        &self,
        (key, upload): (&str, &str),
        parts: &[(u16, String)],
        object_headers: &Headers,
        completion_headers: &Headers,
    ) -> Result<Response, Error> {
        let completed = match self.is_azure() {
            true => azure::commit_blocks(&self.sender, key, parts, object_headers).await,
            false => s3::complete_upload(&self.sender, (key, upload), parts, completion_headers).await,
        };
        completed.inspect(|_| self.record_stored())
    }

    /// Does nothing for Azure, whose uncommitted blocks go away when their blob is erased.
    pub async fn abort_upload(&self, key: &str, upload: &str) -> Result<(), Error> {
        if self.is_azure() { Ok(()) } else { s3::abort_upload(&self.sender, key, upload).await }
    }

    /// Cleans up after a `create_upload` whose response was lost, so that the upload's id is unknown. Such an
    /// upload has no parts, which tells it from other clients' uploads of the same key.
    pub async fn abort_empty_uploads(&self, key: &str) -> Result<(), Error> {
        if self.is_azure() { Ok(()) } else { s3::abort_empty_uploads(&self.sender, key).await }
    }
}

/// Archiving, restoring and erasing objects.
impl RemoteClient {
    /// Asks the remote to make an archived object readable. `head` is the response to a HEAD of the object.
    ///
    /// S3 archives the object again after `days`. Azure has no such limit, so the caller must call `archive`.
    pub async fn restore(
        &self,
        key: &str,
        head: &Response,
        days: u32,
        tier: RestoreTier,
    ) -> Result<(), Error> {
        let request = if self.is_azure() {
            // Hot, because the cooler tiers charge for a blob that leaves them within a month.
            azure::set_tier_request(key, "Hot")
        } else {
            s3::restore_request(key, head, days, tier)
        };
        match self.send(&request).await {
            // An earlier attempt, whose response was lost, has begun the restore.
            Err(error)
                if error.has_code("RestoreAlreadyInProgress") || error.has_code("BlobBeingRehydrated") =>
            {
                Ok(())
            }
            result => result.map(drop),
        }
    }

    /// Moves an Azure blob to the Archive tier. It must not be called for another service.
    pub async fn archive(&self, key: &str) -> Result<(), Error> {
        self.send(&azure::set_tier_request(key, "Archive")).await.map(drop)
    }

    /// Removes an object for good, with every version and snapshot that the remote has kept of it. Use it
    /// only for keys that no one else writes. `is_repeat` says that an earlier attempt may have done part of
    /// this.
    pub async fn erase(&self, key: &str, is_repeat: bool) -> Result<(), Error> {
        if self.is_azure() {
            return azure::erase_blob(&self.sender, key).await;
        }
        // A repeat looks for a delete marker first. Otherwise, if the access key may not list or delete
        // versions, each repeat would add one more marker.
        let is_versioned = (is_repeat && self.has_delete_marker(key).await?) || {
            let deleted = if_found(self.send(&Request::new(Method::DELETE, key)).await)?;
            deleted.is_some_and(|response| response.has_header("x-amz-delete-marker", b"true"))
        };
        if is_versioned { s3::erase_versions(&self.sender, key).await } else { Ok(()) }
    }
}
