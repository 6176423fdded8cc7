//! Signature Version 4, for request heads and for the chunks that follow them.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, Result};
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

pub const EMPTY_SHA256: &str = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

pub type Hex = [u8; 64];

pub fn to_hex(digest: &[u8]) -> Hex {
    let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble & 15)];
    std::array::from_fn(|at| digit(digest[at / 2] >> if at % 2 == 0 { 4 } else { 0 }))
}

/// A bucket, and what it takes to reach it.
#[derive(Clone)]
pub struct Endpoint {
    pub address: SocketAddr,
    pub host: String,
    pub bucket: String,
    pub region: String,
    pub access_key: String,
    pub secret_key: String,
    /// False for the floor and the like, which take only unsigned bodies and compute no ETags.
    pub computes_etags: bool,
    pub tls: Option<Arc<rustls::ClientConfig>>,
}

impl Endpoint {
    pub const BUCKET: &str = "penstock-bench";
    pub const REGION: &str = "us-east-1";

    pub fn new(url: &str, access_key: &str, secret_key: &str) -> Result<Self> {
        let host = url.strip_prefix("http://").with_context(|| format!("{url} must start with http://"))?;
        let host = host.trim_end_matches('/');
        let addresses = host.to_socket_addrs().or_else(|_| (host, 80).to_socket_addrs());
        Ok(Self {
            address: addresses
                .ok()
                .and_then(|mut all| all.next())
                .with_context(|| format!("cannot resolve {host}"))?,
            host: host.into(),
            bucket: Self::BUCKET.into(),
            region: Self::REGION.into(),
            access_key: access_key.into(),
            secret_key: secret_key.into(),
            computes_etags: true,
            tls: None,
        })
    }
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub method: &'a str,
    /// Percent-encoded. Empty for the bucket itself.
    pub key: &'a str,
    /// In canonical form.
    pub query: &'a str,
    pub payload_hash: &'a str,
    /// With lower-case names.
    pub headers: &'a [(&'a str, &'a str)],
    pub content_length: Option<u64>,
}

impl<'a> Request<'a> {
    pub fn new(method: &'a str, key: &'a str) -> Self {
        Self { method, key, query: "", payload_hash: EMPTY_SHA256, headers: &[], content_length: None }
    }
}

pub struct Signer<'a> {
    endpoint: &'a Endpoint,
    second: u64,
    timestamp: String,
    scope: String,
    key: HmacKey,
    /// The last signature made, to which the next chunk's is chained.
    signature: Hex,
    text: Vec<u8>,
}

/// A key whose pads are already hashed, so that each signature hashes only its message.
struct HmacKey(Hmac<Sha256>);

impl HmacKey {
    fn new(key: &[u8]) -> Self {
        Self(Hmac::new_from_slice(key).expect("an HMAC takes a key of any length"))
    }

    fn sign(&self, message: &[u8]) -> [u8; 32] {
        self.0.clone().chain_update(message).finalize().into_bytes().into()
    }
}

fn append(output: &mut Vec<u8>, parts: &[&str]) {
    parts.iter().for_each(|part| output.extend_from_slice(part.as_bytes()));
}

impl<'a> Signer<'a> {
    pub fn new(endpoint: &'a Endpoint) -> Self {
        let (timestamp, scope, text) = Default::default();
        Self { endpoint, second: 0, timestamp, scope, key: HmacKey::new(&[]), signature: [0; 64], text }
    }

    pub fn write_head(&mut self, request: Request, output: &mut Vec<u8>) {
        self.read_clock();
        let Endpoint { host, bucket, access_key, .. } = self.endpoint;
        let mut headers = SmallVec::<[_; 8]>::from_slice(request.headers);
        headers.push(("host", host));
        headers.push(("x-amz-content-sha256", request.payload_hash));
        headers.push(("x-amz-date", &self.timestamp));
        headers.sort_unstable();
        let append_names = |output: &mut Vec<u8>| {
            headers.iter().for_each(|(name, _)| append(output, &[name, ";"]));
            output.pop();
        };

        self.text.clear();
        append(&mut self.text, &[request.method, "\n/", bucket, "/", request.key, "\n", request.query, "\n"]);
        let mark = if request.query.is_empty() { "" } else { "?" };
        append(
            output,
            &[request.method, " /", bucket, "/", request.key, mark, request.query, " HTTP/1.1\r\n"],
        );
        for (name, value) in &headers {
            append(&mut self.text, &[name, ":", value, "\n"]);
            append(output, &[name, ": ", value, "\r\n"]);
        }
        self.text.push(b'\n');
        append_names(&mut self.text);
        append(&mut self.text, &["\n", request.payload_hash]);

        if let Some(len) = request.content_length {
            append(output, &["content-length: ", itoa::Buffer::new().format(len), "\r\n"]);
        }
        append(output, &["user-agent: penstock-bench\r\nauthorization: AWS4-HMAC-SHA256 Credential="]);
        append(output, &[access_key, "/", &self.scope, ",SignedHeaders="]);
        append_names(output);
        append(output, &[",Signature="]);
        drop(headers);
        self.sign("AWS4-HMAC-SHA256", &[&to_hex(&Sha256::digest(&self.text))], output);
        append(output, &["\r\n\r\n"]);
    }

    pub fn write_chunk_head(&mut self, len: usize, hash: &[u8], output: &mut Vec<u8>) {
        append(output, &[&format!("{len:x}"), ";chunk-signature="]);
        let previous = self.signature;
        self.sign("AWS4-HMAC-SHA256-PAYLOAD", &[&previous, EMPTY_SHA256.as_bytes(), hash], output);
        append(output, &["\r\n"]);
    }

    /// The length on the wire of a chunk of `len` bytes.
    pub fn framed_len(len: usize) -> u64 {
        let digits = len.checked_ilog(16).unwrap_or(0) as usize + 1;
        (digits + ";chunk-signature=".len() + size_of::<Hex>() + 2 + len + 2) as u64
    }

    fn sign(&mut self, algorithm: &str, lines: &[&[u8]], output: &mut Vec<u8>) {
        self.text.clear();
        append(&mut self.text, &[algorithm, "\n", &self.timestamp, "\n", &self.scope]);
        for line in lines {
            self.text.push(b'\n');
            self.text.extend_from_slice(line);
        }
        self.signature = to_hex(&self.key.sign(&self.text));
        output.extend_from_slice(&self.signature);
    }

    fn read_clock(&mut self) {
        let second = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        if std::mem::replace(&mut self.second, second) == second {
            return;
        }
        self.timestamp = jiff::Timestamp::now().strftime("%Y%m%dT%H%M%SZ").to_string();
        let day = &self.timestamp[..8];
        if !self.scope.starts_with(day) {
            self.scope = format!("{day}/{}/s3/aws4_request", self.endpoint.region);
            let secret = HmacKey::new(format!("AWS4{}", self.endpoint.secret_key).as_bytes());
            self.key =
                self.scope.split('/').fold(secret, |key, part| HmacKey::new(&key.sign(part.as_bytes())));
        }
    }
}
