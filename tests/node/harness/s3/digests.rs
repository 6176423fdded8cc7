//! ETags and checksums as S3 spells them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use crc::{CRC_32_ISO_HDLC, CRC_64_NVME, Crc, Table};
use md5::{Digest, Md5};
use sha1::Sha1;
use sha2::{Sha256, Sha512};
use xxhash_rust::{xxh3, xxh64};

static CRC32: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);
static CRC64: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&CRC_64_NVME);

#[derive(Clone, Copy, Debug)]
pub enum Checksum {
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

impl Checksum {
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

    pub fn name(self) -> String {
        format!("{self:?}").to_uppercase()
    }

    pub fn header(self) -> String {
        format!("x-amz-checksum-{self:?}").to_lowercase()
    }

    pub fn element(self) -> String {
        format!("Checksum{}", self.name())
    }

    pub fn of(self, bytes: &[u8]) -> String {
        BASE64.encode(self.digest(bytes))
    }

    pub fn composite(self, parts: &[Vec<u8>]) -> String {
        let digests: Vec<u8> = parts.iter().flat_map(|part| self.digest(part)).collect();
        format!("{}-{}", self.of(&digests), parts.len())
    }

    fn digest(self, bytes: &[u8]) -> Vec<u8> {
        match self {
            Self::Crc32 => CRC32.checksum(bytes).to_be_bytes().into(),
            Self::Crc32c => crc32c::crc32c(bytes).to_be_bytes().into(),
            Self::Crc64Nvme => CRC64.checksum(bytes).to_be_bytes().into(),
            Self::Sha1 => Sha1::digest(bytes).to_vec(),
            Self::Sha256 => Sha256::digest(bytes).to_vec(),
            Self::Sha512 => Sha512::digest(bytes).to_vec(),
            Self::Md5 => Md5::digest(bytes).to_vec(),
            Self::XxHash64 => xxh64::xxh64(bytes, 0).to_be_bytes().into(),
            Self::XxHash3 => xxh3::xxh3_64(bytes).to_be_bytes().into(),
            Self::XxHash128 => xxh3::xxh3_128(bytes).to_be_bytes().into(),
        }
    }
}

pub fn content_md5(bytes: &[u8]) -> String {
    BASE64.encode(Md5::digest(bytes))
}

pub fn etag(bytes: &[u8]) -> String {
    format!("\"{}\"", hex::encode(Md5::digest(bytes)))
}

pub fn multipart_etag(parts: &[Vec<u8>]) -> String {
    let digests: Vec<u8> = parts.iter().flat_map(Md5::digest).collect();
    format!("\"{}-{}\"", hex::encode(Md5::digest(digests)), parts.len())
}

pub fn sha256_hex(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}
