//! Builds a request, right or wrong, down to its bytes on the wire.

use std::collections::BTreeMap;
use std::fmt::Display;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::SignedDuration;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use super::aws_chunked::AwsChunked;
use super::digests::{content_md5, sha256_hex};
use super::signer::{Signer, string_to_sign_v2};

const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');

/// Escapes a key or the value of a parameter.
pub fn encode(text: &str) -> String {
    percent_encode(text.as_bytes(), IN_PATH).to_string()
}

/// How the body is covered by the signature.
#[derive(Clone, Copy, Debug)]
pub enum Payload {
    Signed,
    Unsigned,
    /// aws-chunked, in chunks of this size.
    Chunked(AwsChunked, usize),
}

/// How HTTP marks the end of the body.
#[derive(Clone, Copy, Debug)]
pub enum Framing {
    ContentLength,
    /// `Transfer-Encoding: chunked`, in chunks of this size.
    Chunked(usize),
    /// The body as it is, with no header to announce it.
    Bare,
}

#[derive(Clone, Copy)]
enum Credentials {
    Header,
    Query { expires: i64 },
    HeaderV2,
    QueryV2 { expires: i64 },
    Absent,
}

/// A request that is still to be signed. By default it has a version 4 signature by the first tenant's key.
#[derive(Clone)]
pub struct Request {
    pub(super) method: &'static str,
    pub(super) target: String,
    headers: Vec<(String, String)>,
    unsigned_lines: String,
    body: Vec<u8>,
    checksummed: Option<Vec<u8>>,
    payload: Payload,
    framing: Framing,
    tamper: fn(&mut Vec<Vec<u8>>),
    credentials: Credentials,
    signer: Signer,
    sign_raw_path: bool,
    sign_repeats_as_sent: bool,
}

/// A signed and encoded request: its head and its body as they are sent.
pub struct Wire {
    pub head: String,
    pub body: Vec<u8>,
}

impl Wire {
    pub fn bytes(&self) -> Vec<u8> {
        [self.head.as_bytes(), &self.body].concat()
    }
}

impl Request {
    /// `target` is sent as it is, so it must be escaped already.
    pub fn new(method: &'static str, target: impl Into<String>) -> Self {
        Self {
            method,
            target: target.into(),
            headers: vec![("Host".into(), "127.0.0.1".into())],
            unsigned_lines: String::new(),
            body: Vec::new(),
            checksummed: None,
            payload: Payload::Signed,
            framing: if matches!(method, "PUT" | "POST") { Framing::ContentLength } else { Framing::Bare },
            tamper: |_| {},
            credentials: Credentials::Header,
            signer: Signer::default(),
            sign_raw_path: false,
            sign_repeats_as_sent: false,
        }
    }

    /// A request for `key` in the bucket that every started node has.
    pub fn object(method: &'static str, key: &str) -> Self {
        Self::new(method, format!("/bucket/{}", encode(key)))
    }

    pub fn put(key: &str, body: &[u8]) -> Self {
        Self::object("PUT", key).body(body)
    }

    pub fn get(key: &str) -> Self {
        Self::object("GET", key)
    }

    pub fn head(key: &str) -> Self {
        Self::object("HEAD", key)
    }

    pub fn delete(key: &str) -> Self {
        Self::object("DELETE", key)
    }

    /// `content` goes inside the root element.
    pub fn delete_objects(content: &str) -> Self {
        Self::new("POST", "/bucket?delete=").body_with_md5(format!("<Delete>{content}</Delete>"))
    }

    /// `source` is in the same bucket, and is sent as it is.
    pub fn copy(source: &str, key: &str) -> Self {
        Self::object("PUT", key).copy_of(source)
    }

    pub fn copy_of(self, source: &str) -> Self {
        self.header("x-amz-copy-source", format!("/bucket/{source}"))
    }

    /// A Select query that reads and writes CSV. `more` is further XML elements of the request.
    pub fn select(key: &str, sql: &str, more: &str) -> Self {
        Self::select_with(
            key,
            &format!(
                "<Expression><![CDATA[{sql}]]></Expression><ExpressionType>SQL</ExpressionType>{more}\
             <InputSerialization><CSV/></InputSerialization><OutputSerialization><CSV/></OutputSerialization>"
            ),
        )
    }

    pub fn select_with(key: &str, content: &str) -> Self {
        let request = Self::object("POST", key).query("select&select-type=2");
        request.body(format!("<SelectObjectContentRequest>{content}</SelectObjectContentRequest>"))
    }

    /// Sets one of the settings of `bucket`, such as `cors`.
    pub fn configure(setting: &str, document: &str) -> Self {
        Self::new("PUT", "/bucket").query(setting).body_with_md5(document)
    }

    pub fn version(self, id: &str) -> Self {
        self.query(&format!("versionId={id}"))
    }

