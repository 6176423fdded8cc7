//! A request to a remote, before it is signed.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::Method;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::digest::Md5;

const IN_PARAMETER: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PATH: &AsciiSet = &IN_PARAMETER.remove(b'/');

/// Percent-encodes `text` for use as the name or the value of a query parameter.
pub fn escape(text: &str) -> String {
    utf8_percent_encode(text, IN_PARAMETER).to_string()
}

/// A request's headers. Names are stored in lower case. The caller must not add a name twice.
#[derive(Clone, Default)]
pub struct Headers(pub(super) Vec<(String, Vec<u8>)>);

impl Headers {
    pub fn add(&mut self, name: &str, value: impl Into<Vec<u8>>) {
        self.0.push((name.to_ascii_lowercase(), value.into()));
    }

    pub fn extend(&mut self, more: Self) {
        self.0.extend(more.0);
    }
}

/// A request for an object of a remote, or for its bucket.
#[derive(Clone)]
pub struct Request {
    pub(super) method: Method,
    /// The escaped path below the bucket's. It is empty for a request to the bucket itself.
    pub(super) path: String,
    pub(super) query: Vec<(&'static str, String)>,
    pub(super) headers: Headers,
    /// Empty if the body is streamed.
    pub(super) body: Bytes,
}

impl Request {
    pub(super) fn for_bucket(method: Method) -> Self {
        Self {
            method,
            path: String::new(),
            query: Vec::new(),
            headers: Headers::default(),
            body: Bytes::new(),
        }
    }

    pub fn new(method: Method, key: &str) -> Self {
        Self { path: format!("/{}", utf8_percent_encode(key, IN_PATH)), ..Self::for_bucket(method) }
    }

    pub fn parameter(mut self, parameter: &'static str, value: impl Into<String>) -> Self {
        self.query.push((parameter, value.into()));
        self
    }

    /// Adds the `versionId` parameter, if there is an `id`.
    pub fn version(self, id: Option<&str>) -> Self {
        id.into_iter().fold(self, |request, id| request.parameter("versionId", id))
    }

    pub fn header(mut self, name: &str, value: impl Into<Vec<u8>>) -> Self {
        self.headers.add(name, value);
        self
    }

    pub fn headers(mut self, more: &Headers) -> Self {
        self.headers.0.extend_from_slice(&more.0);
        self
    }

    pub(super) fn md5(self, md5: [u8; 16]) -> Self {
        self.header("content-md5", BASE64_STANDARD.encode(md5))
    }

    /// Sets an XML body, with its `Content-MD5` and `Content-Type`.
    pub fn xml(self, document: String) -> Self {
        let md5 = Md5::of(document.as_bytes());
        Self { body: document.into(), ..self }.md5(md5).header("content-type", "application/xml")
    }
}
