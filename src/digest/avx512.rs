//! The AVX-512 operations that MD5 and SHA-256 share. A register holds one 32-bit word of each of 16 streams.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::array::from_fn;

use super::lanes::Block;

pub const WIDTH: usize = 16;
/// How many hash blocks ahead each stream is prefetched.
const BLOCKS_AHEAD: usize = 4;

pub fn pack(words: [u32; WIDTH]) -> __m512i {
    // SAFETY: the types have the same size, and every bit pattern is valid in both.
    unsafe { std::mem::transmute(words) }
}

pub fn unpack(vector: __m512i) -> [u32; WIDTH] {
    // SAFETY: the types have the same size, and every bit pattern is valid in both.
    unsafe { std::mem::transmute(vector) }
}

/// Turns a block of each lane into 16 vectors that each hold one word of every lane.
#[inline]
#[target_feature(enable = "avx512f")]
pub fn load(inputs: &[&[Block]; WIDTH], index: usize) -> [__m512i; 16] {
    let mut rows = [_mm512_setzero_si512(); 16];
    for (row, input) in rows.iter_mut().zip(inputs) {
        // SAFETY: a block has the 64 bytes that are read, and the load needs no alignment.
        *row = unsafe { _mm512_loadu_si512(input[index].as_ptr().cast()) };
        // The processor's own prefetcher can't follow 16 streams at once.
        _mm_prefetch::<_MM_HINT_T1>(input.as_ptr().wrapping_add(index + BLOCKS_AHEAD).cast());
    }
    // Transpose the 4 x 4 squares of words, then the 4 x 4 arrangement of those squares.
    let squares: [_; 4] = from_fn(|i| transpose_words(rows.as_chunks().0[i]));
    let mut words = rows;
    for i in 0..4 {
        [words[i], words[i + 4], words[i + 8], words[i + 12]] =
            transpose_quarters([squares[0][i], squares[1][i], squares[2][i], squares[3][i]]);
    }
    words
}

#[inline]
#[target_feature(enable = "avx512f")]
fn transpose_words([a, b, c, d]: [__m512i; 4]) -> [__m512i; 4] {
    let (ab_low, ab_high) = (_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
    let (cd_low, cd_high) = (_mm512_unpacklo_epi32(c, d), _mm512_unpackhi_epi32(c, d));
    [
        _mm512_unpacklo_epi64(ab_low, cd_low),
        _mm512_unpackhi_epi64(ab_low, cd_low),
        _mm512_unpacklo_epi64(ab_high, cd_high),
        _mm512_unpackhi_epi64(ab_high, cd_high),
    ]
}

#[inline]
#[target_feature(enable = "avx512f")]
fn transpose_quarters([a, b, c, d]: [__m512i; 4]) -> [__m512i; 4] {
    let even = |x, y| _mm512_shuffle_i32x4::<0b10_00_10_00>(x, y);
    let odd = |x, y| _mm512_shuffle_i32x4::<0b11_01_11_01>(x, y);
    let (ab_even, ab_odd) = (even(a, b), odd(a, b));
    let (cd_even, cd_odd) = (even(c, d), odd(c, d));
    [even(ab_even, cd_even), even(ab_odd, cd_odd), odd(ab_even, cd_even), odd(ab_odd, cd_odd)]
}

#[inline]
#[target_feature(enable = "avx512f")]
pub fn splat(word: u32) -> __m512i {
    _mm512_set1_epi32(word.cast_signed())
}

#[inline]
#[target_feature(enable = "avx512f")]
pub fn add(a: __m512i, b: __m512i) -> __m512i {
    _mm512_add_epi32(a, b)
}
