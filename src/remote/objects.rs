//! Writing and reading an object on a remote.

use std::ops::Range;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::{Method, StatusCode};
use serde::Deserialize;

use super::answer::MARKER_CODE;
use super::error::if_found;
use super::{BodySource, Download, Error, Headers, RemoteClient, Request, Response};
use crate::digest::Md5;

/// Marks a request as a replica's, and says what the version is like at its source.
pub const REPLICA_HEADER: &str = "x-amz-penstock-replica";
/// Lists the buckets that a change has come through. It is no `x-amz-` header, so other services ignore it.
pub const VIA_HEADER: &str = "x-penstock-via";

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Versioning {
    status: Option<String>,
}

impl RemoteClient {
    /// The header that asks for `class`, or else for the remote's own.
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

    /// The remote is told the MD5, and what it says that it has received is compared with that too.
    pub(super) async fn send_checked(
        &self,
        request: Request,
        (len, md5): (u64, [u8; 16]),
        source: &mut impl BodySource,
    ) -> Result<Response, Error> {
        let answer = self.upload(request.md5(md5), len, source).await?;
        let differs = match self.is_azure() {
            true => answer.header("content-md5").is_some_and(|stored| stored != BASE64_STANDARD.encode(md5)),
            false => answer.md5_etag().is_some_and(|stored| stored != hex::encode(md5)),
        };
        if differs { Err(Error::ChecksumMismatch(answer.version().map(Into::into))) } else { Ok(answer) }
    }

    /// In one attempt. `body` is its length and MD5.
    pub async fn put(
        &self,
        key: &str,
        headers: &Headers,
        body: (u64, [u8; 16]),
        source: &mut impl BodySource,
    ) -> Result<Response, Error> {
        let sent = self.send_checked(self.put_request(key).headers(headers), body, source).await;
        // The next attempt would only hide it.
        if let Err(Error::ChecksumMismatch(Some(version))) = &sent {
            let _ = self.send(&Request::new(Method::DELETE, key).version(Some(version))).await;
        }
        sent.inspect(|_| self.note_stored())
    }

    pub async fn head(&self, key: &str, version: Option<&str>) -> Result<Option<Response>, Error> {
        self.head_with(Request::new(Method::HEAD, key).version(version)).await
    }

    pub async fn head_with(&self, request: Request) -> Result<Option<Response>, Error> {
        if_found(self.ask_head(request).await)
    }

    /// A HEAD's answer has no body for a code, so a GET has to show whether a 400 or a 403 is throttling.
    async fn ask_head(&self, head: Request) -> Result<Response, Error> {
        let attempt = async || {
            let refusal = match self.send_once(&head).await {
                Err(error @ Error::Status { status: 400 | 403, .. }) if error.has_code("") => error,
                asked => return asked,
            };
            match self.begin(&self.with_range(Request { method: Method::GET, ..head.clone() }, 0..1)).await {
                Err(error) if error.is_retryable() || error.is_not_found() => Err(error),
                Err(_) => Err(refusal),
                Ok(_) => Err(Error::NoValidResponse(format!("{refusal} to a HEAD, but not to a GET"))),
            }
        };
        self.with_retries(attempt).await
    }

    /// Whether the key's current version is a delete marker.
    pub async fn has_delete_marker(&self, key: &str) -> Result<bool, Error> {
        match self.ask_head(Request::new(Method::HEAD, key)).await {
            Err(error) if error.is_retryable() => Err(error),
            asked => Ok(asked.is_err_and(|error| error.has_code(MARKER_CODE))),
        }
    }

    fn with_range(&self, request: Request, range: Range<u64>) -> Request {
        let name = if self.is_azure() { "x-ms-range" } else { "range" };
        request.header(name, format!("bytes={}-{}", range.start, range.end - 1))
    }

    /// In one attempt. The range is not empty.
    pub async fn get_range(&self, key: &str, range: Range<u64>) -> Result<Download, Error> {
        let (answer, download) =
            self.begin(&self.with_range(Request::new(Method::GET, key), range.clone())).await?;
        if answer.status != StatusCode::PARTIAL_CONTENT && range.start > 0 {
            return Err(Error::Unsuitable("it ignores the range of a GET".into()));
        }
        Ok(download)
    }

    /// Downloads a range that is not empty, and fails unless it has that MD5.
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

    pub async fn is_versioned(&self) -> Result<bool, Error> {
        let answer = self.send(&Request::of_bucket(Method::GET).parameter("versioning", "")).await?;
        match answer.parse::<Versioning>()?.status.as_deref() {
            Some("Enabled") => Ok(true),
            Some("Suspended") | None => Ok(false),
            Some(_) => Err(Error::NoValidResponse("its bucket's versioning has an unknown status".into())),
        }
    }

    /// Any other service would take a replica for a new version, and a marker for a delete.
    pub async fn check_accepts_replicas(&self) -> Result<(), Error> {
        if self.takes_replicas.get() {
            return Ok(());
        }
        let answer = self
            .send(&Request::of_bucket(Method::GET).parameter("versioning", "").header(REPLICA_HEADER, "?"))
            .await?;
        if answer.header(REPLICA_HEADER).is_none() {
            return Err(Error::Unsuitable(
                "it is not a Penstock; add it with --kind s3 to mirror to it".into(),
            ));
        }
        self.takes_replicas.set(true);
        Ok(())
    }
}
