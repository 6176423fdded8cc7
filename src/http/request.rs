//! A request's head, and how its body is framed.

use std::mem::MaybeUninit;
use std::ops::Range;

/// The limit on a request head. It allows 24 KiB of metadata, even as thousands of tiny headers.
pub const MAX_HEAD_BYTES: usize = 256 << 10;

/// How many times a handler may hold a head's bytes: as they came, parsed, and in what it stores.
pub(super) const COPIES_OF_HEAD: usize = 6;

/// An estimate of the memory that a request takes because of its head, until it ends.
pub(super) fn memory_for_head(head: &[u8]) -> usize {
    /// A header or a query parameter, in a list that may have twice the capacity that it needs.
    const FIELD_BYTES: usize = 2 * size_of::<Header>();
    COPIES_OF_HEAD * head.len() + FIELD_BYTES * memchr::memchr2_iter(b'\n', b'&', head).count()
}

/// Why a request is refused before the handler sees it. Its connection is then closed. The messages are for
/// the client.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("The request is not valid HTTP/1.1: {0}.")]
    Malformed(&'static str),
    #[error("The request's head is larger than {} KiB.", MAX_HEAD_BYTES >> 10)]
    HeadTooLarge,
    #[error("The request's head did not arrive in time.")]
    TimedOut,
    #[error("The only transfer coding supported is chunked.")]
    UnknownCoding,
    #[error("Too many requests are in progress. Try again shortly.")]
    Busy,
}

/// How the end of a request's body is found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Framing {
    Length(u64),
    Chunked,
}

struct Header {
    /// Decides nearly every comparison of names, without reading the names themselves.
    sort_key: u128,
    /// A range of `Request::text`.
    name: Range<usize>,
    /// A range of `Request::values`.
    value: Range<usize>,
}

const SORT_KEY_BYTES: usize = size_of::<u128>();

/// The first 16 bytes of a name, as a number that sorts as those bytes do.
#[inline(always)]
fn sort_key(name: &str) -> u128 {
    let (mut first, len) = ([0; SORT_KEY_BYTES], name.len().min(SORT_KEY_BYTES));
    first[..len].copy_from_slice(&name.as_bytes()[..len]);
    u128::from_be_bytes(first)
}

/// The one bit that stands for a name in [`Request::name_filter`], chosen by a multiplicative hash.
#[inline(always)]
fn filter_bit(sort_key: u128) -> u64 {
    let folded = (sort_key >> 64) as u64 ^ sort_key as u64;
    1 << (folded.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 58)
}

/// A parsed request head. A connection reuses one for all its requests, to keep its allocations.
///
/// Header names are stored in lower case, and must be looked up in lower case.
#[derive(Default)]
pub struct Request {
    /// The method, the target, and then every header's name in lower case, end to end.
    text: String,
    values: Vec<u8>,
    method: Range<usize>,
    target: Range<usize>,
    /// Sorted by name, and within one name in the order sent.
    headers: Vec<Header>,
    /// A Bloom filter of the headers' names. An operation asks for dozens of headers that are rarely sent, and
    /// this answers most of those lookups without a search.
    name_filter: u64,
    pub(super) is_http_10: bool,
}

impl Request {
    /// Makes a request without headers, for the node to send to its own handler.
    pub fn new(method: &str, target: &str) -> Self {
        let mut request = Self::default();
        (request.method, request.target) = (request.add_text(method), request.add_text(target));
        request
    }

    /// Parses a complete head as a connection would. Returns the request, the head's length, and the body's
    /// length unless the body is chunked.
    #[cfg(any(test, fuzzing))]
    pub fn from_wire(bytes: &[u8]) -> Option<(Self, usize, Option<u64>)> {
        let mut request = Self::default();
        let len = request.parse(bytes).ok()??;
        let body = if let Framing::Length(len) = request.framing().ok()? { Some(len) } else { None };
        Some((request, len, body))
    }

