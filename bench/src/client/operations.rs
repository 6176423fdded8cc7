//! The S3 operations, each with the check of its answer. Nothing is retried.

use std::io::IoSlice;

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use clap::ValueEnum;
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use super::bodies::{Body, new_crc};
use super::connection::{Connection, Response};
use super::error::{ErrorResponse, WrongAnswer};
use super::listing::{Page, PageQuery};
use super::signer::{EMPTY_SHA256, Request, Signer};
use super::{Bodies, Endpoint, Objects};
use crate::digest::Md5;

const CHUNKS_PER_SEND: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Payload {
    /// Signed 64 KiB chunks, as warp sends over HTTP
    Signed,
    /// UNSIGNED-PAYLOAD, as warp sends over TLS
    Unsigned,
}

/// An S3 client with one connection. Only one task may use it, because the socket's events wake the task that
/// opened it.
pub struct Client<'a> {
    endpoint: &'a Endpoint,
    signer: Signer<'a>,
    /// A request takes the connection out and puts it back when it ends, so one that failed midway is never
    /// used again.
    connection: Option<Connection>,
    output: Vec<u8>,
    document: Vec<u8>,
}

impl<'a> Client<'a> {
    pub fn new(endpoint: &'a Endpoint) -> Self {
        let signer = Signer::new(endpoint);
        Self { endpoint, signer, connection: None, output: Vec::new(), document: Vec::new() }
    }

    /// Connects ahead of a request, to keep that out of its latency.
    pub fn connect(&mut self) -> Result<()> {
        if self.connection.is_none() {
            self.connection = Some(Connection::open(self.endpoint)?);
        }
        Ok(())
    }

    pub fn disconnect(&mut self) {
        self.connection = None;
    }

    pub async fn ensure_bucket(&mut self) -> Result<()> {
        if self.call(Request::new("HEAD", ""), &[], |_| ()).await.is_err() {
            let request = Request { content_length: Some(0), ..Request::new("PUT", "") };
            self.call(request, &[], |_| ()).await.context("cannot create the bucket")?;
        }
        Ok(())
    }

    pub async fn put(&mut self, objects: &Objects, id: u64, payload: Payload) -> Result<()> {
        let (bodies, key) = (&*objects.bodies, objects.encoded_key(id));
        let signed = payload == Payload::Signed && self.endpoint.computes_etags;
        let mut size = itoa::Buffer::new();
        let mut headers = SmallVec::<[_; 4]>::from_slice(&[("content-type", "application/octet-stream")]);
        headers.extend(objects.encrypted.then_some(("x-amz-server-side-encryption", "AES256")));
        let (payload_hash, len) = if signed {
            headers.push(("content-encoding", "aws-chunked"));
            headers.push(("x-amz-decoded-content-length", size.format(bodies.size())));
            let lens = (0..bodies.chunks()).map(|position| bodies.chunk_len(position)).chain([0]);
            ("STREAMING-AWS4-HMAC-SHA256-PAYLOAD", lens.map(Signer::framed_len).sum())
        } else {
            ("UNSIGNED-PAYLOAD", bodies.size())
        };
        let request = Request {
            payload_hash,
            headers: &headers,
            content_length: Some(len),
            ..Request::new("PUT", &key)
        };
        let mut connection = self.begin(request)?;
        self.send_body(&mut connection, bodies, bodies.body(id), signed).await?;
        let response = self.finish(connection, request, |_| ()).await?;
        self.check_head(&response, objects, id)
    }

    pub async fn get(&mut self, objects: &Objects, id: u64) -> Result<()> {
        let (mut crc, key) = (new_crc(), objects.encoded_key(id));
        let response = self.call(Request::new("GET", &key), &[], |bytes| crc.update(bytes)).await?;
        let intact =
            crc.get_amount() == objects.bodies.size() && crc.finalize() == objects.bodies.body(id).crc();
        ensure!(intact, WrongAnswer(format!("{key} does not hold the bytes that were written")));
        self.check_head(&response, objects, id)
    }

    pub async fn head(&mut self, objects: &Objects, id: u64) -> Result<()> {
        let key = objects.encoded_key(id);
        let response = self.call(Request::new("HEAD", &key), &[], |_| ()).await?;
        let len = response.content_length;
        ensure!(len == Some(objects.bodies.size()), WrongAnswer(format!("{key} has the length {len:?}")));
        self.check_head(&response, objects, id)
    }

