//! The first fields of a version's row, which are all that a listing decodes.
//!
//! A head's checksum is stored after its attributes. Building those for each key would cost a listing a quarter of
//! its rate, so they are stepped over in place.

use serde::{Deserialize, Deserializer};

use super::lock::VersionLock;
use super::version::{DeleteMarker, Version};
use super::{ChecksumSpec, EncryptionKind, ObjectChecksum, Summary};
use crate::catalog::Tags;

/// The start of a [`Stored`](super::Stored).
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
