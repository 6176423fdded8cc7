//! Splits `multipart/form-data` into its parts, as it arrives.

use memchr::memmem::{self, Finder};

use crate::s3::error::{Code, S3Error};

const MAX_PART_HEADER_BYTES: usize = 8 << 10;

pub fn malformed(cause: &str) -> S3Error {
    Code::MalformedPOSTRequest.because(format!("The body is not valid multipart/form-data: {cause}."))
}

/// What follows a boundary.
#[derive(Debug, PartialEq)]
pub enum Next {
    Part { name: String, filename: Option<String> },
    End,
}

/// An incremental parser. It begins in the preamble before the first boundary, which it treats as a part's
/// content.
pub struct Parser {
    delimiter: Finder<'static>,
    /// The bytes that have been pushed.
    window: Vec<u8>,
    /// Where the bytes that have not been consumed begin in `window`.
    start: usize,
}

/// Finds a parameter in a header such as `form-data; name="key"`.
fn parameter<'a>(header: &'a str, wanted: &str) -> Option<&'a str> {
    let mut rest = header.split_once(';')?.1;
    loop {
        let (name, after) = rest.split_once('=')?;
        let (value, after) = match after.trim_start().strip_prefix('"') {
            Some(quoted) => quoted.split_once('"')?,
            None => after.split_at(after.find(';').unwrap_or(after.len())),
        };
        if name.trim().eq_ignore_ascii_case(wanted) {
            return Some(value.trim_ascii());
        }
        rest = after.split_once(';')?.1;
    }
}

impl Parser {
    pub fn new(content_type: &[u8]) -> Result<Self, S3Error> {
        let content_type = String::from_utf8_lossy(content_type);
        if !content_type
            .split(';')
            .next()
            .is_some_and(|kind| kind.trim().eq_ignore_ascii_case("multipart/form-data"))
        {
            return Err(Code::PreconditionFailed.because("A POST to a bucket must be multipart/form-data."));
        }
        let boundary =
            parameter(&content_type, "boundary").filter(|boundary| (1..=200).contains(&boundary.len()));
        let delimiter =
            format!("\r\n--{}", boundary.ok_or_else(|| malformed("Content-Type has no usable boundary"))?);
        Ok(Self { delimiter: Finder::new(&delimiter).into_owned(), window: b"\r\n".into(), start: 0 })
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.window.drain(..std::mem::take(&mut self.start));
        self.window.extend_from_slice(bytes);
    }

    /// Consumes up to `max` bytes of the current part's content. Returns them, and whether they are the
    /// part's last.
    pub fn content(&mut self, max: usize) -> (&[u8], bool) {
        let pending = &self.window[self.start..];
        let found = self.delimiter.find(pending);
        // The end of the window may be the beginning of a delimiter.
        let len = found.unwrap_or(pending.len().saturating_sub(self.delimiter.needle().len() - 1)).min(max);
        self.start += len;
        (&pending[..len], found == Some(len))
    }

    /// Consumes the boundary and the next part's headers, once [`Self::content`] has reported the end of a
    /// part. Returns `None` until enough bytes have arrived.
    pub fn next(&mut self) -> Result<Option<Next>, S3Error> {
        let pending = &self.window[self.start + self.delimiter.needle().len()..];
        if pending.starts_with(b"--") {
            return Ok(Some(Next::End));
        }
        let Some(len) = memmem::find(&pending[..pending.len().min(MAX_PART_HEADER_BYTES)], b"\r\n\r\n")
        else {
            return if pending.len() < MAX_PART_HEADER_BYTES {
                Ok(None)
            } else {
                Err(malformed("a part's head is too long"))
            };
        };
        let head = str::from_utf8(&pending[..len]).map_err(|_| malformed("a part's head is not in UTF-8"))?;
        let mut lines = head.split("\r\n");
        if lines.next().is_some_and(|rest| !rest.trim_ascii().is_empty()) {
            return Err(malformed("a line begins with the boundary and goes on"));
        }
        let mut headers = lines.filter_map(|line| line.split_once(':'));
        let disposition =
            headers.find(|(name, _)| name.eq_ignore_ascii_case("content-disposition")).unwrap_or_default().1;
        let name = parameter(disposition, "name").ok_or_else(|| malformed("a part has no name"))?.into();
        let filename = parameter(disposition, "filename").map(String::from);
        self.start += self.delimiter.needle().len() + len + 4;
        Ok(Some(Next::Part { name, filename }))
    }
}

#[test]
fn a_parameter_is_found_past_others_that_hold_its_name() {
    let header = r#"form-data; filename="a; name=b.txt" ; NAME=file"#;
    assert_eq!(
        [parameter(header, "name"), parameter(header, "filename")],
        [Some("file"), Some("a; name=b.txt")]
    );
}