    pub async fn delete(&mut self, objects: &Objects, id: u64) -> Result<()> {
        self.call(Request::new("DELETE", &objects.encoded_key(id)), &[], |_| ()).await.map(drop)
    }

    pub async fn delete_many(&mut self, objects: &Objects, ids: &[u64]) -> Result<()> {
        let keys: String =
            ids.iter().map(|&id| format!("<Object><Key>{}</Key></Object>", objects.key(id))).collect();
        let body = format!("<Delete><Quiet>true</Quiet>{keys}</Delete>").into_bytes();
        let request = Request {
            query: "delete=",
            payload_hash: &hex::encode(Sha256::digest(&body)),
            headers: &[("content-md5", &BASE64_STANDARD.encode(Md5::of(&body)))],
            content_length: Some(body.len() as u64),
            ..Request::new("POST", "")
        };
        let answer = String::from_utf8_lossy(self.fetch_document(request, &body).await?);
        ensure!(!answer.contains("<Error>"), "some objects were not deleted: {answer:.300}");
        Ok(())
    }

    pub async fn list(&mut self, query: &PageQuery<'_>) -> Result<Page> {
        let request = Request { query: &query.canonical(), ..Request::new("GET", "") };
        Page::check(self.fetch_document(request, &[]).await?, query)
    }

    pub async fn put_file(&mut self, key: &str, bytes: &[u8]) -> Result<()> {
        let content_length = Some(bytes.len() as u64);
        let request =
            Request { payload_hash: "UNSIGNED-PAYLOAD", content_length, ..Request::new("PUT", key) };
        self.call(request, bytes, |_| ()).await.map(drop)
    }

    /// Puts one of the bucket's settings.
    pub async fn configure(&mut self, query: &str, document: &str) -> Result<()> {
        let content_length = Some(document.len() as u64);
        let request =
            Request { query, payload_hash: "UNSIGNED-PAYLOAD", content_length, ..Request::new("PUT", "") };
        self.fetch_document(request, document.as_bytes()).await.map(drop)
    }

    /// Runs a Select query, and returns its records as CSV. `input` is the XML that describes the object's
    /// format.
    pub async fn select(&mut self, key: &str, input: &str, sql: &str) -> Result<Vec<u8>> {
        let body = format!(
            "<SelectObjectContentRequest><Expression><![CDATA[{sql}]]></Expression><ExpressionType>SQL</ExpressionType>\
             <InputSerialization>{input}</InputSerialization><OutputSerialization><CSV/></OutputSerialization>\
             </SelectObjectContentRequest>"
        );
        let request = Request {
            query: "select=&select-type=2",
            payload_hash: &hex::encode(Sha256::digest(body.as_bytes())),
            content_length: Some(body.len() as u64),
            ..Request::new("POST", key)
        };
        records(self.fetch_document(request, body.as_bytes()).await?).context("the events are malformed")?
    }

    fn check_head(&self, response: &Response, objects: &Objects, id: u64) -> Result<()> {
        let wrong = |what| WrongAnswer(format!("{} {what}", objects.key(id)));
        // S3 doesn't promise that an encrypted object's ETag is its MD5.
        if objects.encrypted {
            ensure!(response.encrypted, wrong("is not encrypted"));
        } else if self.endpoint.computes_etags {
            ensure!(
                response.etag == Some(objects.bodies.body(id).md5()),
                wrong("has an ETag that is not its MD5")
            );
        }
        Ok(())
    }

