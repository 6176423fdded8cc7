//! Computes the CRC of two concatenated messages from the CRC of each.
//!
//! Appending `n` bytes multiplies the first CRC by x^(8n) modulo the generator polynomial. `crc-fast` derives
//! that power afresh on every call, which for the 10,000 parts of an upload would stall a core. Here the
//! powers are tabulated at compile time.

pub static CRC32: Generator = Generator::new(32, 0xedb8_8320);
pub static CRC32C: Generator = Generator::new(32, 0x82f6_3b78);
pub static CRC64_NVME: Generator = Generator::new(64, 0x9a6c_9329_ac4b_c9b5);

/// The generator of a reflected CRC whose initial value equals its final XOR. Polynomials are
/// reflected too: bit `width - 1` is the constant term.
pub struct Generator {
    width: u32,
    polynomial: u64,
    /// `powers[place][digit]` is x^(8n) for n = digit * 256^place.
    powers: [[u64; 256]; 8],
}

impl Generator {
    const fn new(width: u32, polynomial: u64) -> Self {
        let one = 1 << (width - 1);
        let mut generator = Self { width, polynomial, powers: [[0; 256]; 8] };
        let mut base = one >> 8;
        let mut place = 0;
        while place < 8 {
            let mut power = one;
            let mut digit = 0;
            while digit < 256 {
                generator.powers[place][digit] = power;
                power = generator.multiply(power, base);
                digit += 1;
            }
            base = power;
            place += 1;
        }
        generator
    }

    /// The CRC of a message with CRC `first`, followed by one of `second_len` bytes with CRC `second`.
    pub fn combine(&self, first: u64, second: u64, second_len: u64) -> u64 {
        let mut shifted = first;
        for (powers, digit) in self.powers.iter().zip(second_len.to_le_bytes()) {
            if digit != 0 {
                shifted = self.multiply(shifted, powers[usize::from(digit)]);
            }
        }
        shifted ^ second
    }

    const fn multiply(&self, a: u64, mut b: u64) -> u64 {
        let mut product = 0;
        let mut bit = self.width;
        while bit > 0 {
            bit -= 1;
            // These use masks, because a branch on such random bits would be mispredicted half of the time.
            product ^= b & ((a >> bit) & 1).wrapping_neg();
            b = (b >> 1) ^ (self.polynomial & (b & 1).wrapping_neg());
        }
        product
    }
}

#[cfg(test)]
mod tests {
    use crc_fast::{CrcAlgorithm, checksum_combine};

    use super::*;

    #[test]
    fn combine_matches_the_reference_for_lengths_too_large_to_hash() {
        let mut rng = fastrand::Rng::with_seed(2);
        for (generator, algorithm) in [
            (&CRC32, CrcAlgorithm::Crc32IsoHdlc),
            (&CRC32C, CrcAlgorithm::Crc32Iscsi),
            (&CRC64_NVME, CrcAlgorithm::Crc64Nvme),
        ] {
            for shift in 0..64 {
                let [first, second] = [(); 2].map(|()| rng.u64(..) >> (64 - generator.width));
                let len = rng.u64(..) >> shift;
                assert_eq!(
                    generator.combine(first, second, len),
                    checksum_combine(algorithm, first, second, len),
                    "{algorithm:?}, {len} bytes"
                );
            }
        }
    }
}
