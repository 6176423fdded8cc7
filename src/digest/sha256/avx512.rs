//! SHA-256 in the 16 lanes of AVX-512 registers.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::array::from_fn;

use super::state::{Kernel, Lane, ROUND_CONSTANTS};
use crate::digest::avx512::{WIDTH, add, load, pack, splat, unpack};

// SHA-256's functions of three bits, as the truth tables that `vpternlogd` takes.
const PARITY: i32 = 0x96;
const CHOICE: i32 = 0xca;
const MAJORITY: i32 = 0xe8;

/// The kernel, to be used from `min_streams` streams on, or `None` if this processor lacks the instructions.
pub fn kernel(min_streams: usize) -> Option<Kernel> {
    (is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw")).then_some(Kernel {
        width: WIDTH,
        min_streams,
        // SAFETY: this kernel is returned only if the processor has both features.
        compress: |lanes, count| unsafe { compress(lanes, count) },
    })
}

#[target_feature(enable = "avx512f,avx512bw")]
fn compress(lanes: &mut [Lane], count: usize) {
    assert!(lanes.len() <= WIDTH);
    // A spare lane repeats the last stream, and its result is dropped.
    let lane = |at: usize| &lanes[at.min(lanes.len() - 1)];
    let inputs = from_fn(|at| &lane(at).blocks[..count]);
    let mut state: [_; 8] = from_fn(|i| pack(from_fn(|at| lane(at).state[i])));
    let big_endian = _mm512_set4_epi32(0x0c0d_0e0f, 0x0809_0a0b, 0x0405_0607, 0x0001_0203);

    for index in 0..count {
        let (mut words, before) = (load(&inputs, index), state);
        for word in &mut words {
            *word = _mm512_shuffle_epi8(*word, big_endian);
        }
        // Unrolled, so that every word stays in a register.
        macro_rules! sixteen {
            ($step:ident => $body:expr) => { sixteen!($step => $body; 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15) };
            ($step:ident => $body:expr; $($number:literal)*) => { $({ let $step = $number; $body; })* };
        }
        sixteen!(step => state = round(state, words[step], ROUND_CONSTANTS[step]));
        for constants in &ROUND_CONSTANTS.as_chunks::<16>().0[1..] {
            sixteen!(step => {
                words[step] = next_word([0, 1, 9, 14].map(|ahead| words[(step + ahead) % 16]));
                state = round(state, words[step], constants[step]);
            });
        }
        for (word, before) in state.iter_mut().zip(before) {
            *word = add(*word, before);
        }
    }

    let words = state.map(unpack);
    for (at, lane) in lanes.iter_mut().enumerate() {
        *lane.state = from_fn(|i| words[i][at]);
    }
}

/// The next word of the message schedule, from the words of 16, 15, 7 and 2 steps ago.
#[inline]
#[target_feature(enable = "avx512f")]
fn next_word([w16, w15, w7, w2]: [__m512i; 4]) -> __m512i {
    let sigma0 = parity(_mm512_ror_epi32::<7>(w15), _mm512_ror_epi32::<18>(w15), _mm512_srli_epi32::<3>(w15));
    let sigma1 = parity(_mm512_ror_epi32::<17>(w2), _mm512_ror_epi32::<19>(w2), _mm512_srli_epi32::<10>(w2));
    add(add(w16, sigma0), add(w7, sigma1))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn round([a, b, c, d, e, f, g, h]: [__m512i; 8], word: __m512i, constant: u32) -> [__m512i; 8] {
    let sum1 = parity(_mm512_ror_epi32::<6>(e), _mm512_ror_epi32::<11>(e), _mm512_ror_epi32::<25>(e));
    let sum0 = parity(_mm512_ror_epi32::<2>(a), _mm512_ror_epi32::<13>(a), _mm512_ror_epi32::<22>(a));
    let first =
        add(add(add(h, add(word, splat(constant))), _mm512_ternarylogic_epi32::<CHOICE>(e, f, g)), sum1);
    let second = add(sum0, _mm512_ternarylogic_epi32::<MAJORITY>(a, b, c));
    [add(first, second), a, b, c, add(d, first), e, f, g]
}

#[inline]
#[target_feature(enable = "avx512f")]
fn parity(a: __m512i, b: __m512i, c: __m512i) -> __m512i {
    _mm512_ternarylogic_epi32::<PARITY>(a, b, c)
}
