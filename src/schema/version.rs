//! How a version is named, and where it stands among its key's.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::cipher;
use crate::runtime::clock::{self, UnixMillis};

/// A version's place in its key's history. A later version has a greater one.
/// It follows the clock, in microseconds, as far as that allows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SequenceNumber(pub u64);

impl SequenceNumber {
    /// It leaves gaps, for replicas that had the same place at their source.
    pub fn next(self) -> Self {
        const STEP: u64 = 8;
        Self((clock::wall().0 * 1000).max((self.0 + STEP / 2).next_multiple_of(STEP)))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum VersionId {
    #[default]
    Null,
    /// It holds the version's place as a rule, so finding the version takes one lookup.
    Unique {
        #[serde(rename = "place")]
        sequence: SequenceNumber,
        salt: [u8; 8],
    },
}

impl VersionId {
    /// For a write that must name its version before it commits.
    pub fn reserve() -> Self {
        Self::generate(SequenceNumber::default().next())
    }

    pub fn generate(place: SequenceNumber) -> Self {
        Self::Unique { sequence: place, salt: cipher::random_id() }
    }

    pub fn sequence(self) -> Option<SequenceNumber> {
        if let Self::Unique { sequence: place, .. } = self { Some(place) } else { None }
    }
}

impl fmt::Display for VersionId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => out.write_str("null"),
            Self::Unique { sequence: place, salt } => {
                write!(out, "{:016x}{:016x}", place.0, u64::from_be_bytes(*salt))
            }
        }
    }
}

impl FromStr for VersionId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let unique = || {
            // The length keeps out the prefix 0x, which the decoder would take.
            let bytes: [u8; 16] = hex::decode_to_array(text).ok().filter(|_| text.len() == 32)?;
            let (place, salt) = bytes.split_first_chunk()?;
            Some(Self::Unique {
                sequence: SequenceNumber(u64::from_be_bytes(*place)),
                salt: *salt.first_chunk()?,
            })
        };
        if text == "null" { Ok(Self::Null) } else { unique().ok_or("must be a version's id, or null") }
    }
}

/// The default is that of an object written while its bucket had no versioning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Version {
    pub id: VersionId,
    pub sequence: SequenceNumber,
}

impl Version {
    pub fn needs_alias(self) -> bool {
        self.id.sequence() != Some(self.sequence)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeleteMarker {
    pub version: Version,
    pub modified: UnixMillis,
}

#[test]
fn a_new_id_never_reads_as_a_number() {
    for _ in 0..1000 {
        let id = VersionId::generate(SequenceNumber(1)).to_string();
        assert!(id[16..].starts_with(['c', 'd']), "{id}");
    }
}