    /// Replaces this request with the one in `bytes`. Returns the head's length, or `None` if the head is
    /// incomplete.
    pub(super) fn parse(&mut self, bytes: &[u8]) -> Result<Option<usize>, Refusal> {
        match self.parse_with(bytes, &mut [MaybeUninit::uninit(); 64]) {
            Err(Refusal::HeadTooLarge) => {
                let lines = memchr::memchr_iter(b'\n', bytes).count();
                self.parse_with(bytes, &mut vec![MaybeUninit::uninit(); lines])
            }
            parsed => parsed,
        }
    }

    fn parse_with<'a>(
        &mut self,
        bytes: &'a [u8],
        headers: &mut [MaybeUninit<httparse::Header<'a>>],
    ) -> Result<Option<usize>, Refusal> {
        let mut head = httparse::Request::new(&mut []);
        let len = match head.parse_with_uninit_headers(bytes, headers) {
            Ok(httparse::Status::Complete(len)) => len,
            Ok(httparse::Status::Partial) => return Ok(None),
            Err(httparse::Error::TooManyHeaders) => return Err(Refusal::HeadTooLarge),
            Err(httparse::Error::HeaderName) => {
                return Err(Refusal::Malformed("a header's name is invalid, or its line is folded"));
            }
            Err(httparse::Error::HeaderValue) => {
                return Err(Refusal::Malformed("a header's value holds a control character"));
            }
            Err(_) => {
                return Err(Refusal::Malformed(
                    "its first line is invalid (if that was TLS, use the TLS port)",
                ));
            }
        };
        // A proxy that does not treat a lone LF as the end of a line would see different headers than we do.
        if memchr::memchr_iter(b'\n', &bytes[..len]).any(|at| at == 0 || bytes[at - 1] != b'\r') {
            return Err(Refusal::Malformed("a line ends without CR"));
        }
        self.text.clear();
        self.values.clear();
        self.headers.clear();
        self.name_filter = 0;
        self.method = self.add_text(head.method.unwrap_or_default());
        self.target = self.add_text(origin_form(head.path.unwrap_or_default()));
        self.is_http_10 = head.version == Some(0);
        self.add_headers(head.headers.iter().map(|header| (header.name, header.value)));
        Ok(Some(len))
    }

    fn add_text(&mut self, text: &str) -> Range<usize> {
        self.text.push_str(text);
        self.text.len() - text.len()..self.text.len()
    }

