//! MD5 in the 16 lanes of AVX-512 registers.

#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;

use super::rounds::{Kernel, Lane, define_compress};
use super::scalar;
use crate::digest::avx512::{WIDTH, add, load, pack, splat, unpack};

/// The kernels for a processor with AVX-512, narrowest first, or `None` if this processor lacks it.
pub fn kernels() -> Option<&'static [Kernel]> {
    const fn kernel<const GROUPS: usize>() -> Kernel {
        Kernel {
            width: GROUPS * WIDTH,
            min_streams: if GROUPS == 1 { 4 } else { (GROUPS - 1) * WIDTH + 1 },
            // SAFETY: `kernels` returns this kernel only if the processor has AVX-512F.
            compress: |lanes, count| unsafe { compress::<GROUPS>(lanes, count) },
        }
    }
    // A step has a longer latency in vector registers, so the scalar kernels are faster for up to three
    // streams.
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

// `vpternlogd` takes a function of three bits as its truth table. Evaluating the function on these constants
// gives that table.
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

/// Returns `value`, but hides from the compiler how it was computed. The compiler would otherwise reorder
/// that work to come after the previous step's result, on the critical path. The assembly is not marked
/// `pure`, so calls stay in order, which keeps the groups interleaved.
#[inline]
#[target_feature(enable = "avx512f")]
fn opaque(mut value: __m512i) -> __m512i {
    // SAFETY: the assembly is only a comment.
    unsafe { asm!("/* {} */", inout(zmm_reg) value, options(nomem, nostack, preserves_flags)) };
    value
}
