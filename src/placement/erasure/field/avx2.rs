//! Multiplies 32 bytes at a time, with two shuffles as table look-ups.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::scalar::NibbleTables;

/// Multiplies and adds as many whole 32-byte vectors as both slices have, and returns how many bytes that is.
/// On a processor without AVX2 it does nothing, and returns 0.
pub(super) fn multiply_add(sum: &mut [u8], tables: &NibbleTables, source: &[u8]) -> usize {
    if !is_x86_feature_detected!("avx2") {
        return 0;
    }
    // SAFETY: the processor has just been found to have AVX2.
    unsafe { whole_vectors(sum, tables, source) }
}

#[target_feature(enable = "avx2")]
fn whole_vectors(sum: &mut [u8], tables: &NibbleTables, source: &[u8]) -> usize {
    // SAFETY: the array has the 16 bytes that are read, and the load needs no alignment.
    let table =
        |bytes: &[u8; 16]| _mm256_broadcastsi128_si256(unsafe { _mm_loadu_si128(bytes.as_ptr().cast()) });
    // SAFETY: the array has the 32 bytes that are read, and the load needs no alignment.
    let load = |bytes: &[u8; 32]| unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) };
    let (low, high, mask) = (table(&tables.low), table(&tables.high), _mm256_set1_epi8(15));
    let (sums, sources) = (sum.as_chunks_mut::<32>().0, source.as_chunks::<32>().0);
    for (sum, source) in sums.iter_mut().zip(sources) {
        let bytes = load(source);
        let of_low = _mm256_shuffle_epi8(low, _mm256_and_si256(bytes, mask));
        let of_high = _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi64::<4>(bytes), mask));
        let total = _mm256_xor_si256(load(sum), _mm256_xor_si256(of_low, of_high));
        // SAFETY: the array has the 32 bytes that are written, and the store needs no alignment.
        unsafe { _mm256_storeu_si256(sum.as_mut_ptr().cast(), total) };
    }
    32 * sums.len().min(sources.len())
}