    pub fn add_headers<'a>(&mut self, headers: impl IntoIterator<Item = (&'a str, &'a [u8])>) {
        let known = self.headers.len();
        for (name, value) in headers {
            let name = self.add_text(name);
            self.text[name.clone()].make_ascii_lowercase();
            self.values.extend_from_slice(value);
            let value = self.values.len() - value.len()..self.values.len();
            let sort_key = sort_key(&self.text[name.clone()]);
            self.name_filter |= filter_bit(sort_key);
            self.headers.push(Header { sort_key, name, value });
        }
        if self.headers.len() > known {
            self.sort_headers();
        }
    }

    fn sort_headers(&mut self) {
        self.headers.sort_by_key(|header| (header.sort_key, &self.text[header.name.clone()]));
    }

    pub fn method(&self) -> &str {
        &self.text[self.method.clone()]
    }

    /// The path and the query, both as they were sent.
    pub fn target(&self) -> (&str, &str) {
        let target = &self.text[self.target.clone()];
        split_once(target, b'?').unwrap_or((target, ""))
    }

    /// The headers from the first one whose name is not less than `name`. `sort_key` must be that of `name`.
    #[inline]
    fn headers_at(&self, sort_key: u128, name: &str) -> &[Header] {
        let is_less = |header: &Header| {
            header.sort_key < sort_key
                || (header.sort_key == sort_key
                    && name.len() > SORT_KEY_BYTES
                    && self.text[header.name.clone()] < *name)
        };
        &self.headers[self.headers.partition_point(is_less)..]
    }

    /// The headers whose lower-case names begin with `prefix`, in order of name.
    #[inline(always)]
    pub fn headers_with_prefix<'a>(&'a self, prefix: &str) -> impl Iterator<Item = (&'a str, &'a [u8])> {
        let headers = self.headers_at(sort_key(prefix), prefix).iter();
        let headers =
            headers.map(|header| (&self.text[header.name.clone()], &self.values[header.value.clone()]));
        headers.take_while(move |(name, _)| name.starts_with(prefix))
    }

    // Inlined, so that the sort key of a constant name is computed at compile time.
    #[inline(always)]
    pub fn values<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        let sort_key = sort_key(name);
        let is_named =
            move |header: &&Header| header.sort_key == sort_key && self.text[header.name.clone()] == *name;
        let is_absent = self.name_filter & filter_bit(sort_key) == 0;
        let candidates = if is_absent { &[] } else { self.headers_at(sort_key, name) };
        candidates.iter().take_while(is_named).map(|header| &self.values[header.value.clone()])
    }

    /// The value of the first header with this name.
    #[inline(always)]
    pub fn header(&self, name: &str) -> Option<&[u8]> {
        self.values(name).next()
    }

    /// The items of a comma-separated header, however many lines it came in.
    #[inline(always)]
    pub fn list<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.values(name).flat_map(|value| value.split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
    }

    #[inline(always)]
    fn list_contains(&self, name: &str, item: &[u8]) -> bool {
        self.list(name).any(|listed| listed.eq_ignore_ascii_case(item))
    }

    pub(super) fn wants_keep_alive(&self) -> bool {
        !self.list_contains("connection", b"close")
            && (!self.is_http_10 || self.list_contains("connection", b"keep-alive"))
    }

    pub(super) fn expects_continue(&self) -> bool {
        !self.is_http_10 && self.list_contains("expect", b"100-continue")
    }

    /// Works out how the body is framed. It refuses anything that two parsers could read differently, which
    /// would allow request smuggling.
    #[inline]
    pub(super) fn framing(&self) -> Result<Framing, Refusal> {
        let hosts = self.values("host").count();
        if hosts > 1 || (hosts == 0 && !self.is_http_10) {
            return Err(Refusal::Malformed("it must have one Host header"));
        }
        let (mut lengths, mut codings) = (self.values("content-length"), self.list("transfer-encoding"));
        match (lengths.next(), codings.next()) {
            (None, None) => Ok(Framing::Length(0)),
            (Some(_), Some(_)) => Err(Refusal::Malformed("it has both Content-Length and Transfer-Encoding")),
            (Some(_), None) if lengths.next().is_some() => {
                Err(Refusal::Malformed("it has more than one Content-Length"))
            }
            (Some(length), None) => parse_decimal(length)
                .map(Framing::Length)
                .ok_or(Refusal::Malformed("Content-Length is not a number")),
            (None, Some(_)) if self.is_http_10 => {
                Err(Refusal::Malformed("HTTP/1.0 has no Transfer-Encoding"))
            }
            (None, Some(first)) => match (first.eq_ignore_ascii_case(b"chunked"), codings.last()) {
                (true, None) => Ok(Framing::Chunked),
                (false, Some(last)) if last.eq_ignore_ascii_case(b"chunked") => Err(Refusal::UnknownCoding),
                _ => Err(Refusal::Malformed("Transfer-Encoding must end with chunked, and have it once")),
            },
        }
    }
}

/// Like `str::split_once` at an ASCII byte, but several times as fast on short texts.
#[inline]
pub fn split_once(text: &str, at: u8) -> Option<(&str, &str)> {
    memchr::memchr(at, text.as_bytes()).map(|at| (&text[..at], &text[at + 1..]))
}

/// Like `str::split` at an ASCII byte, but several times as fast on short texts.
pub fn split(text: &str, at: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let (piece, after) = split_once(text, at).unzip();
        rest = after;
        piece.or(Some(text))
    })
}

/// Parses a number that is only digits, with no sign and no space.
#[inline]
pub fn parse_decimal(text: &[u8]) -> Option<u64> {
    str::from_utf8(text).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}

/// Drops the scheme and host from a target. A client includes them when it thinks that it is talking to a
/// proxy.
fn origin_form(target: &str) -> &str {
    match target.strip_prefix("http://").or_else(|| target.strip_prefix("https://")) {
        Some(rest) => rest.find(['/', '?']).map_or("/", |path| &rest[path..]),
        None => target,
    }
}
