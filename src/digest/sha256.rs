//! SHA-256 and its HMAC, for request signatures.

use aws_lc_rs::{constant_time, digest, hmac};

pub struct Sha256(digest::Context);

impl Default for Sha256 {
    fn default() -> Self {
        Self(digest::Context::new(&digest::SHA256))
    }
}

impl Sha256 {
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    pub fn finish(self) -> [u8; 32] {
        to_array(self.0.finish())
    }
}

pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    to_array(digest::digest(&digest::SHA256, bytes))
}

/// An HMAC-SHA-256 key with its pads already hashed, so it pays to keep one.
#[derive(Clone)]
pub struct HmacKey(hmac::Key);

impl HmacKey {
    pub fn new(key: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, key))
    }

    pub fn sign(&self, message: &[u8]) -> [u8; 32] {
        to_array(hmac::sign(&self.0, message))
    }
}

/// The time taken depends on the lengths, never on the contents.
pub fn equal_in_constant_time(a: &[u8], b: &[u8]) -> bool {
    constant_time::verify_slices_are_equal(a, b).is_ok()
}

fn to_array(digest: impl AsRef<[u8]>) -> [u8; 32] {
    digest.as_ref().try_into().expect("SHA-256 has 32 bytes")
}

#[cfg(test)]
mod tests {
    use ::hmac::{Hmac, KeyInit, Mac};
    use sha2::Digest;

    use super::*;

    #[test]
    fn sha256_matches_the_reference_however_the_input_is_split() {
        let mut rng = fastrand::Rng::with_seed(5);
        for len in 0..300 {
            let mut bytes = vec![0; len];
            rng.fill(&mut bytes);
            let expected: [u8; 32] = sha2::Sha256::digest(&bytes).into();
            assert_eq!(sha256(&bytes), expected);

            let (front, back) = bytes.split_at(rng.usize(..=len));
            let mut hasher = Sha256::default();
            hasher.update(front);
            hasher.update(back);
            assert_eq!(hasher.finish(), expected);
        }
    }

    #[test]
    fn hmac_matches_the_reference_for_short_and_long_keys() {
        let mut rng = fastrand::Rng::with_seed(6);
        for key_len in 0..150 {
            let mut bytes = vec![0; key_len + rng.usize(..300)];
            rng.fill(&mut bytes);
            let (key, message) = bytes.split_at(key_len);
            let reference = Hmac::<sha2::Sha256>::new_from_slice(key).unwrap();
            let expected = reference.chain_update(message).finalize().into_bytes();
            assert_eq!(HmacKey::new(key).sign(message), expected[..]);
        }
    }

    #[test]
    fn only_identical_bytes_compare_equal() {
        assert!(equal_in_constant_time(b"", b""));
        assert!(equal_in_constant_time(b"abc", b"abc"));
        assert!(!equal_in_constant_time(b"abc", b"abd"));
        assert!(!equal_in_constant_time(b"abc", b"ab"));
    }
}
