//! Signs a request: with Signature Version 4, or for Azure with Shared Key.
//!
//! Neither signature covers the body, but both cover its `Content-MD5`.

use std::cell::RefCell;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jiff::Timestamp;
use zeroize::Zeroizing;

use super::location::Location;
use super::request::{Headers, Request, escape};
use crate::catalog::{RemoteKind, RemoteWithSecret};
use crate::digest::{HmacKey, Sha256};

const AZURE_VERSION: &str = "2021-12-02";

/// Caches the Version 4 signing key, with the scope that it was derived for. The scope changes once a day.
#[derive(Default)]
pub struct Signer(RefCell<Option<(String, HmacKey)>>);

/// The request's query string, escaped and sorted by name, as it is both sent and signed.
pub fn query_string(request: &Request) -> String {
    let mut pairs: Vec<_> = request.query.iter().collect();
    pairs.sort_unstable();
    Vec::from_iter(pairs.into_iter().map(|(name, value)| format!("{name}={}", escape(value)))).join("&")
}

/// Appends the headers in canonical form: `name:value` lines, with each run of white space as one space.
fn write_lines<'a>(headers: impl Iterator<Item = &'a (String, Vec<u8>)>, into: &mut Vec<u8>) {
    for (name, value) in headers {
        let words: Vec<_> = value.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect();
        into.extend([name.as_bytes(), b":", &words.join(&b' '), b"\n"].concat());
    }
}

impl Signer {
    /// Returns the request's headers, with those added that authenticate it. `Content-Length`, which is
    /// `len`, is left to the caller.
    pub fn sign(
        &self,
        settings: &RemoteWithSecret,
        location: &Location,
        request: &Request,
        len: u64,
        now: Timestamp,
    ) -> Headers {
        let mut headers = request.headers.clone();
        headers.add("host", &location.host[..]);
        let authorization = match settings.remote.kind {
            RemoteKind::Azure => sign_shared_key(settings, location, request, &mut headers, len, now),
            RemoteKind::S3 | RemoteKind::Grid => self.sign_v4(settings, location, request, &mut headers, now),
        };
        headers.add("authorization", authorization);
        headers
    }

    fn sign_v4(
        &self,
        settings: &RemoteWithSecret,
        location: &Location,
        request: &Request,
        headers: &mut Headers,
        now: Timestamp,
    ) -> String {
        const PAYLOAD: &str = "UNSIGNED-PAYLOAD";
        let time = now.strftime("%Y%m%dT%H%M%SZ").to_string();
        let scope = format!("{}/{}/s3/aws4_request", &time[..8], location.region);
        headers.add("x-amz-content-sha256", PAYLOAD);
        headers.add("x-amz-date", &time[..]);
        headers.0.sort_unstable();
        let names = Vec::from_iter(headers.0.iter().map(|(name, _)| &name[..])).join(";");
        let mut canonical =
            format!("{}\n{}\n{}\n", request.method, location.path_of(&request.path), query_string(request))
                .into_bytes();
        write_lines(headers.0.iter(), &mut canonical);
        canonical.extend(format!("\n{names}\n{PAYLOAD}").bytes());

        let mut kept = self.0.borrow_mut();
        kept.take_if(|(of, _)| *of != scope);
        let (_, key) = kept.get_or_insert_with(|| {
            let first = HmacKey::new(&Zeroizing::new([b"AWS4", &settings.secret[..]].concat()));
            (
                scope.clone(),
                scope.split('/').fold(first, |key, step| HmacKey::new(&key.sign(step.as_bytes()))),
            )
        });
        let text = format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{}", hex::encode(Sha256::of(&canonical)));
        let (access_key, signature) = (&settings.remote.access_key, hex::encode(key.sign(text.as_bytes())));
        format!(
            "AWS4-HMAC-SHA256 Credential={access_key}/{scope}, SignedHeaders={names}, Signature={signature}"
        )
    }
}

fn sign_shared_key(
    settings: &RemoteWithSecret,
    location: &Location,
    request: &Request,
    headers: &mut Headers,
    len: u64,
    now: Timestamp,
) -> String {
    headers.add("x-ms-date", now.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string());
    headers.add("x-ms-version", AZURE_VERSION);
    headers.0.sort_unstable();
    let value = |wanted: &str| {
        let found = headers.0.iter().find(|(name, _)| name == wanted);
        found.map_or_else(Default::default, |(_, value)| String::from_utf8_lossy(value))
    };
    let (account, len) =
        (&settings.remote.access_key, if len == 0 { String::new() } else { len.to_string() });
    // The empty lines stand for headers that are never sent: Content-Encoding, Content-Language, Date, the
    // four conditions and Range.
    let (md5, kind) = (value("content-md5"), value("content-type"));
    let mut text = format!("{}\n\n\n{len}\n{md5}\n{kind}\n\n\n\n\n\n\n", request.method).into_bytes();
    write_lines(headers.0.iter().filter(|(name, _)| name.starts_with("x-ms-")), &mut text);
    text.extend(format!("/{account}{}{}", location.path, request.path).bytes());
    let mut parameters: Vec<_> = request.query.iter().collect();
    parameters.sort_unstable();
    parameters.into_iter().for_each(|(name, value)| text.extend(format!("\n{name}:{value}").bytes()));
    let key = Zeroizing::new(BASE64_STANDARD.decode(&settings.secret[..]).unwrap_or_default());
    format!("SharedKey {account}:{}", BASE64_STANDARD.encode(HmacKey::new(&key).sign(&text)))
}
