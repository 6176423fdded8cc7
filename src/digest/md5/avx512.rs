//! MD5 in the 16 lanes of AVX-512 registers.

#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;
use std::array::from_fn;

use super::lanes::{Kernel, Lane};
use super::rounds::define_compress;
use super::{Block, scalar};

const WIDTH: usize = 16;

/// `None` if the processor lacks the instructions.
pub fn kernels() -> Option<&'static [Kernel]> {
    const fn kernel<const GROUPS: usize>() -> Kernel {
        Kernel {
            width: GROUPS * WIDTH,
            // SAFETY: a kernel leaves the enclosing function only if the feature was detected.
            compress: |lanes, count| unsafe { compress::<GROUPS>(lanes, count) },
        }
    }
    // A step takes longer in vectors, so up to three streams are better off without them.
    const KERNELS: &[Kernel] =
        &[scalar::kernel::<1>(), scalar::kernel::<2>(), scalar::kernel::<3>(), kernel::<1>(), kernel::<2>()];
    is_x86_feature_detected!("avx512f").then_some(KERNELS)
}

define_compress!(#[target_feature(enable = "avx512f")]);

fn pack(words: [u32; WIDTH]) -> __m512i {
    // SAFETY: the types have the same size, and every bit pattern is valid in both.
    unsafe { std::mem::transmute(words) }
}

fn unpack(vector: __m512i) -> [u32; WIDTH] {
    // SAFETY: the types have the same size, and every bit pattern is valid in both.
    unsafe { std::mem::transmute(vector) }
}

fn word(words: &[__m512i; 16], index: usize) -> __m512i {
    words[index]
}

/// Turns a block of each lane into 16 vectors that each hold one word of every lane.
#[inline]
#[target_feature(enable = "avx512f")]
fn load(inputs: &[&[Block]; WIDTH], index: usize) -> [__m512i; 16] {
    let mut rows = [_mm512_setzero_si512(); 16];
    for (row, input) in rows.iter_mut().zip(inputs) {
        // SAFETY: a block has the 64 bytes that are read, and the load needs no alignment.
        *row = unsafe { _mm512_loadu_si512(input[index].as_ptr().cast()) };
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
fn splat(word: u32) -> __m512i {
    _mm512_set1_epi32(word.cast_signed())
}

#[inline]
#[target_feature(enable = "avx512f")]
fn add(a: __m512i, b: __m512i) -> __m512i {
    _mm512_add_epi32(a, b)
}

#[inline]
#[target_feature(enable = "avx512f")]
fn rotate<const BITS: i32>(words: __m512i) -> __m512i {
    _mm512_rol_epi32::<BITS>(words)
}

// Applied to these, a function of three bits gives the truth table that names it to the processor.
const B: i32 = 0xf0;
const C: i32 = 0xcc;
const D: i32 = 0xaa;

#[inline]
#[target_feature(enable = "avx512f")]
fn add_f(sum: __m512i, b: __m512i, c: __m512i, d: __m512i) -> __m512i {
    add(settled(sum), _mm512_ternarylogic_epi32::<{ (B & C) | (!B & D) }>(b, c, d))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn add_g(sum: __m512i, b: __m512i, c: __m512i, d: __m512i) -> __m512i {
    add(settled(sum), _mm512_ternarylogic_epi32::<{ (B & D) | (C & !D) }>(b, c, d))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn add_h(sum: __m512i, b: __m512i, c: __m512i, d: __m512i) -> __m512i {
    add(settled(sum), _mm512_ternarylogic_epi32::<{ B ^ C ^ D }>(b, c, d))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn add_i(sum: __m512i, b: __m512i, c: __m512i, d: __m512i) -> __m512i {
    add(settled(sum), _mm512_ternarylogic_epi32::<{ (C ^ (B | !D)) & 0xff }>(b, c, d))
}

/// Hides how a value was made, or the compiler moves that work behind the previous step's result.
/// It is not marked `pure`, so calls stay in order: that is what keeps the groups interleaved.
#[inline]
#[target_feature(enable = "avx512f")]
fn settled(mut value: __m512i) -> __m512i {
    // SAFETY: the assembly is only a comment.
    unsafe { asm!("/* {} */", inout(zmm_reg) value, options(nomem, nostack, preserves_flags)) };
    value
}
