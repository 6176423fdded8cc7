//! The first fields of a version's row, which are all that a listing decodes.
//!
//! A listing needs the head's checksum, which is stored after its attributes. Decoding the attributes of
//! every key would cost a listing a quarter of its rate, so they are skipped without being copied.

use serde::{Deserialize, Deserializer};

use super::attributes::{EncryptionKind, VersionLock};
use super::object_summary::{ChecksumSpec, ObjectChecksum, Summary};
use super::version::{DeleteMarker, Version};
use crate::catalog::Tags;

/// The start of a [`StoredVersion`](super::StoredVersion).
#[derive(Deserialize)]
pub enum VersionPrefix<T> {
    Marker(DeleteMarker),
    Object(HeadPrefix<T>),
}

/// The start of a [`Head`](super::Head). `T` is [`Tags`] or [`SkippedTags`].
#[derive(Deserialize)]
pub struct HeadPrefix<T> {
    pub summary: Summary,
    pub version: Version,
    pub tags: T,
    #[serde(deserialize_with = "skip_to_checksum")]
    pub checksum: Option<ChecksumSpec>,
}

/// Takes the place of [`Tags`] in a listing that doesn't need them.
pub struct SkippedTags;

impl<'de> Deserialize<'de> for SkippedTags {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(row: D) -> Result<Self, D::Error> {
        Vec::<(&[u8], &[u8])>::deserialize(row).map(|_| Self)
    }
}

impl From<SkippedTags> for Tags {
    fn from(_: SkippedTags) -> Self {
        Self::default()
    }
}

/// The fields of [`Attributes`](super::Attributes) after its tags, borrowed from the row.
type OtherAttributes<'a> = (VersionLock, &'a [u8], Option<(EncryptionKind, &'a [u8])>, bool);

#[inline]
fn skip_to_checksum<'de, D: Deserializer<'de>>(row: D) -> Result<Option<ChecksumSpec>, D::Error> {
    let (_, checksum) = <(OtherAttributes<'de>, Option<ObjectChecksum>)>::deserialize(row)?;
    Ok(checksum
        .map(|ObjectChecksum { value, composite }| ChecksumSpec { algorithm: value.algorithm(), composite }))
}
