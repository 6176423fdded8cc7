//! Computes a client's checksum over a body as it arrives.

use aws_lc_rs::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY, SHA256};
use crc_fast::CrcAlgorithm;

use super::{Checksum, ChecksumAlgorithm};

pub struct Checksummer {
    algorithm: ChecksumAlgorithm,
    state: State,
}

// Boxed, because every upload's future carries one and the states run to hundreds of bytes.
enum State {
    Crc(Box<crc_fast::Digest>),
    Sha(Box<Context>),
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
        };
        Self { algorithm, state }
    }

    pub fn update(&mut self, bytes: &[u8]) {
        match &mut self.state {
            State::Crc(digest) => digest.update(bytes),
            State::Sha(context) => context.update(bytes),
        }
    }

    pub fn finish(self) -> Checksum {
        match self.state {
            State::Crc(digest) => Checksum::from_crc(self.algorithm, digest.finalize()),
            State::Sha(context) => Checksum::new(self.algorithm, context.finish().as_ref()),
        }
        .expect("the state was made for this algorithm")
    }
}

#[cfg(test)]
mod tests {
    use crc::{CRC_32_ISO_HDLC, CRC_64_NVME, Crc};
    use sha2::Digest;

    use super::*;

    fn reference(algorithm: ChecksumAlgorithm, bytes: &[u8]) -> Vec<u8> {
        const CRC32: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);
        const CRC64: Crc<u64> = Crc::<u64>::new(&CRC_64_NVME);
        match algorithm {
            ChecksumAlgorithm::Crc32 => CRC32.checksum(bytes).to_be_bytes().to_vec(),
            ChecksumAlgorithm::Crc32c => crc32c::crc32c(bytes).to_be_bytes().to_vec(),
            ChecksumAlgorithm::Crc64Nvme => CRC64.checksum(bytes).to_be_bytes().to_vec(),
            ChecksumAlgorithm::Sha1 => sha1::Sha1::digest(bytes).to_vec(),
            ChecksumAlgorithm::Sha256 => sha2::Sha256::digest(bytes).to_vec(),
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
