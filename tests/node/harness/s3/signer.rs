//! Signature Versions 4 and 2.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use sha1::Sha1;
use sha2::Sha256;

pub const ACCESS_KEY: &str = "TESTACCESSKEY0000001";
pub const SECRET_KEY: &str = "test/secret+key-that-guards-nothing";

#[derive(Clone)]
pub struct Signer {
    pub access_key: String,
    pub secret_key: String,
    pub region: String,
    pub time: Timestamp,
}

impl Default for Signer {
    fn default() -> Self {
        Self {
            access_key: ACCESS_KEY.into(),
            secret_key: SECRET_KEY.into(),
            region: "us-east-1".into(),
            time: Timestamp::now(),
        }
    }
}

impl Signer {
    pub fn date(&self) -> String {
        self.time.strftime("%Y%m%dT%H%M%SZ").to_string()
    }

    pub fn credential(&self) -> String {
        format!("{}/{}", self.access_key, self.scope())
    }

    /// A version 4 signature. `suffix` is empty for a request, `-PAYLOAD` for a chunk and `-TRAILER` for a
    /// trailer.
    pub fn sign(&self, suffix: &str, subject: &str) -> String {
        self.sign_text(&format!("AWS4-HMAC-SHA256{suffix}\n{}\n{}\n{subject}", self.date(), self.scope()))
    }

    pub fn sign_text(&self, text: &str) -> String {
        let secret = format!("AWS4{}", self.secret_key).into_bytes();
        let key = self.scope().split('/').fold(secret, |key, step| hmac(&key, step));
        hex::encode(hmac(&key, text))
    }

    fn scope(&self) -> String {
        format!("{}/{}/s3/aws4_request", &self.date()[..8], self.region)
    }

    pub fn http_date(&self) -> String {
        self.time.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string()
    }

    pub fn sign_v2(&self, text: &str) -> String {
        let mac = Hmac::<Sha1>::new_from_slice(self.secret_key.as_bytes()).unwrap();
        BASE64_STANDARD.encode(mac.chain_update(text).finalize().into_bytes())
    }
}

fn hmac(key: &[u8], text: &str) -> Vec<u8> {
    Hmac::<Sha256>::new_from_slice(key).unwrap().chain_update(text).finalize().into_bytes().to_vec()
}

/// The query parameters that version 2 signs, besides `response-*`.
const SUBRESOURCES: &str = "acl cors delete lifecycle location logging notification partNumber policy \
    requestPayment restore tagging torrent uploadId uploads versionId versioning versions website";

/// The text that version 2 signs. A host such as `NAME.localhost` names the bucket.
pub fn string_to_sign_v2(method: &str, target: &str, headers: &[(String, String)], date: &str) -> String {
    let mut by_name = BTreeMap::<_, Vec<_>>::new();
    for (name, value) in headers {
        by_name.entry(name.to_lowercase()).or_default().push(value.trim());
    }
    let value = |name: &str| by_name.get(name).map(|values| values.join(",")).unwrap_or_default();
    let mut text = format!("{method}\n{}\n{}\n{date}\n", value("content-md5"), value("content-type"));
    for name in by_name.keys().filter(|name| name.starts_with("x-amz-")) {
        text += &format!("{name}:{}\n", value(name));
    }
    if let Some((bucket, _)) = value("host").split_once(".localhost") {
        text += &format!("/{bucket}");
    }
    text + &canonical_resource_v2(target)
}

fn canonical_resource_v2(target: &str) -> String {
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let name = |pair: &&str| pair.split('=').next().unwrap().to_owned();
    let is_signed =
        |name: &str| name.starts_with("response-") || SUBRESOURCES.split(' ').any(|it| it == name);
    let mut pairs: Vec<_> = query.split('&').filter(|pair| is_signed(&name(pair))).collect();
    pairs.sort_by_key(name);
    if pairs.is_empty() {
        return path.into();
    }
    format!("{path}?{}", percent_decode_str(&pairs.join("&")).decode_utf8().unwrap())
}
