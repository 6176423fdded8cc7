//! The arithmetic one byte at a time, which runs on any processor.

pub const fn multiply(mut one: u8, mut other: u8) -> u8 {
    let mut product = 0;
    while other != 0 {
        product ^= one * (other & 1);
        one = (one << 1) ^ (0x1d * (one >> 7));
        other >>= 1;
    }
    product
}

const INVERSES: [u8; 256] = {
    // 2 generates the field, and 0x8e is its inverse.
    let (mut inverses, mut power, mut inverse) = ([0; 256], 1, 1);
    while inverses[power as usize] == 0 {
        inverses[power as usize] = inverse;
        (power, inverse) = (multiply(power, 2), multiply(inverse, 0x8e));
    }
    inverses
};

/// The multiplicative inverse of `byte`, which must not be zero.
pub fn inverse(byte: u8) -> u8 {
    INVERSES[usize::from(byte)]
}

/// One factor's products with each of the 16 low nibbles and the 16 high nibbles. Its product with a byte is
/// the sum of one entry from each table.
pub(super) struct NibbleTables {
    pub low: [u8; 16],
    pub high: [u8; 16],
}

impl NibbleTables {
    pub fn new(factor: u8) -> Self {
        let products = |shift| std::array::from_fn(|nibble| multiply((nibble as u8) << shift, factor));
        Self { low: products(0), high: products(4) }
    }

    pub fn multiply_add(&self, sum: &mut [u8], source: &[u8]) {
        for (sum, byte) in sum.iter_mut().zip(source) {
            *sum ^= self.low[usize::from(byte & 15)] ^ self.high[usize::from(byte >> 4)];
        }
    }
}
