//! The checksums that a client may attach to an object or a part: how they are computed, and how those of the
//! parts are combined into the object's.
//!
//! [`ChecksumAlgorithm`] and [`Checksum`] are stored, so the order of their variants is part of the format.

use aws_lc_rs::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY, SHA256, SHA512};
use crc_fast::CrcAlgorithm;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3Default;
use xxhash_rust::xxh64::Xxh64;

use super::crc_combine::{self, Generator};
use super::md5::Md5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ChecksumAlgorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
    Sha512,
    Md5,
    XxHash64,
    XxHash3,
    XxHash128,
}

impl ChecksumAlgorithm {
    pub const ALL: [Self; 10] = [
        Self::Crc32,
        Self::Crc32c,
        Self::Crc64Nvme,
        Self::Sha1,
        Self::Sha256,
        Self::Sha512,
        Self::Md5,
        Self::XxHash64,
        Self::XxHash3,
        Self::XxHash128,
    ];

    /// The name as S3 spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Crc32 => "CRC32",
            Self::Crc32c => "CRC32C",
            Self::Crc64Nvme => "CRC64NVME",
            Self::Sha1 => "SHA1",
            Self::Sha256 => "SHA256",
            Self::Sha512 => "SHA512",
            Self::Md5 => "MD5",
            Self::XxHash64 => "XXHASH64",
            Self::XxHash3 => "XXHASH3",
            Self::XxHash128 => "XXHASH128",
        }
    }

    pub fn is_crc(self) -> bool {
        self.generator().is_some()
    }

    fn generator(self) -> Option<&'static Generator> {
        match self {
            Self::Crc32 => Some(&crc_combine::CRC32),
            Self::Crc32c => Some(&crc_combine::CRC32C),
            Self::Crc64Nvme => Some(&crc_combine::CRC64_NVME),
            _ => None,
        }
    }
}

/// A digest and the algorithm that made it. CRCs and xxHashes are big-endian, as S3 sends them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checksum(Digest);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Digest {
    Crc32([u8; 4]),
    Crc32c([u8; 4]),
    Crc64Nvme([u8; 8]),
    Sha1([u8; 20]),
    Sha256([u8; 32]),
    /// Boxed, so that its 64 bytes don't enlarge every object's metadata in memory. It is in two halves
    /// because serde supports arrays only up to 32 elements.
    Sha512(Box<[[u8; 32]; 2]>),
    Md5([u8; 16]),
    XxHash64([u8; 8]),
    XxHash3([u8; 8]),
    XxHash128([u8; 16]),
}

impl Checksum {
    /// Returns `None` if `bytes` doesn't have the length of the algorithm's digests.
    pub fn new(algorithm: ChecksumAlgorithm, bytes: &[u8]) -> Option<Self> {
        let digest = match algorithm {
            ChecksumAlgorithm::Crc32 => bytes.try_into().map(Digest::Crc32),
            ChecksumAlgorithm::Crc32c => bytes.try_into().map(Digest::Crc32c),
            ChecksumAlgorithm::Crc64Nvme => bytes.try_into().map(Digest::Crc64Nvme),
            ChecksumAlgorithm::Sha1 => bytes.try_into().map(Digest::Sha1),
            ChecksumAlgorithm::Sha256 => bytes.try_into().map(Digest::Sha256),
            ChecksumAlgorithm::Sha512 => {
                let (halves, []) = bytes.as_chunks() else { return None };
                halves.try_into().map(|halves| Digest::Sha512(Box::new(halves)))
            }
            ChecksumAlgorithm::Md5 => bytes.try_into().map(Digest::Md5),
            ChecksumAlgorithm::XxHash64 => bytes.try_into().map(Digest::XxHash64),
            ChecksumAlgorithm::XxHash3 => bytes.try_into().map(Digest::XxHash3),
            ChecksumAlgorithm::XxHash128 => bytes.try_into().map(Digest::XxHash128),
        };
        digest.ok().map(Self)
    }

