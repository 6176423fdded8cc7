//! Arithmetic in GF(2⁸) modulo x⁸ + x⁴ + x³ + x² + 1, on bytes and on whole blocks.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use scalar::NibbleTables;
pub use scalar::{inverse, multiply};

/// Adds `factor` times each byte of `source` to the same byte of `sum`, up to the end of the shorter slice.
pub fn multiply_add(sum: &mut [u8], factor: u8, source: &[u8]) {
    let tables = NibbleTables::new(factor);
    #[cfg(target_arch = "x86_64")]
    let done = avx2::multiply_add(sum, &tables, source);
    #[cfg(not(target_arch = "x86_64"))]
    let done = 0;
    tables.multiply_add(&mut sum[done..], &source[done..]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_and_blocks_multiply_as_in_another_implementation() {
        use reed_solomon_erasure::galois_8::mul;

        #[cfg(target_arch = "x86_64")]
        let uses_avx2 = avx2::multiply_add(&mut [0; 32], &NibbleTables::new(1), &[0; 32]) > 0;
        #[cfg(not(target_arch = "x86_64"))]
        let uses_avx2 = false;
        if !uses_avx2 {
            crate::digest::report_skipped_kernel("AVX2 erasure coding", &["avx2"]);
        }

        let mut random = fastrand::Rng::with_seed(1);
        for factor in 0..=255 {
            assert!((0..=255).all(|byte| multiply(factor, byte) == mul(factor, byte)));
            assert!(factor == 0 || mul(factor, inverse(factor)) == 1);

            let mut bytes = || (0..random.usize(..300)).map(|_| random.u8(..)).collect::<Vec<_>>();
            let (before, source) = (bytes(), bytes());
            let added = |(at, byte)| byte ^ source.get(at).map_or(0, |&source| mul(factor, source));
            let expected: Vec<_> = before.iter().enumerate().map(added).collect();
            let (mut fastest, mut portable) = (before.clone(), before);
            multiply_add(&mut fastest, factor, &source);
            NibbleTables::new(factor).multiply_add(&mut portable, &source);
            assert_eq!((&fastest, &portable), (&expected, &expected));
        }
    }
}
