//! Checks the stored formats against an independent implementation and against pinned bytes, and that altered
//! data or a wrong key is refused.

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use hmac::{Hmac, Mac};

use super::block::DecryptError;
use super::root_key::RootKey;
use super::*;

const KEY: &[u8; 32] = b"0123456789abcdef0123456789ABCDEF";
const SALT: &Salt = b"sixteen of salt.";

/// Encrypts `msg` with the independent implementation, and returns the ciphertext followed by its tag.
fn reference(label: &str, salt: &[u8], index: u64, aad: &[u8], msg: &[u8]) -> Vec<u8> {
    let mut hmac = Hmac::<sha2::Sha256>::new_from_slice(KEY).unwrap();
    hmac.update(&[label.as_bytes(), salt, &[1]].concat());
    let nonce: [u8; 12] = u128::from(index).to_be_bytes()[4..].try_into().unwrap();
    Aes256Gcm::new(&hmac.finalize().into_bytes()).encrypt(&nonce.into(), Payload { msg, aad }).unwrap()
}

fn bytes_of(sealed: &Sealed) -> Vec<u8> {
    postcard::from_bytes(&postcard::to_allocvec(sealed).unwrap()).unwrap()
}

fn sealed_from(bytes: &[u8]) -> Sealed {
    postcard::from_bytes(&postcard::to_allocvec(bytes).unwrap()).unwrap()
}

fn data_key() -> DataKey {
    DataKey(RootKey::new(KEY))
}

#[test]
fn blocks_match_the_reference_and_decrypt_again() {
    let mut rng = fastrand::Rng::with_seed(1);
    for len in (0..100).chain([4095, 65_536]) {
        let (salt, index) = (rng.u128(..).to_le_bytes(), rng.u64(..));
        let mut plain = vec![0; len];
        rng.fill(&mut plain);

        let mut block = plain.clone();
        let tag = data_key().block_cipher(&salt).encrypt(index, &mut block);
        let expected = reference("penstock blocks v1", &salt, index, b"", &plain);
        assert_eq!([&block[..], &tag].concat(), expected);

        let cipher = data_key().clone().block_cipher(&salt);
        assert_eq!(cipher.decrypt(index, &mut block, &tag), Ok(()));
        assert_eq!(block, plain);
    }
}

#[test]
fn sealed_secrets_match_the_reference_and_open_again() {
    let master = WrappingKey::from_bytes(KEY);
    let mut rng = fastrand::Rng::with_seed(2);
    for len in 0..150 {
        let mut secret = vec![0; len];
        rng.fill(&mut secret);
        let sealed = master.seal("access key", &secret);
        let bytes = bytes_of(&sealed);
        let expected = reference("penstock seal v1", &bytes[1..17], 0, b"access key", &secret);
        assert_eq!((bytes[0], &bytes[17..]), (1, &expected[..]));
        assert_eq!(*master.open("access key", &sealed).unwrap(), secret);
    }
}

#[test]
fn wrapped_key_matches_the_reference_and_unwraps_again() {
    let (master, key) = (WrappingKey::from_bytes(KEY), DataKey::generate());
    let wrapped = master.wrap(&key);
    let bytes = bytes_of(&wrapped);
    let expected = reference("penstock wrap v1", &bytes[1..17], 0, b"", key.0.bytes());
    assert_eq!((bytes[0], &bytes[17..]), (1, &expected[..]));
    assert_eq!(master.unwrap(&wrapped).unwrap().0.bytes(), key.0.bytes());
}

#[test]
fn stored_block_keeps_its_format() {
    let mut block = *b"a stored block";
    let tag = data_key().block_cipher(SALT).encrypt(258, &mut block);
    assert_eq!(hex::encode(block), "09d308070952d914ffae2de7c97e");
    assert_eq!(hex::encode(tag), "4d2fb683cf248663c2ff07c188ec79ca");
}