    pub fn algorithm(&self) -> ChecksumAlgorithm {
        match self.0 {
            Digest::Crc32(_) => ChecksumAlgorithm::Crc32,
            Digest::Crc32c(_) => ChecksumAlgorithm::Crc32c,
            Digest::Crc64Nvme(_) => ChecksumAlgorithm::Crc64Nvme,
            Digest::Sha1(_) => ChecksumAlgorithm::Sha1,
            Digest::Sha256(_) => ChecksumAlgorithm::Sha256,
            Digest::Sha512(_) => ChecksumAlgorithm::Sha512,
            Digest::Md5(_) => ChecksumAlgorithm::Md5,
            Digest::XxHash64(_) => ChecksumAlgorithm::XxHash64,
            Digest::XxHash3(_) => ChecksumAlgorithm::XxHash3,
            Digest::XxHash128(_) => ChecksumAlgorithm::XxHash128,
        }
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.0 {
            Digest::Crc32(bytes) | Digest::Crc32c(bytes) => bytes,
            Digest::Crc64Nvme(bytes) | Digest::XxHash64(bytes) | Digest::XxHash3(bytes) => bytes,
            Digest::Md5(bytes) | Digest::XxHash128(bytes) => bytes,
            Digest::Sha1(bytes) => bytes,
            Digest::Sha256(bytes) => bytes,
            Digest::Sha512(halves) => halves.as_flattened(),
        }
    }

    /// The checksum of the parts' digests, concatenated in order. This is S3's `COMPOSITE` type.
    pub fn composite<'a>(
        algorithm: ChecksumAlgorithm,
        parts: impl IntoIterator<Item = &'a Checksum>,
    ) -> Self {
        let mut checksummer = Checksummer::new(algorithm);
        for part in parts {
            checksummer.update(part.bytes());
        }
        checksummer.finish()
    }

    /// The CRC of the whole object, computed from each part's CRC and length. This is S3's `FULL_OBJECT`
    /// type. Returns `None` if `algorithm` is not a CRC, or if a part has another algorithm.
    pub fn concatenated<'a>(
        algorithm: ChecksumAlgorithm,
        parts: impl IntoIterator<Item = (&'a Checksum, u64)>,
    ) -> Option<Self> {
        let generator = algorithm.generator()?;
        let mut whole = 0;
        for (part, len) in parts {
            if part.algorithm() != algorithm {
                return None;
            }
            let bytes = part.bytes().iter();
            let crc = bytes.fold(0, |crc, &byte| (crc << 8) | u64::from(byte));
            whole = generator.combine(whole, crc, len);
        }
        Self::from_crc(algorithm, whole)
    }

    /// Makes a checksum of a CRC's value. `algorithm` must be a CRC.
    fn from_crc(algorithm: ChecksumAlgorithm, crc: u64) -> Option<Self> {
        match algorithm {
            ChecksumAlgorithm::Crc64Nvme => Self::new(algorithm, &crc.to_be_bytes()),
            _ => Self::new(algorithm, &crc.to_be_bytes()[4..]),
        }
    }
}

/// Computes a [`Checksum`] over a body, piece by piece as it arrives.
pub struct Checksummer {
    algorithm: ChecksumAlgorithm,
    state: State,
}

// The states are boxed because they run to hundreds of bytes, and every upload's future carries one.
enum State {
    Crc(Box<crc_fast::Digest>),
    Sha(Box<Context>),
    Md5(Box<Md5>),
    XxHash64(Box<Xxh64>),
    XxHash3(Box<Xxh3Default>),
    XxHash128(Box<Xxh3Default>),
}

