//! MD5 in the 16 lanes of AVX-512 registers.

#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;

use super::rounds::{Kernel, Lane, define_compress};
use super::scalar;
use crate::digest::avx512::{WIDTH, add, load, pack, splat, unpack};

/// `None` if the processor lacks the instructions.
pub fn kernels() -> Option<&'static [Kernel]> {
    const fn kernel<const GROUPS: usize>() -> Kernel {
        Kernel {
            width: GROUPS * WIDTH,
            min_streams: if GROUPS == 1 { 4 } else { (GROUPS - 1) * WIDTH + 1 },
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

fn word(words: &[__m512i; 16], index: usize) -> __m512i {
    words[index]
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
    add(opaque(sum), _mm512_ternarylogic_epi32::<{ (B & C) | (!B & D) }>(b, c, d))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn add_g(sum: __m512i, b: __m512i, c: __m512i, d: __m512i) -> __m512i {
    add(opaque(sum), _mm512_ternarylogic_epi32::<{ (B & D) | (C & !D) }>(b, c, d))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn add_h(sum: __m512i, b: __m512i, c: __m512i, d: __m512i) -> __m512i {
    add(opaque(sum), _mm512_ternarylogic_epi32::<{ B ^ C ^ D }>(b, c, d))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn add_i(sum: __m512i, b: __m512i, c: __m512i, d: __m512i) -> __m512i {
    add(opaque(sum), _mm512_ternarylogic_epi32::<{ (C ^ (B | !D)) & 0xff }>(b, c, d))
}

/// Hides how a value was made, or the compiler moves that work behind the previous step's result.
/// It is not marked `pure`, so calls stay in order: that is what keeps the groups interleaved.
#[inline]
#[target_feature(enable = "avx512f")]
fn opaque(mut value: __m512i) -> __m512i {
    // SAFETY: the assembly is only a comment.
    unsafe { asm!("/* {} */", inout(zmm_reg) value, options(nomem, nostack, preserves_flags)) };
    value
}
