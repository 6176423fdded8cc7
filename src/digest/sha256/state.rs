//! The state of a SHA-256 stream, and the constants that all kernels share.

use crate::digest::lanes;

pub type State = [u32; 8];
pub type Kernel = lanes::Kernel<State>;
#[cfg(target_arch = "x86_64")]
pub type Lane<'a> = lanes::Lane<'a, State>;

pub const INITIAL_STATE: State = root_fractions(2);

/// SHA-256's constants: for each of the first `COUNT` primes, the first 32 bits of the fractional part of its
/// square root (`degree` 2) or cube root (`degree` 3).
const fn root_fractions<const COUNT: usize>(degree: u32) -> [u32; COUNT] {
    let (mut fractions, mut found, mut candidate) = ([0; COUNT], 0, 2u128);
    while found < COUNT {
        let mut divisor = 2;
        while candidate % divisor != 0 {
            divisor += 1;
        }
        if divisor == candidate {
            let (mut root, mut bit) = (0u128, 1 << 36);
            while bit > 0 {
                if (root | bit).pow(degree) <= candidate << (32 * degree) {
                    root |= bit;
                }
                bit >>= 1;
            }
            fractions[found] = root as u32;
            found += 1;
        }
        candidate += 1;
    }
    fractions
}

#[cfg(target_arch = "x86_64")]
pub static ROUND_CONSTANTS: [u32; 64] = root_fractions(3);