impl Checksummer {
    pub fn new(algorithm: ChecksumAlgorithm) -> Self {
        let crc = |algorithm| State::Crc(Box::new(crc_fast::Digest::new(algorithm)));
        let sha = |algorithm| State::Sha(Box::new(Context::new(algorithm)));
        let state = match algorithm {
            ChecksumAlgorithm::Crc32 => crc(CrcAlgorithm::Crc32IsoHdlc),
            ChecksumAlgorithm::Crc32c => crc(CrcAlgorithm::Crc32Iscsi),
            ChecksumAlgorithm::Crc64Nvme => crc(CrcAlgorithm::Crc64Nvme),
            ChecksumAlgorithm::Sha1 => sha(&SHA1_FOR_LEGACY_USE_ONLY),
            ChecksumAlgorithm::Sha256 => sha(&SHA256),
            ChecksumAlgorithm::Sha512 => sha(&SHA512),
            ChecksumAlgorithm::Md5 => State::Md5(Box::default()),
            ChecksumAlgorithm::XxHash64 => State::XxHash64(Box::default()),
            ChecksumAlgorithm::XxHash3 => State::XxHash3(Box::default()),
            ChecksumAlgorithm::XxHash128 => State::XxHash128(Box::default()),
        };
        Self { algorithm, state }
    }

    pub fn update(&mut self, bytes: &[u8]) {
        match &mut self.state {
            State::Crc(digest) => digest.update(bytes),
            State::Sha(context) => context.update(bytes),
            State::Md5(md5) => md5.update(bytes),
            State::XxHash64(hasher) => hasher.update(bytes),
            State::XxHash3(hasher) | State::XxHash128(hasher) => hasher.update(bytes),
        }
    }

    pub fn finish(self) -> Checksum {
        match self.state {
            State::Crc(digest) => Checksum::from_crc(self.algorithm, digest.finalize()),
            State::Sha(context) => Checksum::new(self.algorithm, context.finish().as_ref()),
            State::Md5(md5) => Checksum::new(self.algorithm, &md5.finish()),
            State::XxHash64(hasher) => Checksum::new(self.algorithm, &hasher.digest().to_be_bytes()),
            State::XxHash3(hasher) => Checksum::new(self.algorithm, &hasher.digest().to_be_bytes()),
            State::XxHash128(hasher) => Checksum::new(self.algorithm, &hasher.digest128().to_be_bytes()),
        }
        .expect("the state was made for this algorithm")
    }
}

#[cfg(test)]
mod tests {
    use crc::{CRC_32_ISO_HDLC, CRC_64_NVME, Crc};
    use sha2::Digest as _;

    use super::ChecksumAlgorithm::{Crc32, Crc32c, Sha1};
    use super::*;

    fn checksum(algorithm: ChecksumAlgorithm, bytes: &[u8]) -> Checksum {
        let mut checksummer = Checksummer::new(algorithm);
        checksummer.update(bytes);
        checksummer.finish()
    }

    #[test]
    fn algorithms_have_their_s3_names() {
        assert_eq!(
            ChecksumAlgorithm::ALL.map(ChecksumAlgorithm::name),
            [
                "CRC32",
                "CRC32C",
                "CRC64NVME",
                "SHA1",
                "SHA256",
                "SHA512",
                "MD5",
                "XXHASH64",
                "XXHASH3",
                "XXHASH128"
            ]
        );
    }

    #[test]
    fn digest_of_the_wrong_length_is_refused() {
        for (algorithm, right) in ChecksumAlgorithm::ALL.into_iter().zip([4, 4, 8, 20, 32, 64, 16, 8, 8, 16])
        {
            for len in 0..100 {
                let checksum = Checksum::new(algorithm, &[7; 100][..len]);
                assert_eq!(checksum.is_some(), len == right);
            }
        }
    }

    #[test]
    fn stored_form_is_the_algorithms_number_and_the_digest() {
        for (number, algorithm) in (0u8..).zip(ChecksumAlgorithm::ALL) {
            assert_eq!(postcard::to_allocvec(&algorithm).unwrap(), [number]);
            let checksum = checksum(algorithm, b"penstock");
            let stored = postcard::to_allocvec(&checksum).unwrap();
            assert_eq!(stored, [&[number], checksum.bytes()].concat());
            assert_eq!(postcard::from_bytes(&stored), Ok(checksum));
        }
    }

    #[test]
    fn composite_is_the_checksum_of_the_parts_digests() {
        for algorithm in ChecksumAlgorithm::ALL {
            let parts = [checksum(algorithm, b"one"), checksum(algorithm, b"two")];
            let digests = [parts[0].bytes(), parts[1].bytes()].concat();
            assert_eq!(Checksum::composite(algorithm, &parts), checksum(algorithm, &digests));
        }
    }