    pub fn customer_key(self, key: &[u8]) -> Self {
        self.key_headers("x-amz", key)
    }

    pub fn source_customer_key(self, key: &[u8]) -> Self {
        self.key_headers("x-amz-copy-source", key)
    }

    fn key_headers(self, prefix: &str, key: &[u8]) -> Self {
        let name = |suffix| format!("{prefix}-server-side-encryption-customer-{suffix}");
        self.header(&name("algorithm"), "AES256")
            .header(&name("key"), BASE64_STANDARD.encode(key))
            .header(&name("key-MD5"), content_md5(key))
    }

    pub fn query(mut self, parameters: &str) -> Self {
        self.target.push(if self.target.contains('?') { '&' } else { '?' });
        self.target.push_str(parameters);
        self
    }

    /// Adds a signed header. If the request would get a header of this name by default, this one replaces it.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        if name == "Host" {
            self.headers.retain(|(name, _)| name != "Host");
        }
        self.headers.push((name.into(), value.to_string()));
        self
    }

    pub fn headers(self, headers: &[(&str, &str)]) -> Self {
        headers.iter().fold(self, |request, (name, value)| request.header(name, value))
    }

    /// Adds a line to the request head, and leaves it out of the signature.
    pub fn unsigned(mut self, line: &str) -> Self {
        self.unsigned_lines += &format!("{line}\r\n");
        self
    }

    pub fn unsigned_host(mut self) -> Self {
        self.headers.retain(|(name, _)| name != "Host");
        self.unsigned("Host: 127.0.0.1")
    }

    pub fn body(self, body: impl AsRef<[u8]>) -> Self {
        Self { body: body.as_ref().into(), ..self }
    }

    pub fn body_with_md5(self, body: impl AsRef<[u8]>) -> Self {
        self.header("Content-MD5", content_md5(body.as_ref())).body(body)
    }

    pub fn payload(self, payload: Payload) -> Self {
        Self { payload, ..self }
    }

    pub fn framing(self, framing: Framing) -> Self {
        Self { framing, ..self }
    }

    /// Puts the checksum of other bytes than the body's into the trailer.
    pub fn trailer_of(self, bytes: &[u8]) -> Self {
        Self { checksummed: Some(bytes.into()), ..self }
    }

    /// Changes the aws-chunked frames, or the plain body as one frame, after signing.
    pub fn tamper(self, tamper: fn(&mut Vec<Vec<u8>>)) -> Self {
        Self { tamper, ..self }
    }

    pub fn presigned(self, expires: i64) -> Self {
        Self { credentials: Credentials::Query { expires }, payload: Payload::Unsigned, ..self }
    }

    pub fn signed_v2(self) -> Self {
        Self { credentials: Credentials::HeaderV2, ..self }
    }

    pub fn presigned_v2(self, expires: i64) -> Self {
        Self { credentials: Credentials::QueryV2 { expires }, ..self }
    }

    pub fn anonymous(self) -> Self {
        Self { credentials: Credentials::Absent, ..self }
    }

    pub fn keys(mut self, access_key: &str, secret_key: &str) -> Self {
        (self.signer.access_key, self.signer.secret_key) = (access_key.into(), secret_key.into());
        self
    }

    pub fn region(mut self, region: &str) -> Self {
        self.signer.region = region.into();
        self
    }

    pub fn clock_ahead(mut self, minutes: i64) -> Self {
        self.signer.time += SignedDuration::from_mins(minutes);
        self
    }

    pub fn sign_raw_path(self) -> Self {
        Self { sign_raw_path: true, ..self }
    }

    pub fn sign_repeats_as_sent(self) -> Self {
        Self { sign_repeats_as_sent: true, ..self }
    }

    /// Signs and encodes the request.
    pub fn wire(mut self) -> Wire {
        let signature = self.authenticate();
        let mut frames = match self.payload {
            Payload::Signed | Payload::Unsigned => vec![self.body],
            Payload::Chunked(form, size) => {
                let checksummed = self.checksummed.as_ref().unwrap_or(&self.body);
                form.frames(self.body.chunks(size), checksummed, &self.signer, signature)
            }
        };
        (self.tamper)(&mut frames);
        let mut body = if frames.len() == 1 { frames.remove(0) } else { frames.concat() };

        let mut head = format!("{} {} HTTP/1.1\r\n", self.method, self.target);
        head.extend(self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        match self.framing {
            Framing::ContentLength => head += &format!("Content-Length: {}\r\n", body.len()),
            Framing::Chunked(size) => {
                head += "Transfer-Encoding: chunked\r\n";
                let frame =
                    |chunk: &[u8]| [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat();
                body = body.chunks(size).chain([&[][..]]).map(frame).collect::<Vec<_>>().concat();
            }
            Framing::Bare => {}
        }
        Wire { head: head + &self.unsigned_lines + "\r\n", body }
    }

    /// Adds the credentials, and returns the signature that the first chunk's is chained to.
    fn authenticate(&mut self) -> String {
        match self.credentials {
            Credentials::Absent => String::new(),
            Credentials::Header => {
                self.default_header("x-amz-date", self.signer.date());
                let payload = self.describe_payload();
                let signature = self.signature(&payload);
                self.unsigned_lines += &format!(
                    "Authorization: AWS4-HMAC-SHA256 Credential={}, SignedHeaders={}, Signature={signature}\r\n",
                    self.signer.credential(),
                    self.signed_names(),
                );
                signature
            }
            Credentials::Query { expires } => {
                *self = self.clone().query(&format!(
                    "X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential={}&X-Amz-Date={}\
                     &X-Amz-Expires={expires}&X-Amz-SignedHeaders={}",
                    recode(&self.signer.credential(), IN_QUERY),
                    self.signer.date(),
                    recode(&self.signed_names(), IN_QUERY),
                ));
                let signature = self.signature("UNSIGNED-PAYLOAD");
                self.target += &format!("&X-Amz-Signature={signature}");
                signature
            }
            Credentials::HeaderV2 => {
                let date = if self.headers.iter().any(|(name, _)| name == "x-amz-date") {
                    String::new()
                } else {
                    self.default_header("Date", self.signer.http_date())
                };
                let signature = self.signature_v2(&date);
                self.unsigned_lines +=
                    &format!("Authorization: AWS {}:{signature}\r\n", self.signer.access_key);
                signature
            }
            Credentials::QueryV2 { expires } => {
                let expires = (self.signer.time.as_second() + expires).to_string();
                let signature = self.signature_v2(&expires);
                *self = self.clone().query(&format!(
                    "AWSAccessKeyId={}&Expires={expires}&Signature={}",
                    self.signer.access_key,
                    recode(&signature, IN_QUERY),
                ));
                signature
            }
        }
    }

    fn signature_v2(&self, date: &str) -> String {
        self.signer.sign_v2(&string_to_sign_v2(self.method, &self.target, &self.headers, date))
    }

    fn describe_payload(&mut self) -> String {
        let description = match self.payload {
            Payload::Signed => sha256_hex(&self.body),
            Payload::Unsigned => "UNSIGNED-PAYLOAD".into(),
            Payload::Chunked(form, _) => {
                self.default_header("x-amz-decoded-content-length", self.body.len().to_string());
                if let Some(checksum) = form.trailer() {
                    self.default_header("x-amz-trailer", checksum.header());
                }
                form.name().into()
            }
        };
        self.default_header("x-amz-content-sha256", description)
    }

    /// Adds the header unless the test has set it. Returns the value that will be sent.
    fn default_header(&mut self, name: &str, value: String) -> String {
        if let Some((_, given)) = self.headers.iter().find(|(given, _)| given == name) {
            return given.clone();
        }
        self.headers.push((name.into(), value.clone()));
        value
    }

    fn canonical_headers(&self) -> BTreeMap<String, Vec<String>> {
        let mut headers = BTreeMap::<_, Vec<_>>::new();
        for (name, value) in &self.headers {
            let words: Vec<_> = value.split_ascii_whitespace().collect();
            headers.entry(name.to_lowercase()).or_default().push(words.join(" "));
        }
        headers
    }

    fn signed_names(&self) -> String {
        self.canonical_headers().into_keys().collect::<Vec<_>>().join(";")
    }

    fn signature(&self, payload: &str) -> String {
        let (path, query) = self.target.split_once('?').unwrap_or((&self.target, ""));
        let path = if self.sign_raw_path { path.into() } else { recode(path, IN_PATH) };
        let line = |(name, values): (String, Vec<String>)| format!("{name}:{}\n", values.join(","));
        let headers: String = self.canonical_headers().into_iter().map(line).collect();
        let canonical = [
            self.method,
            &path,
            &canonical_query(query, self.sign_repeats_as_sent),
            &headers,
            &self.signed_names(),
            payload,
        ]
        .join("\n");
        self.signer.sign("", &sha256_hex(canonical.as_bytes()))
    }
}

fn canonical_query(query: &str, repeats_as_sent: bool) -> String {
    let query = query.replace('+', " ");
    let mut pairs: Vec<_> = query
        .split_terminator('&')
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
        .map(|(name, value)| [recode(name, IN_QUERY), recode(value, IN_QUERY)])
        .collect();
    pairs.sort_by_key(|[name, value]| (name.clone(), (!repeats_as_sent).then(|| value.clone())));
    pairs.iter().map(|pair| pair.join("=")).collect::<Vec<_>>().join("&")
}

fn recode(text: &str, escaped: &'static AsciiSet) -> String {
    percent_encode(&percent_decode_str(text).collect::<Vec<_>>(), escaped).to_string()
}
