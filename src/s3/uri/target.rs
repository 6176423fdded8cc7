//! The bucket, key and parameters that a request's path and query name.

use percent_encoding::percent_decode_str;

use crate::http::{split, split_once};
use crate::s3::error::{Code, S3Error, invalid_argument};

pub const MAX_KEY_BYTES: usize = 1024;

/// The decoded path and query of a request.
pub struct Target {
    /// `/bucket/key`, also if the bucket came in the host. It is decoded once and never normalized: `a//b`
    /// and `a/../b` are keys like any other.
    pub path: String,
    /// How many bytes at the start of `path` came from the host.
    from_host: usize,
    pub query: Query,
}

/// The decoded query parameters, sorted by name. The values of a repeated name are in the order sent.
pub struct Query(Vec<(String, String)>);

fn decode(text: &str) -> Result<String, S3Error> {
    // Most paths have nothing to decode. The decoder would look at them byte by byte to find that out.
    if memchr::memchr(b'%', text.as_bytes()).is_none() {
        return Ok(text.into());
    }
    let decoded = percent_decode_str(text).decode_utf8().map(String::from);
    decoded.map_err(|_| Code::InvalidURI.because("The URI does not decode to UTF-8."))
}

pub fn check_key(key: &str) -> Result<(), S3Error> {
    if key.len() > MAX_KEY_BYTES {
        return Err(Code::KeyTooLongError
            .because(format!("The key has {} bytes; the limit is {MAX_KEY_BYTES}.", key.len())));
    }
    Ok(())
}

/// Shortens a client's text before a response or the audit log repeats it. An invalid request can have far
/// longer names than a legal one.
pub fn truncated_for_echo(text: &str) -> String {
    text[..text.floor_char_boundary(2 * MAX_KEY_BYTES)].into()
}

impl Target {
    /// `host_bucket` is the bucket that the host names, for a virtual-hosted-style request.
    pub fn parse((path, query): (&str, &str), host_bucket: Option<String>) -> Result<Self, S3Error> {
        if !path.starts_with('/') {
            return Err(Code::InvalidURI.because("The path does not begin with a slash."));
        }
        let (path, from_host) = match host_bucket {
            None => (decode(path)?, 0),
            Some(bucket) => (format!("/{bucket}{}", decode(path)?), 1 + bucket.len()),
        };
        Ok(Self { path, from_host, query: Query::parse(query)? })
    }

    /// The target for another key in the same bucket, without a query.
    pub fn with_key(&self, key: &str) -> Self {
        Self {
            path: format!("/{}/{key}", self.bucket_and_key().0),
            from_host: self.from_host,
            query: Query(Vec::new()),
        }
    }

    /// `/bucket` if the host names the bucket, and otherwise an empty string.
    pub fn host_bucket(&self) -> &str {
        &self.path[..self.from_host]
    }

    pub fn path_after_host(&self) -> &str {
        &self.path[self.from_host..]
    }

    /// The bucket's name and the key. Either is empty if the request doesn't name it.
    #[inline]
    pub fn bucket_and_key(&self) -> (&str, &str) {
        split_once(&self.path[1..], b'/').unwrap_or((&self.path[1..], ""))
    }
}

impl Query {
    pub fn parse(query: &str) -> Result<Self, S3Error> {
        let parameters = split(query, b'&').filter(|parameter| !parameter.is_empty()).map(|parameter| {
            let parameter = parameter.replace('+', " ");
            let (name, value) = split_once(&parameter, b'=').unwrap_or((&parameter, ""));
            Ok((decode(name)?, decode(value)?))
        });
        let mut parameters = parameters.collect::<Result<Vec<_>, S3Error>>()?;
        parameters.sort_by(|(a, _), (b, _)| a.cmp(b));
        Ok(Self(parameters))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&name[..], &value[..]))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        let (found, value) = self.0.get(self.0.partition_point(|(found, _)| **found < *name))?;
        (found == name).then_some(value)
    }

    #[inline]
    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn has_repeats(&self) -> bool {
        self.0.windows(2).any(|pair| pair[0].0 == pair[1].0)
    }

    /// Parses a parameter as S3 does, as a non-negative 32-bit integer. An empty value counts as absent.
    pub fn number(&self, name: &str) -> Result<Option<usize>, S3Error> {
        let parse = |text: &str| {
            let number = text.parse::<i32>().ok().and_then(|number| usize::try_from(number).ok());
            number.ok_or_else(|| invalid_argument(name, text, "must be a whole number from 0 to 2147483647"))
        };
        self.get(name).filter(|text| !text.is_empty()).map(parse).transpose()
    }

    /// The parameters that stand for headers, as in a presigned URL.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.iter().filter(|(name, _)| stands_for_header(name)).map(|(name, value)| (name, value.as_bytes()))
    }
}

/// Whether a query parameter is a header that a signer has moved into the URL.
pub fn stands_for_header(parameter: &str) -> bool {
    const HOISTED: [&str; 3] = ["Cache-Control", "Content-MD5", "Content-Type"];
    parameter.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("x-amz-"))
        || HOISTED.iter().any(|name| name.eq_ignore_ascii_case(parameter))
}
