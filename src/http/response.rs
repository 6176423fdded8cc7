//! A response's status, headers and, if it is short, its body.

use http::StatusCode;

use super::date;

/// A response that is being built. `Content-Length`, `Connection`, `Server` and `Date` are added when it is
/// sent.
pub struct Response {
    pub(super) status: StatusCode,
    /// The header lines as they will be sent.
    pub(super) headers: Vec<u8>,
    pub(super) body: Vec<u8>,
}

impl Response {
    pub fn new(status: StatusCode) -> Self {
        Self { status, headers: Vec::with_capacity(384), body: Vec::new() }
    }

    pub fn ok() -> Self {
        Self::new(StatusCode::OK)
    }

    pub fn no_content() -> Self {
        Self::new(StatusCode::NO_CONTENT)
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub fn header(self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.header_with(name, |line| line.extend_from_slice(value.as_ref()))
    }

    /// Adds a header whose value is a date, given in Unix seconds.
    pub fn date(self, name: &str, seconds: i64) -> Self {
        self.header_with(name, |line| date::write(seconds, line))
    }

    /// Adds a header whose value is whatever `write` appends. A line break or NUL becomes a space, so that a
    /// value can't inject another header.
    #[inline]
    pub fn header_with(mut self, name: &str, write: impl FnOnce(&mut Vec<u8>)) -> Self {
        let start = self.headers.len();
        self.headers.extend_from_slice(name.as_bytes());
        self.headers.extend_from_slice(b": ");
        write(&mut self.headers);
        for byte in &mut self.headers[start..] {
            *byte = if matches!(*byte, b'\r' | b'\n' | 0) { b' ' } else { *byte };
        }
        self.headers.extend_from_slice(b"\r\n");
        self
    }

    /// The value of the first header that was added under `name`, in exactly that case.
    pub fn value(&self, name: &str) -> Option<&str> {
        let mut lines = self.headers.split(|&byte| byte == b'\n');
        let value = lines.find_map(|line| line.strip_prefix(name.as_bytes())?.strip_prefix(b": "))?;
        str::from_utf8(value.trim_ascii_end()).ok()
    }

    pub fn body(self, content_type: &str, body: Vec<u8>) -> Self {
        Self { body, ..self.header("Content-Type", content_type) }
    }
}
