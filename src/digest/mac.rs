//! HMACs, for signatures.

use hmac::{Hmac, KeyInit, Mac};

/// An HMAC-SHA-256 key whose inner and outer pads are already hashed, so it is worth keeping between
/// messages.
///
/// It uses the `hmac` crate, because aws-lc's HMAC copies and wipes over a kilobyte for each message.
#[derive(Clone)]
pub struct HmacKey(Hmac<sha2::Sha256>);

impl HmacKey {
    pub fn new(key: &[u8]) -> Self {
        Self(Hmac::new_from_slice(key).expect("an HMAC takes a key of any length"))
    }

    pub fn sign(&self, message: &[u8]) -> [u8; 32] {
        self.0.clone().chain_update(message).finalize().into_bytes().into()
    }
}

/// HMAC-SHA-1, which Signature Version 2 uses.
pub fn hmac_sha1(key: &[u8], message: &[u8]) -> Vec<u8> {
    use aws_lc_rs::hmac::{HMAC_SHA1_FOR_LEGACY_USE_ONLY, Key, sign};
    sign(&Key::new(HMAC_SHA1_FOR_LEGACY_USE_ONLY, key), message).as_ref().into()
}

/// Compares two secrets in a time that depends on their lengths, but never on their contents.
pub fn equal_in_constant_time(a: &[u8], b: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(a, b).is_ok()
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::hmac::{HMAC_SHA256, Key, sign};

    use super::*;

    #[test]
    fn hmac_matches_the_reference_for_short_and_long_keys() {
        let mut rng = fastrand::Rng::with_seed(6);
        for key_len in 0..150 {
            let mut bytes = vec![0; key_len + rng.usize(..300)];
            rng.fill(&mut bytes);
            let (key, message) = bytes.split_at(key_len);
            assert_eq!(HmacKey::new(key).sign(message), sign(&Key::new(HMAC_SHA256, key), message).as_ref());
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
