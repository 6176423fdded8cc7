//! The CRCs that guard what is stored on a drive, and the messages of S3 Select's event stream.

use crc_fast::{CrcAlgorithm, Digest};

pub fn crc32c(bytes: &[u8]) -> u32 {
    crc_fast::crc32_iscsi(bytes)
}

/// The CRC-32 that gzip uses (ISO-HDLC).
pub fn crc32(bytes: &[u8]) -> u32 {
    crc_fast::crc32_iso_hdlc(bytes)
}

/// CRC-64/NVME of the salt's eight little-endian bytes followed by `bytes`.
pub fn salted_crc64(salt: u64, bytes: &[u8]) -> u64 {
    let mut digest = Digest::new(CrcAlgorithm::Crc64Nvme);
    digest.update(&salt.to_le_bytes());
    digest.update(bytes);
    digest.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crcs_match_the_reference_at_any_length_and_alignment() {
        let crc64 = ::crc::Crc::<u64>::new(&::crc::CRC_64_NVME);
        let mut rng = fastrand::Rng::with_seed(1);
        let mut buffer = vec![0; 70_000];
        rng.fill(&mut buffer);
        for len in (0..600).chain([4096, 65_535, 65_536, 65_537]) {
            let bytes = &buffer[rng.usize(..64)..][..len];
            assert_eq!(crc32c(bytes), ::crc32c::crc32c(bytes));

            let salt = rng.u64(..);
            let salted = [&salt.to_le_bytes(), bytes].concat();
            assert_eq!(salted_crc64(salt, bytes), crc64.checksum(&salted));
        }
    }
}
