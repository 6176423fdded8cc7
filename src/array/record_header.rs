//! The header in front of each structure that is stored on its own, such as a superblock, a root or a
//! manifest.
//!
//! The layout is `checksum: u64, magic: [u8; 4], version: u32, length: u32, payload`, all little-endian. The
//! checksum covers everything after it. It is salted, so that neither a client's bytes nor another node's can
//! pass for a structure.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::device::Fault;
use crate::digest::salted_crc64;

pub const HEADER_LEN: usize = 20;

/// One kind of structure, in the version that this program writes.
pub struct RecordFormat {
    /// What error messages call the structure, such as "the superblock".
    pub name: &'static str,
    pub magic: [u8; 4],
    pub version: u32,
}

/// A structure that can also be read as version 1 of its format had it.
pub trait Versioned: DeserializeOwned {
    type Version1: DeserializeOwned + Into<Self>;
}

impl RecordFormat {
    /// Returns a header followed by the parts of `payload`.
    pub fn wrap(&self, salt: u64, payload: &[&[u8]]) -> Vec<u8> {
        let len: usize = payload.iter().map(|part| part.len()).sum();
        let mut bytes = Vec::with_capacity(HEADER_LEN + len);
        bytes.extend([0; 8]);
        bytes.extend(self.magic);
        bytes.extend(self.version.to_le_bytes());
        bytes.extend(u32::try_from(len).expect("a structure is under 4 GiB").to_le_bytes());
        payload.iter().for_each(|part| bytes.extend_from_slice(part));
        let checksum = salted_crc64(salt, &bytes[8..]);
        bytes[..8].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    /// The length of header and payload together, if `bytes` begin with this format's magic. The checksum is
    /// not verified.
    pub fn declared_len(&self, bytes: &[u8]) -> Option<usize> {
        let header = bytes.first_chunk::<HEADER_LEN>().filter(|header| header[8..12] == self.magic)?;
        Some(HEADER_LEN + u32::from_le_bytes(*header.last_chunk()?) as usize)
    }

    /// The version in the header at the start of `bytes`. The checksum is not verified.
    pub fn version_of(bytes: &[u8]) -> Option<u32> {
        bytes.get(12..)?.first_chunk().copied().map(u32::from_le_bytes)
    }

    /// Verifies the checksum, and returns the payload. Refuses a newer version, and accepts an earlier one.
    pub fn unwrap<'a>(&self, salt: u64, bytes: &'a [u8]) -> Result<&'a [u8], Fault> {
        let whole = self.declared_len(bytes).and_then(|len| bytes.get(..len));
        let whole = whole
            .filter(|whole| whole[..8] == salted_crc64(salt, &whole[8..]).to_le_bytes())
            .ok_or_else(|| self.damaged())?;
        match Self::version_of(whole) {
            Some(version) if version > self.version => Err(Fault::Newer { what: self.name.into(), version }),
            _ => Ok(&whole[HEADER_LEN..]),
        }
    }

    /// Serialises `value` with postcard, and puts a header in front.
    pub fn encode(&self, salt: u64, value: &impl Serialize) -> Vec<u8> {
        self.wrap(salt, &[&postcard::to_allocvec(value).expect("plain data serialises")])
    }

    pub fn decode<T: Versioned>(&self, salt: u64, bytes: &[u8]) -> Result<T, Fault> {
        let payload = self.unwrap(salt, bytes)?;
        let decoded = match Self::version_of(bytes) {
            Some(1) => postcard::from_bytes::<T::Version1>(payload).map(Into::into),
            _ => postcard::from_bytes(payload),
        };
        decoded.map_err(|error| self.malformed(error))
    }

    pub fn damaged(&self) -> Fault {
        Fault::Damaged(format!("{} fails its checksum", self.name))
    }

    pub fn malformed(&self, cause: impl std::fmt::Display) -> Fault {
        Fault::Damaged(format!("{} is malformed: {cause}", self.name))
    }
}

/// Asserts that `bytes` are those that `hex` spells in hexadecimal. Spaces in `hex` are ignored.
#[cfg(test)]
#[track_caller]
pub fn assert_pinned(bytes: &[u8], hex: &str) {
    assert_eq!(hex::encode(bytes), hex.replace(' ', ""));
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOTE: RecordFormat = RecordFormat { name: "a note", magic: *b"NOTE", version: 1 };

    impl Versioned for String {
        type Version1 = Self;
    }

    #[test]
    fn any_flipped_bit_or_other_salt_is_damage() {
        let bytes = NOTE.encode(7, &"hello");
        assert_eq!(NOTE.decode::<String>(7, &bytes).unwrap(), "hello");
        assert!(matches!(NOTE.unwrap(8, &bytes), Err(Fault::Damaged(_))));
        for bit in 0..bytes.len() * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(matches!(NOTE.unwrap(7, &damaged), Err(Fault::Damaged(_))), "bit {bit}");
        }
    }

    #[test]
    fn a_newer_version_is_refused_as_such() {
        let bytes = RecordFormat { version: 2, ..NOTE }.encode(7, &"hello");
        assert!(matches!(NOTE.unwrap(7, &bytes), Err(Fault::Newer { version: 2, .. })));
    }
}
