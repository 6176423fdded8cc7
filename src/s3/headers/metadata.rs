//! The headers that are stored with an object: its content headers, such as `Content-Type`, and its user
//! metadata.

use crate::http::{Request, Response};
use crate::s3::encoding::write_etag;
use crate::s3::error::{Code, S3Error, invalid_argument};
use crate::s3::uri::Query;
use crate::schema::{Attributes, ETag, Properties};

pub const DEFAULT_TYPE: &str = "binary/octet-stream";
const USER_PREFIX: &str = "x-amz-meta-";
const MAX_USER_BYTES: usize = 24 << 10;
const MAX_CONTENT_HEADER_BYTES: usize = 8 << 10;

/// Each content header's name in a response, and the query parameter with which a GET can override it.
const CONTENT_HEADERS: [(&str, &str); 6] = [
    ("Cache-Control", "response-cache-control"),
    ("Content-Disposition", "response-content-disposition"),
    ("Content-Encoding", "response-content-encoding"),
    ("Content-Language", "response-content-language"),
    ("Content-Type", "response-content-type"),
    ("Expires", "response-expires"),
];

/// Collects the request's content headers and user metadata, to be stored.
pub fn properties(request: &Request) -> Result<Properties, S3Error> {
    let mut properties = Properties::default();
    add_content_headers(request, &mut properties)?;
    add_user_metadata(request, &mut properties)?;
    Ok(properties)
}

pub fn is_reduced_redundancy(request: &Request) -> bool {
    request.values("x-amz-storage-class").any(|class| class == b"REDUCED_REDUNDANCY")
}

pub fn is_content_header(name: &str) -> bool {
    CONTENT_HEADERS.iter().any(|(known, _)| known.eq_ignore_ascii_case(name))
}

/// Whether the query has a `response-*` parameter that overrides a content header.
pub fn has_overrides(query: &Query) -> bool {
    CONTENT_HEADERS.iter().any(|(_, parameter)| query.has(parameter))
}

fn add_content_headers(request: &Request, properties: &mut Properties) -> Result<(), S3Error> {
    let mut bytes = 0;
    for (name, parameter) in CONTENT_HEADERS {
        let mut values: Vec<_> = request.values(&parameter["response-".len()..]).collect();
        if values.is_empty() {
            continue;
        }
        if name == "Content-Encoding" {
            // `aws-chunked` describes how the body was sent, not the object, so it is not stored.
            values = values.iter().flat_map(|value| value.split(|&byte| byte == b',')).collect();
            values.retain(|coding| !coding.trim_ascii().eq_ignore_ascii_case(b"aws-chunked"));
        }
        let value = values.join(&b',');
        bytes += value.len();
        if !value.is_empty() {
            properties.add(name, value.trim_ascii());
        }
    }
    if bytes > MAX_CONTENT_HEADER_BYTES {
        return Err(Code::MetadataTooLarge.because(format!(
            "The content headers have {bytes} bytes; the limit is {MAX_CONTENT_HEADER_BYTES}."
        )));
    }
    Ok(())
}

fn add_user_metadata(request: &Request, properties: &mut Properties) -> Result<(), S3Error> {
    let mut bytes = 0;
    let mut headers = request.headers_with_prefix(USER_PREFIX).peekable();
    while let Some((name, value)) = headers.next() {
        let mut value = value.to_vec();
        while let Some((_, more)) = headers.next_if(|(next, _)| *next == name) {
            value.push(b',');
            value.extend_from_slice(more);
        }
        // Metadata from a presigned URL's query has not been through the HTTP parser, so it may contain any
        // bytes.
        if http::HeaderName::from_bytes(name.as_bytes()).is_err() || has_control_character(&value) {
            return Err(invalid_argument(name, value, "can't be sent back as a header"));
        }
        bytes += name.len() - USER_PREFIX.len() + value.len();
        properties.add(name, &value);
    }
    if bytes > MAX_USER_BYTES {
        return Err(Code::MetadataTooLarge
            .because(format!("The user metadata has {bytes} bytes; the limit is {MAX_USER_BYTES}."))
            .with("Size", bytes.to_string())
            .with("MaxSizeAllowed", MAX_USER_BYTES.to_string()));
    }
    Ok(())
}

pub fn has_control_character(value: &[u8]) -> bool {
    value.iter().any(|&byte| byte.is_ascii_control() && byte != b'\t')
}

/// Adds the stored headers to a response, with the overrides in the query's `response-*` parameters.
pub fn add_headers(
    mut response: Response,
    attributes: &Attributes,
    query: &Query,
) -> Result<Response, S3Error> {
    let mut replaced = Vec::new();
    for (name, parameter) in CONTENT_HEADERS {
        if let Some(value) = query.get(parameter).filter(|value| !value.is_empty()) {
            if has_control_character(value.as_bytes()) {
                return Err(invalid_argument(parameter, value, "can't hold a control character"));
            }
            response = response.header(name, value);
            replaced.push(name);
        }
    }
    let mut has_type = replaced.contains(&"Content-Type");
    for (name, value) in attributes.properties.iter().filter(|(name, _)| !replaced.contains(name)) {
        has_type |= name == "Content-Type";
        response = response.header(name, value);
    }
    if !has_type {
        response = response.header("Content-Type", DEFAULT_TYPE);
    }
    Ok(response)
}

/// Adds the stored `Cache-Control` and `Expires` to a 304, since a cache must still learn how long to keep
/// its copy.
pub fn add_cache_headers(response: Response, attributes: &Attributes) -> Response {
    let cache_headers =
        attributes.properties.iter().filter(|(name, _)| matches!(*name, "Cache-Control" | "Expires"));
    cache_headers.fold(response, |response, (name, value)| response.header(name, value))
}

pub fn add_etag(response: Response, etag: ETag) -> Response {
    response.header_with("ETag", |line| {
        line.push(b'"');
        write_etag(etag, line);
        line.push(b'"');
    })
}
