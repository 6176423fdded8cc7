//! A browser's upload: `multipart/form-data` with a signed policy.

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::SignedDuration;
use serde_json::{Value, json};

use super::access::Caller;
use super::request::Request;
use super::signer::Signer;

#[derive(Clone, Copy, Debug)]
pub enum Signature {
    V2,
    V4,
    /// Version 4 with a slash at the end of the credential, as some clients send it.
    V4WithSlash,
}

/// The fields of a form and the conditions of its POST policy.
#[derive(Clone, Default)]
pub struct Form {
    fields: Vec<(String, String)>,
    conditions: Vec<Value>,
    signer: Signer,
}

impl Form {
    pub const BOUNDARY: &str = "----FormBoundary7MA4YWxk";

    /// A form whose POST policy allows only this key in `bucket`.
    pub fn new(key: &str) -> Self {
        Self::default().condition(json!({"bucket": "bucket"})).field("key", key)
    }

    /// Adds a field, and a condition that allows it.
    pub fn field(self, name: &str, value: &str) -> Self {
        self.condition(json!({name: value})).set(name, value)
    }

    /// Adds or replaces a field, and leaves the policy as it is.
    pub fn set(self, name: &str, value: &str) -> Self {
        let mut form = self.without(name);
        form.fields.push((name.into(), value.into()));
        form
    }

    pub fn without(mut self, name: &str) -> Self {
        self.fields.retain(|(given, _)| given != name);
        self
    }

    pub fn condition(mut self, condition: Value) -> Self {
        self.conditions.push(condition);
        self
    }

    pub fn keys(mut self, access_key: &str, secret_key: &str) -> Self {
        (self.signer.access_key, self.signer.secret_key) = (access_key.into(), secret_key.into());
        self
    }

    pub fn by(self, caller: &Caller) -> Self {
        self.keys(caller.field("access_key"), caller.field("secret_key"))
    }

    pub fn signed(self, signature: Signature) -> Self {
        self.signed_after(signature, |_| {})
    }

    /// Signs the form, after `edit` has changed its POST policy.
    pub fn signed_after(self, signature: Signature, edit: impl FnOnce(&mut Value)) -> Self {
        let signer = self.signer.clone();
        let slash = if matches!(signature, Signature::V4WithSlash) { "/" } else { "" };
        let form = match signature {
            Signature::V2 => self.set("AWSAccessKeyId", &signer.access_key),
            Signature::V4 | Signature::V4WithSlash => self
                .field("x-amz-algorithm", "AWS4-HMAC-SHA256")
                .field("x-amz-credential", &(signer.credential() + slash))
                .field("x-amz-date", &signer.date()),
        };
        let expiration = signer.time + SignedDuration::from_hours(1);
        let mut policy = json!({"expiration": format!("{expiration:.3}"), "conditions": form.conditions});
        edit(&mut policy);
        let policy = BASE64_STANDARD.encode(policy.to_string());
        match signature {
            Signature::V2 => form.set("signature", &signer.sign_v2(&policy)),
            Signature::V4 | Signature::V4WithSlash => form.set("x-amz-signature", &signer.sign_text(&policy)),
        }
        .set("policy", &policy)
    }

    /// The request body, with `file` named `photo.jpg`. A submit button's field follows it, as in a browser's
    /// form.
    pub fn encode(&self, file: &[u8]) -> Vec<u8> {
        let open =
            |name: &str| format!("--{}\r\nContent-Disposition: form-data; name=\"{name}\"", Self::BOUNDARY);
        let field = |name: &str, value: &str| format!("{}\r\n\r\n{value}\r\n", open(name));
        let mut before: String = self.fields.iter().map(|(name, value)| field(name, value)).collect();
        before += &format!("{}; filename=\"photo.jpg\"\r\n\r\n", open("file"));
        let after = format!("\r\n{}--{}--\r\n", field("submit", "Upload"), Self::BOUNDARY);
        [before.as_bytes(), file, after.as_bytes()].concat()
    }

    pub fn post(&self, file: &[u8]) -> Request {
        self.post_to("/bucket", file)
    }

    pub fn post_to(&self, path: &str, file: &[u8]) -> Request {
        let content_type = format!("multipart/form-data; boundary={}", Self::BOUNDARY);
        Request::new("POST", path).anonymous().header("Content-Type", content_type).body(self.encode(file))
    }
}
