//! What a client sets on an object apart from its bytes: metadata, tags, Object Lock and encryption.

use serde::{Deserialize, Serialize};

use crate::catalog::{Retention, Tags};
use crate::cipher::Sealed;

/// Everything about an object that is known before its content arrives.
///
/// Listings step over these fields without decoding them, so a change here needs the same change in
/// `listing_fields.rs`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Attributes {
    pub tags: Tags,
    pub lock: VersionLock,
    pub properties: Properties,
    /// `None` unless the object is encrypted.
    pub key: Option<WrappedKey>,
    /// Whether the storage class is `REDUCED_REDUNDANCY`: one interim copy is enough until the placement rule
    /// is applied.
    pub reduced_redundancy: bool,
}

impl Attributes {
    pub fn encryption(&self) -> Option<EncryptionKind> {
        self.key.as_ref().map(|wrapped| wrapped.encryption)
    }

    /// The attributes that an upload's receipt keeps, so that an access policy's conditions can be checked
    /// against them. A receipt may outlive its object, so it must not keep the key that decrypts the object.
    pub fn for_receipt(&self) -> Self {
        let key = self.encryption().map(|encryption| WrappedKey { encryption, key: Sealed::default() });
        Self { tags: self.tags.clone(), lock: self.lock, key, ..Self::default() }
    }
}

/// The headers that are stored for the client, such as `Content-Type` and `x-amz-meta-*`.
///
/// They take one allocation however many there are: each is its name as a postcard string, followed by its
/// value as postcard bytes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Properties(#[serde(with = "serde_bytes")] Vec<u8>);

impl Properties {
    #[inline]
    pub fn add(&mut self, name: &str, value: &[u8]) {
        let property = (name, serde_bytes::Bytes::new(value));
        self.0 = postcard::to_extend(&property, std::mem::take(&mut self.0)).expect("plain data serialises");
    }

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.iter().find(|(stored, _)| *stored == name).map(|(_, value)| value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let property;
            (property, rest) = postcard::take_from_bytes(rest).ok()?;
            Some(property)
        })
    }
}

/// A version's Object Lock settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct VersionLock {
    pub retention: Option<Retention>,
    /// `None` if a legal hold was never set, which S3 tells apart from `OFF`.
    pub legal_hold: Option<bool>,
}

impl VersionLock {
    /// How S3 spells a legal hold's status.
    pub fn legal_hold_status(on: bool) -> &'static str {
        if on { "ON" } else { "OFF" }
    }
}

/// An object's own data key, encrypted with the node's key or with the customer's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WrappedKey {
    pub encryption: EncryptionKind,
    pub key: Sealed,
}

/// Why an object is encrypted, which also says whose key wraps its data key.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum EncryptionKind {
    /// SSE: the request or the bucket's default asked for it. The node's key is used.
    Requested,
    /// The node is set to encrypt everything, with its own key.
    NodeWide,
    /// SSE-C: the client sends the key with each request, and the node doesn't store it.
    Customer,
}