    #[test]
    fn concatenated_crc_equals_the_crc_of_the_whole() {
        let mut rng = fastrand::Rng::with_seed(3);
        for algorithm in ChecksumAlgorithm::ALL.into_iter().filter(|a| a.is_crc()) {
            for count in 0..20 {
                let mut whole = Vec::new();
                let mut parts = Vec::new();
                for _ in 0..count {
                    let mut part = vec![0; rng.usize(..200_000) >> rng.u32(..20)];
                    rng.fill(&mut part);
                    parts.push((checksum(algorithm, &part), part.len() as u64));
                    whole.extend(part);
                }
                assert_eq!(
                    Checksum::concatenated(algorithm, parts.iter().map(|(crc, len)| (crc, *len))),
                    Some(checksum(algorithm, &whole))
                );
            }
        }
    }

    #[test]
    fn shas_and_mixed_algorithms_do_not_concatenate() {
        let [sha, crc, other] = [Sha1, Crc32, Crc32c].map(|algorithm| checksum(algorithm, b"x"));
        assert_eq!(Checksum::concatenated(Sha1, [(&sha, 1)]), None);
        assert_eq!(Checksum::concatenated(Crc32, [(&crc, 1), (&other, 1)]), None);
    }

    fn reference(algorithm: ChecksumAlgorithm, bytes: &[u8]) -> Vec<u8> {
        const CRC32: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);
        const CRC64: Crc<u64> = Crc::<u64>::new(&CRC_64_NVME);
        match algorithm {
            ChecksumAlgorithm::Crc32 => CRC32.checksum(bytes).to_be_bytes().to_vec(),
            ChecksumAlgorithm::Crc32c => crc32c::crc32c(bytes).to_be_bytes().to_vec(),
            ChecksumAlgorithm::Crc64Nvme => CRC64.checksum(bytes).to_be_bytes().to_vec(),
            ChecksumAlgorithm::Sha1 => sha1::Sha1::digest(bytes).to_vec(),
            ChecksumAlgorithm::Sha256 => sha2::Sha256::digest(bytes).to_vec(),
            ChecksumAlgorithm::Sha512 => sha2::Sha512::digest(bytes).to_vec(),
            ChecksumAlgorithm::Md5 => md5::Md5::digest(bytes).to_vec(),
            ChecksumAlgorithm::XxHash64 => xxhash_rust::xxh64::xxh64(bytes, 0).to_be_bytes().to_vec(),
            ChecksumAlgorithm::XxHash3 => xxhash_rust::xxh3::xxh3_64(bytes).to_be_bytes().to_vec(),
            ChecksumAlgorithm::XxHash128 => xxhash_rust::xxh3::xxh3_128(bytes).to_be_bytes().to_vec(),
        }
    }

    #[test]
    fn xxhashes_are_in_their_canonical_byte_order() {
        for (algorithm, of_nothing) in [
            (ChecksumAlgorithm::XxHash64, "ef46db3751d8e999"),
            (ChecksumAlgorithm::XxHash3, "2d06800538d394c2"),
            (ChecksumAlgorithm::XxHash128, "99aa06d3014798d86001c324468d497f"),
        ] {
            assert_eq!(hex::encode(Checksummer::new(algorithm).finish().bytes()), of_nothing);
        }
    }

    #[test]
    fn every_algorithm_matches_its_reference_however_the_body_is_split() {
        let mut rng = fastrand::Rng::with_seed(4);
        for algorithm in ChecksumAlgorithm::ALL {
            for _ in 0..100 {
                let mut body = vec![0; rng.usize(..50_000) >> rng.u32(..16)];
                rng.fill(&mut body);
                let mut checksummer = Checksummer::new(algorithm);
                let mut rest = &body[..];
                while !rest.is_empty() {
                    checksummer.update(rest.split_off(..rng.usize(..=rest.len())).unwrap());
                }
                let checksum = checksummer.finish();
                assert_eq!(checksum.algorithm(), algorithm);
                assert_eq!(checksum.bytes(), reference(algorithm, &body));
            }
        }
    }
}