    /// Sends the body without copying its chunks. The request's head and the chunks' framing are in `output`,
    /// and are interleaved with them.
    async fn send_body(
        &mut self,
        connection: &mut Connection,
        bodies: &Bodies,
        body: Body<'_>,
        signed: bool,
    ) -> Result<()> {
        for first in (0..bodies.chunks()).step_by(CHUNKS_PER_SEND) {
            let end = bodies.chunks().min(first + CHUNKS_PER_SEND);
            let mut cuts = SmallVec::<[_; CHUNKS_PER_SEND]>::new();
            for position in first..end {
                if signed {
                    let (len, hash) = (bodies.chunk_len(position), body.chunk_sha256(position));
                    self.signer.write_chunk_head(len, &hash, &mut self.output);
                }
                cuts.push((self.output.len(), body.chunk(position)));
                if position == bodies.chunks() - 1 {
                    self.output.extend_from_slice(body.stamp());
                }
                if signed {
                    self.output.extend_from_slice(b"\r\n");
                }
            }
            let more = end < bodies.chunks();
            if signed && !more {
                self.signer.write_chunk_head(0, EMPTY_SHA256.as_bytes(), &mut self.output);
                self.output.extend_from_slice(b"\r\n");
            }
            connection.send(&mut interleave(&self.output, &cuts), more).await?;
            self.output.clear();
        }
        Ok(())
    }

    pub(super) async fn fetch_document(&mut self, request: Request<'_>, body: &[u8]) -> Result<&[u8]> {
        let mut document = std::mem::take(&mut self.document);
        document.clear();
        self.call(request, body, |bytes| document.extend_from_slice(bytes)).await?;
        self.document = document;
        Ok(&self.document)
    }

    pub(super) async fn call(
        &mut self,
        request: Request<'_>,
        body: &[u8],
        sink: impl FnMut(&[u8]),
    ) -> Result<Response> {
        let connection = self.send(request, body).await?;
        self.finish(connection, request, sink).await
    }

    /// Sends a request, and returns the connection on which its answer will arrive.
    pub(super) async fn send(&mut self, request: Request<'_>, body: &[u8]) -> Result<Connection> {
        let mut connection = self.begin(request)?;
        let mut slices = [&self.output, body].map(IoSlice::new);
        connection.send(&mut slices[..if body.is_empty() { 1 } else { 2 }], false).await?;
        Ok(connection)
    }

    fn begin(&mut self, request: Request) -> Result<Connection> {
        self.output.clear();
        self.signer.write_head(request, &mut self.output);
        self.connection.take().map_or_else(|| Connection::open(self.endpoint), Ok)
    }

    async fn finish(
        &mut self,
        mut connection: Connection,
        request: Request<'_>,
        mut sink: impl FnMut(&[u8]),
    ) -> Result<Response> {
        let response = connection.receive_head().await?;
        let succeeded = (200..300).contains(&response.status);
        let mut refusal = Vec::new();
        if request.method != "HEAD" {
            let sink = |bytes: &[u8]| if succeeded { sink(bytes) } else { refusal.extend_from_slice(bytes) };
            connection.receive_body(&response, sink).await?;
        }
        self.connection = (!response.closes).then_some(connection);
        if !succeeded {
            bail!(ErrorResponse {
                request: format!("{} /{}", request.method, request.key),
                status: response.status,
                document: String::from_utf8_lossy(&refusal).into_owned(),
            });
        }
        Ok(response)
    }
}

fn records(mut events: &[u8]) -> Option<Result<Vec<u8>>> {
    let mut records = Vec::new();
    loop {
        let word = |at: usize| Some(u32::from_be_bytes(*events.get(at..)?.first_chunk()?) as usize);
        let (len, headers_len) = (word(0)?, word(4)?);
        let (headers, payload) =
            events.split_off(..len)?.get(12..len.checked_sub(4)?)?.split_at_checked(headers_len)?;
        match String::from_utf8_lossy(headers) {
            headers if headers.contains(":error-code") => {
                return Some(Err(anyhow::anyhow!("the query failed: {headers}")));
            }
            headers if headers.contains("Records") => records.extend_from_slice(payload),
            headers if headers.ends_with("End") => return Some(Ok(records)),
            _ => {}
        }
    }
}

/// `framing`, with each chunk inserted at its offset.
fn interleave<'a>(
    framing: &'a [u8],
    chunks: &[(usize, &'a [u8])],
) -> SmallVec<[IoSlice<'a>; 2 * CHUNKS_PER_SEND + 1]> {
    let mut slices = SmallVec::new();
    let mut done = 0;
    for &(offset, chunk) in chunks {
        slices.extend([&framing[done..offset], chunk].map(IoSlice::new));
        done = offset;
    }
    slices.push(IoSlice::new(&framing[done..]));
    slices
}
