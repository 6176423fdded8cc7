//! ListObjectsV2: asking for a page, and checking it without the cost of an XML parser.

use anyhow::{Result, ensure};
use memchr::{memchr, memmem};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};

use super::error::WrongAnswer;

pub(super) const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Default)]
pub struct PageQuery<'a> {
    pub prefix: &'a str,
    pub delimiter: &'a str,
    pub start_after: Option<String>,
    pub token: Option<String>,
}

impl PageQuery<'_> {
    pub const KEYS: u64 = 1000;

    pub(super) fn canonical(&self) -> String {
        let keys = Self::KEYS.to_string();
        let parameters = [
            ("continuation-token", self.token.as_deref()),
            ("delimiter", Some(self.delimiter)),
            ("encoding-type", Some("url")),
            ("fetch-owner", Some("true")),
            ("list-type", Some("2")),
            ("max-keys", Some(&keys)),
            ("prefix", Some(self.prefix)),
            ("start-after", self.start_after.as_deref()),
        ];
        let encode =
            |(name, value): (_, Option<_>)| Some(format!("{name}={}", utf8_percent_encode(value?, RESERVED)));
        parameters.into_iter().filter_map(encode).collect::<Vec<_>>().join("&")
    }
}

pub struct Page {
    pub keys: u64,
    pub folders: u64,
    pub first_key: Option<String>,
    pub next_token: Option<String>,
}

impl Page {
    pub(super) fn check(document: &[u8], query: &PageQuery) -> Result<Self> {
        let keys: Vec<_> = texts(document, "<Key>").collect();
        ensure!(keys.is_sorted_by(|a, b| a < b), WrongAnswer("a page's keys are out of order".into()));
        let decode = |key: &&[u8]| percent_decode(key).decode_utf8_lossy().into_owned();
        let (first_key, last_key) = (keys.first().map(decode), keys.last().map(decode));
        let belongs = |key: &String| key.starts_with(query.prefix) && Some(key) > query.start_after.as_ref();
        ensure!(
            first_key.iter().chain(&last_key).all(belongs),
            WrongAnswer("a page has keys that were not asked for".into())
        );

        let folders =
            if query.delimiter.is_empty() { 0 } else { texts(document, "<CommonPrefixes>").count() };
        let next_token = match texts(document, "<NextContinuationToken>").find(|token| !token.is_empty()) {
            Some(token) => Some(quick_xml::escape::unescape(str::from_utf8(token)?)?.into_owned()),
            None => None,
        };
        Ok(Self { keys: keys.len() as u64, folders: folders as u64, first_key, next_token })
    }
}

/// The text that follows each occurrence of `tag`.
pub(super) fn texts<'a>(document: &'a [u8], tag: &'a str) -> impl Iterator<Item = &'a [u8]> {
    memmem::find_iter(document, tag).map(|at| {
        let rest = &document[at + tag.len()..];
        &rest[..memchr(b'<', rest).unwrap_or(0)]
    })
}
