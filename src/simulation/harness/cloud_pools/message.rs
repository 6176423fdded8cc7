//! The requests and responses of a simulated pool, and their form in HTTP/1.1.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::Uri;
use percent_encoding::percent_decode_str;
use tokio::io::{AsyncReadExt, DuplexStream};

pub struct Request {
    pub method: String,
    /// Empty in a request to the bucket itself.
    pub key: String,
    pub query: BTreeMap<String, String>,
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Request {
    /// Reads a request's head, and as much of its body as has come with that. Returns `None` if the client
    /// closes the connection first.
    pub async fn read_head(stream: &mut DuplexStream) -> Option<Self> {
        let mut received = Vec::with_capacity(2048);
        loop {
            stream.read_buf(&mut received).await.ok().filter(|&len| len > 0)?;
            if let Some(request) = Self::parse(&received) {
                return Some(request);
            }
        }
    }

    /// Reads the rest of the body. Returns `None` if the client closes the connection first.
    pub async fn read_body(&mut self, stream: &mut DuplexStream) -> Option<()> {
        let len = self.headers.get("content-length").map_or(0, |len| len.parse().unwrap());
        self.body.reserve(len - self.body.len());
        while self.body.len() < len {
            stream.read_buf(&mut self.body).await.ok().filter(|&len| len > 0)?;
        }
        Some(())
    }

    fn parse(received: &[u8]) -> Option<Self> {
        let mut headers = [httparse::EMPTY_HEADER; 32];
        let mut head = httparse::Request::new(&mut headers);
        let httparse::Status::Complete(len) = head.parse(received).expect("the node sends HTTP") else {
            return None;
        };
        let uri: Uri = head.path?.parse().unwrap();
        let decode = |text: &str| percent_decode_str(text).decode_utf8().unwrap().into_owned();
        let parameters = uri.query().unwrap_or_default().split_terminator('&');
        let parameters = parameters.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        let header = |header: &httparse::Header| {
            (header.name.to_ascii_lowercase(), String::from_utf8_lossy(header.value).into_owned())
        };
        Some(Self {
            method: head.method?.into(),
            key: decode(uri.path().splitn(3, '/').nth(2).unwrap_or_default()),
            query: parameters.map(|(name, value)| (name.into(), decode(value))).collect(),
            headers: head.headers.iter().map(header).collect(),
            body: received[len..].to_vec(),
        })
    }

    pub fn has(&self, parameter: &str) -> bool {
        self.query.contains_key(parameter)
    }

    /// Whether the request can change what the pool stores.
    pub fn writes(&self) -> bool {
        !matches!(&self.method[..], "GET" | "HEAD")
    }
}

pub struct Response {
    pub status: u16,
    headers: Vec<(&'static str, String)>,
    /// In the response to a HEAD, only its length is sent.
    pub body: Bytes,
}

impl Response {
    pub fn new(status: u16, body: impl Into<Bytes>) -> Self {
        Self { status, headers: Vec::new(), body: body.into() }
    }

    pub fn error(status: u16, code: &str) -> Self {
        Self::new(status, format!("<Error><Code>{code}</Code></Error>"))
    }

    pub fn header(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn encode(&self, is_for_head: bool) -> Vec<u8> {
        let mut head = format!("HTTP/1.1 {} \r\ncontent-length: {}\r\n", self.status, self.body.len());
        head.extend(self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        [head.as_bytes(), b"\r\n", if is_for_head { &[] } else { &self.body }].concat()
    }
}
