//! MD5 in the 8 lanes of AVX2 registers.

#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;

use super::rounds::{Kernel, Lane, define_compress};
use super::scalar;
use crate::digest::lanes::Block;

const WIDTH: usize = 8;

/// The kernels for a processor with AVX2, narrowest first, or `None` if this processor lacks it.
pub fn kernels() -> Option<&'static [Kernel]> {
    const fn kernel<const GROUPS: usize>() -> Kernel {
        Kernel {
            width: GROUPS * WIDTH,
            min_streams: if GROUPS == 1 { 4 } else { (GROUPS - 1) * WIDTH + 1 },
            // SAFETY: `kernels` returns this kernel only if the processor has AVX2.
            compress: |lanes, count| unsafe { compress::<GROUPS>(lanes, count) },
        }
    }
    // A step has a longer latency in vector registers, so the scalar kernels are faster for up to three
    // streams.
    const KERNELS: &[Kernel] = &[
        scalar::kernel::<1>(),
        scalar::kernel::<2>(),
        scalar::kernel::<3>(),
        kernel::<1>(),
        kernel::<2>(),
        kernel::<3>(),
    ];
    is_x86_feature_detected!("avx2").then_some(KERNELS)
}

define_compress!(#[target_feature(enable = "avx2")]);

fn pack(words: [u32; WIDTH]) -> __m256i {
    // SAFETY: the types have the same size, and every bit pattern is valid in both.
    unsafe { std::mem::transmute(words) }
}

fn unpack(vector: __m256i) -> [u32; WIDTH] {
    // SAFETY: the types have the same size, and every bit pattern is valid in both.
    unsafe { std::mem::transmute(vector) }
}

fn word(words: &[__m256i; 16], index: usize) -> __m256i {
    words[index]
}

/// Turns a block of each lane into 16 vectors that each hold one word of every lane.
#[inline]
#[target_feature(enable = "avx2")]
fn load(inputs: &[&[Block]; WIDTH], index: usize) -> [__m256i; 16] {
    let mut words = [_mm256_setzero_si256(); 16];
    for (quarter, words) in words.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        for (lane, row) in words.iter_mut().enumerate() {
            let low = inputs[lane][index][16 * quarter..][..16].as_ptr();
            let high = inputs[lane + 4][index][16 * quarter..][..16].as_ptr();
            // SAFETY: each pointer is to the 16 bytes that are read, which need no alignment.
            *row = unsafe { _mm256_loadu2_m128i(high.cast(), low.cast()) };
        }
        *words = transpose_words(*words);
    }
    words
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose_words([a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
    let (ab_low, ab_high) = (_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    let (cd_low, cd_high) = (_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
    [
        _mm256_unpacklo_epi64(ab_low, cd_low),
        _mm256_unpackhi_epi64(ab_low, cd_low),
        _mm256_unpacklo_epi64(ab_high, cd_high),
        _mm256_unpackhi_epi64(ab_high, cd_high),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
fn splat(word: u32) -> __m256i {
    _mm256_set1_epi32(word.cast_signed())
}

#[inline]
#[target_feature(enable = "avx2")]
fn add(a: __m256i, b: __m256i) -> __m256i {
    _mm256_add_epi32(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
fn rotate<const BITS: i32>(words: __m256i) -> __m256i {
    _mm256_or_si256(_mm256_slli_epi32::<BITS>(words), _mm256_srl_epi32(words, _mm_cvtsi32_si128(32 - BITS)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn add_f(sum: __m256i, b: __m256i, c: __m256i, d: __m256i) -> __m256i {
    add(opaque(sum), _mm256_xor_si256(d, _mm256_and_si256(b, opaque(_mm256_xor_si256(c, d)))))
}

#[inline]
#[target_feature(enable = "avx2")]
fn add_g(sum: __m256i, b: __m256i, c: __m256i, d: __m256i) -> __m256i {
    add(opaque(add(sum, _mm256_andnot_si256(d, c))), _mm256_and_si256(b, d))
}

#[inline]
#[target_feature(enable = "avx2")]
fn add_h(sum: __m256i, b: __m256i, c: __m256i, d: __m256i) -> __m256i {
    add(opaque(sum), _mm256_xor_si256(b, opaque(_mm256_xor_si256(c, d))))
}

#[inline]
#[target_feature(enable = "avx2")]
fn add_i(sum: __m256i, b: __m256i, c: __m256i, d: __m256i) -> __m256i {
    let not_d = _mm256_xor_si256(d, splat(u32::MAX));
    add(opaque(sum), _mm256_xor_si256(c, _mm256_or_si256(b, opaque(not_d))))
}

/// Returns `value`, but hides from the compiler how it was computed. The compiler would otherwise reorder
/// that work to come after the previous step's result, on the critical path. The assembly is not marked
/// `pure`, so calls stay in order, which keeps the groups interleaved.
#[inline]
#[target_feature(enable = "avx2")]
fn opaque(mut value: __m256i) -> __m256i {
    // SAFETY: the assembly is only a comment.
    unsafe { asm!("/* {} */", inout(ymm_reg) value, options(nomem, nostack, preserves_flags)) };
    value
}
