//! Random bytes for keys, salts and ids.

/// Random bytes for an id that clients see in hexadecimal. The first digit is always `c` or `d`, because some
/// XML parsers turn a text such as `0123` or `12e34` into a number.
pub fn random_id<const N: usize>() -> [u8; N] {
    let mut id = random();
    id[0] = 0xc0 | (id[0] & 0x1f);
    id
}

/// Bytes from a cryptographic generator.
pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    fill_random(&mut bytes);
    bytes
}

pub(super) fn fill_random(bytes: &mut [u8]) {
    aws_lc_rs::rand::fill(bytes).expect("the system has a source of randomness");
}