#[test]
fn stored_secret_and_wrapped_key_still_open() {
    let master = WrappingKey::from_bytes(KEY);
    let stored = |fields: [&str; 4]| -> Sealed {
        postcard::from_bytes(&hex::decode(fields.concat()).unwrap()).unwrap()
    };
    // Postcard's length and the version, then the salt, the ciphertext and the tag.
    let secret = stored([
        "2901",
        "7369787465656e206f662073616c742e",
        "80eece142aa934b0",
        "3cba865c2f7fd4385a7f3f1ac171fccc",
    ]);
    assert_eq!(*master.open("access key", &secret).unwrap(), b"a secret");
    let wrapped = stored([
        "4101",
        "7369787465656e206f662073616c742e",
        "7dfc13511dc0495be2f752291a0ec82d7ffe439b7f1ebe6b6bcab3fc97994b6b",
        "e4292f99aadd13ff8478c97d46e85aac",
    ]);
    assert_eq!(master.unwrap(&wrapped).unwrap().0.bytes(), &[7; 32]);
}

#[test]
fn block_is_refused_under_another_key_salt_or_index() {
    let mut block = [5; 100];
    let tag = data_key().block_cipher(SALT).encrypt(3, &mut block);
    for (cipher, index) in [
        (DataKey::generate().block_cipher(SALT), 3),
        (data_key().block_cipher(&[0; 16]), 3),
        (data_key().block_cipher(SALT), 4),
        (data_key().block_cipher(SALT), 3 + (1 << 32)),
    ] {
        assert_eq!(cipher.decrypt(index, &mut { block }, &tag), Err(DecryptError));
    }
}

#[test]
fn altered_or_shortened_block_is_refused() {
    let cipher = data_key().block_cipher(SALT);
    let mut block = [5; 100];
    let tag = cipher.encrypt(0, &mut block);
    for at in 0..block.len() {
        let (mut bad_block, mut bad_tag) = (block, tag);
        bad_block[at] ^= 1;
        bad_tag[at % 16] ^= 1;
        assert!(cipher.decrypt(0, &mut bad_block, &tag).is_err());
        assert!(cipher.decrypt(0, &mut { block }, &bad_tag).is_err());
        assert!(cipher.decrypt(0, &mut { block }[..at], &tag).is_err());
    }
}

#[test]
fn altered_or_shortened_secret_is_refused() {
    let master = WrappingKey::from_bytes(KEY);
    let bytes = bytes_of(&master.seal("p", b"a secret"));
    assert!(master.open("p", &sealed_from(&bytes)).is_ok());
    for at in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[at] ^= 2;
        assert!(master.open("p", &sealed_from(&altered)).is_err());
        assert!(master.open("p", &sealed_from(&bytes[..at])).is_err());
    }
}

#[test]
fn secret_is_refused_under_another_key_or_purpose() {
    let (master, other) = (WrappingKey::from_bytes(KEY), WrappingKey::from_bytes(&[0; 32]));
    let (sealed, wrapped) = (master.seal("", KEY), master.wrap(&data_key()));
    assert!(other.open("", &sealed).is_err());
    assert!(other.unwrap(&wrapped).is_err());
    assert!(master.open("another", &sealed).is_err());
    assert!(master.open("", &wrapped).is_err());
    assert!(master.unwrap(&sealed).is_err());
}

#[test]
fn keys_and_salts_are_fresh_each_time() {
    let master = WrappingKey::from_bytes(KEY);
    assert_ne!(master.seal("p", b"same"), master.seal("p", b"same"));
    assert_ne!(DataKey::generate().0.bytes(), DataKey::generate().0.bytes());
}

#[test]
fn debug_shows_no_key() {
    fn shown(key: impl std::fmt::Debug + Send + Sync) -> String {
        format!("{key:?}")
    }
    assert_eq!(shown(WrappingKey::from_bytes(KEY)), "WrappingKey(..)");
    assert_eq!(shown(data_key()), "DataKey(..)");
    assert_eq!(shown(data_key().block_cipher(SALT)), "BlockCipher(..)");
}
