//! Version ids, and the order of a key's versions.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::cipher;
use crate::runtime::clock::{self, UnixMillis};

/// Orders the versions of one key: a later version has a greater number. The number is the time of the write
/// in microseconds since 1970, unless it has to be greater to keep that order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SequenceNumber(pub u64);

impl SequenceNumber {
    /// The number for a version written now, after this one. It leaves a gap, for replicas that had the same
    /// number at their source.
    pub fn next(self) -> Self {
        const STEP: u64 = 8;
        Self((clock::wall().0 * 1000).max((self.0 + STEP / 2).next_multiple_of(STEP)))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum VersionId {
    #[default]
    Null,
    /// `sequence` is normally the version's own, so finding the version takes one lookup; see
    /// [`Version::needs_alias`].
    Unique {
        // An operator's command can carry a version id, and the control socket spells this field `place`.
        #[serde(rename = "place")]
        sequence: SequenceNumber,
        salt: [u8; 8],
    },
}

impl VersionId {
    /// A new id, for a write that has to name its version before it commits, as a CopyObject does in its
    /// response headers.
    pub fn reserve() -> Self {
        Self::generate(SequenceNumber::default().next())
    }

    pub fn generate(sequence: SequenceNumber) -> Self {
        Self::Unique { sequence, salt: cipher::random_id() }
    }

    pub fn sequence(self) -> Option<SequenceNumber> {
        if let Self::Unique { sequence, .. } = self { Some(sequence) } else { None }
    }
}

impl fmt::Display for VersionId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => out.write_str("null"),
            Self::Unique { sequence, salt } => {
                write!(out, "{:016x}{:016x}", sequence.0, u64::from_be_bytes(*salt))
            }
        }
    }
}

impl FromStr for VersionId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let unique = || {
            // Checking the length rejects the prefix `0x`, which the decoder would accept.
            let bytes: [u8; 16] = hex::decode_to_array(text).ok().filter(|_| text.len() == 32)?;
            let (sequence, salt) = bytes.split_first_chunk()?;
            Some(Self::Unique {
                sequence: SequenceNumber(u64::from_be_bytes(*sequence)),
                salt: *salt.first_chunk()?,
            })
        };
        if text == "null" { Ok(Self::Null) } else { unique().ok_or("must be a version's id, or null") }
    }
}

/// A version's id and its position in its key's history. The default, the null id with number 0, is that of
/// an object that was written before its bucket had versioning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Version {
    pub id: VersionId,
    pub sequence: SequenceNumber,
}

impl Version {
    /// Whether the id doesn't give the sequence number, so that an *alias* row has to. That is so for the
    /// null id, and for a reserved id if another write committed first.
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
