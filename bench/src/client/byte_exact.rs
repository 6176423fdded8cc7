//! Operations on objects whose bytes the caller keeps, so that each answer is compared byte for byte and not
//! by a digest.
//!
//! Keys must need no percent-encoding.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::utf8_percent_encode;

use super::Client;
use super::connection::Response;
use super::error::{ErrorResponse, WrongAnswer};
use super::listing::{RESERVED, texts};
use super::signer::Request;
use crate::digest::Md5;

/// The smallest size that S3 allows for any part but the last.
const PART_LEN: usize = 5 << 20;

/// What was last written to a key.
#[derive(Clone, Copy)]
pub struct Stored<'a> {
    pub bytes: &'a [u8],
    /// `None` for a multipart upload, whose ETag is not the MD5 of its content.
    md5: Option<[u8; 16]>,
}

fn with_body<'a>(method: &'a str, key: &'a str, query: &'a str, len: usize) -> Request<'a> {
    let content_length = Some(len as u64);
    Request { query, payload_hash: "UNSIGNED-PAYLOAD", content_length, ..Request::new(method, key) }
}

fn check_etag(response: &Response, key: &str, md5: Option<[u8; 16]>) -> Result<()> {
    ensure!(response.etag == md5, WrongAnswer(format!("{key} has another ETag than its content")));
    Ok(())
}

impl Client<'_> {
    pub async fn store<'b>(&mut self, key: &str, bytes: &'b [u8]) -> Result<Stored<'b>> {
        Ok(Stored { bytes, md5: Some(self.put_piece(key, "", bytes).await?) })
    }

    pub async fn store_in_parts<'b>(&mut self, key: &str, bytes: &'b [u8]) -> Result<Stored<'b>> {
        let (upload, parts) = self.upload_parts(key, bytes).await?;
        let body = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
        let answer =
            self.fetch_document(with_body("POST", key, &upload, body.len()), body.as_bytes()).await?;
        let answer = String::from_utf8_lossy(answer);
        ensure!(!answer.contains("<Error>"), "the upload of {key} was not completed: {answer:.300}");
        Ok(Stored { bytes, md5: None })
    }

    pub async fn abort_after_parts(&mut self, key: &str, bytes: &[u8]) -> Result<()> {
        let (upload, _) = self.upload_parts(key, bytes).await?;
        self.call(Request { query: &upload, ..Request::new("DELETE", key) }, &[], |_| ()).await.map(drop)
    }

    /// Closes the connection in the middle of a PUT's body.
    pub async fn abandon_put(&mut self, key: &str, bytes: &[u8]) -> Result<()> {
        self.send(with_body("PUT", key, "", 2 * bytes.len() + 1), bytes).await.map(drop)
    }

    /// Closes the connection once the answer has begun.
    pub async fn abandon_get(&mut self, key: &str) -> Result<()> {
        let status = self.send(Request::new("GET", key), &[]).await?.receive_head().await?.status;
        ensure!(status == 200, "GET /{key} was answered with {status}");
        Ok(())
    }

    pub async fn remove(&mut self, key: &str) -> Result<()> {
        self.call(Request::new("DELETE", key), &[], |_| ()).await.map(drop)
    }

    /// Reads the object, or a range of it that is not empty, and compares the bytes.
    pub async fn expect_bytes(
        &mut self,
        key: &str,
        stored: Stored<'_>,
        range: Option<Range<usize>>,
    ) -> Result<()> {
        let asked = range.as_ref().map(|range| format!("bytes={}-{}", range.start, range.end - 1));
        let header = asked.as_deref().map(|asked| ("range", asked));
        let mut rest = Some(range.map_or(stored.bytes, |range| &stored.bytes[range]));
        let request = Request { headers: header.as_slice(), ..Request::new("GET", key) };
        let response =
            self.call(request, &[], |bytes| rest = rest.and_then(|rest| rest.strip_prefix(bytes))).await?;
        let asked = asked.as_deref().unwrap_or("whole");
        ensure!(
            rest.is_some_and(<[u8]>::is_empty),
            WrongAnswer(format!("{key} ({asked}) does not hold the bytes that were written"))
        );
        check_etag(&response, key, stored.md5)
    }

    pub async fn expect_head(&mut self, key: &str, stored: Stored<'_>) -> Result<()> {
        let response = self.call(Request::new("HEAD", key), &[], |_| ()).await?;
        let len = response.content_length;
        ensure!(len == Some(stored.bytes.len() as u64), WrongAnswer(format!("{key} has the length {len:?}")));
        check_etag(&response, key, stored.md5)
    }

    pub async fn expect_missing(&mut self, key: &str) -> Result<()> {
        match self.call(Request::new("GET", key), &[], |_| ()).await {
            Ok(_) => bail!(WrongAnswer(format!("{key} exists, though it was deleted or never finished"))),
            Err(error) if matches!(error.downcast_ref(), Some(ErrorResponse { status: 404, .. })) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// `expected` has the keys in order, with their sizes, and fits one page.
    pub async fn expect_listing(&mut self, prefix: &str, expected: &[(String, usize)]) -> Result<()> {
        let request = Request { query: &format!("list-type=2&prefix={prefix}"), ..Request::new("GET", "") };
        let page = self.fetch_document(request, &[]).await?;
        let entry = |(key, size)| Ok((str::from_utf8(key)?.to_owned(), str::from_utf8(size)?.parse()?));
        let listed: Vec<(String, usize)> =
            texts(page, "<Key>").zip(texts(page, "<Size>")).map(entry).collect::<Result<_>>()?;
        let at = listed.iter().zip(expected).take_while(|(listed, expected)| listed == expected).count();
        let (listed, expected) = (listed.get(at), expected.get(at));
        ensure!(
            listed == expected,
            WrongAnswer(format!("a listing has {listed:?} in place of {expected:?}"))
        );
        Ok(())
    }

    /// Returns the query that names the upload, and the XML of its parts.
    async fn upload_parts(&mut self, key: &str, bytes: &[u8]) -> Result<(String, String)> {
        let answer = self.fetch_document(with_body("POST", key, "uploads=", 0), &[]).await?;
        let id = str::from_utf8(texts(answer, "<UploadId>").next().context("an upload has no id")?)?;
        let upload = format!("uploadId={}", utf8_percent_encode(id, RESERVED));
        let mut parts = String::new();
        for (number, part) in (1..).zip(bytes.chunks(PART_LEN)) {
            let etag =
                hex::encode(self.put_piece(key, &format!("partNumber={number}&{upload}"), part).await?);
            parts += &format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>");
        }
        Ok((upload, parts))
    }

    async fn put_piece(&mut self, key: &str, query: &str, bytes: &[u8]) -> Result<[u8; 16]> {
        let md5 = Md5::of(bytes);
        let response = self.call(with_body("PUT", key, query, bytes.len()), bytes, |_| ()).await?;
        check_etag(&response, key, Some(md5)).map(|()| md5)
    }
}
