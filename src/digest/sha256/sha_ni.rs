//! SHA-256 for two streams at once with the SHA-NI instructions. A single stream leaves the SHA unit half
//! idle.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::array::from_fn;

use super::state::{Kernel, Lane, ROUND_CONSTANTS};

const WIDTH: usize = 2;

/// The kernel, or `None` if this processor lacks the instructions.
pub fn kernel() -> Option<Kernel> {
    (is_x86_feature_detected!("sha") && is_x86_feature_detected!("ssse3")).then_some(Kernel {
        width: WIDTH,
        min_streams: WIDTH,
        // SAFETY: this kernel is returned only if the processor has both features.
        compress: |lanes, count| unsafe { compress(lanes, count) },
    })
}

fn pack<T: Copy, const COUNT: usize>(items: &[T; COUNT]) -> __m128i {
    const { assert!(size_of::<[T; COUNT]>() == 16) };
    // SAFETY: the array has the 16 bytes that are read, and the load needs no alignment. This file passes
    // only integers, which have no padding.
    unsafe { _mm_loadu_si128(items.as_ptr().cast()) }
}

fn unpack(vector: __m128i) -> [u32; 4] {
    // SAFETY: the types have the same size, and every bit pattern is valid in both.
    unsafe { std::mem::transmute(vector) }
}

#[target_feature(enable = "sha,ssse3")]
fn compress(lanes: &mut [Lane], count: usize) {
    let [first, second] = from_fn(|at| &lanes[at].blocks[..count]);
    // The instructions want the state's words in this order.
    let mut states: [_; WIDTH] = from_fn(|at| {
        let [a, b, c, d, e, f, g, h] = *lanes[at].state;
        [pack(&[f, e, b, a]), pack(&[h, g, d, c])]
    });
    let big_endian = _mm_set_epi32(0x0c0d_0e0f, 0x0809_0a0b, 0x0405_0607, 0x0001_0203);

    for blocks in first.iter().zip(second).map(<[_; WIDTH]>::from) {
        let before = states;
        let mut words: [[_; 4]; WIDTH] =
            from_fn(|at| from_fn(|i| _mm_shuffle_epi8(pack(&blocks[at].as_chunks::<16>().0[i]), big_endian)));
        macro_rules! four_rounds_each {
            ($($step:literal)*) => {$(
                let constants = pack(&ROUND_CONSTANTS.as_chunks::<4>().0[$step]);
                for ([abef, cdgh], words) in states.iter_mut().zip(&mut words) {
                    let [w16, w12, w8, w4] = *words;
                    let next = match $step {
                        0..4 => w16,
                        _ => _mm_sha256msg2_epu32(
                            _mm_add_epi32(_mm_sha256msg1_epu32(w16, w12), _mm_alignr_epi8::<4>(w4, w8)),
                            w4,
                        ),
                    };
                    *words = [w12, w8, w4, next];
                    let input = _mm_add_epi32(next, constants);
                    *cdgh = _mm_sha256rnds2_epu32(*cdgh, *abef, input);
                    *abef = _mm_sha256rnds2_epu32(*abef, *cdgh, _mm_shuffle_epi32::<0x0e>(input));
                }
            )*};
        }
        four_rounds_each!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
        for (half, &before) in states.as_flattened_mut().iter_mut().zip(before.as_flattened()) {
            *half = _mm_add_epi32(*half, before);
        }
    }

    for (lane, state) in lanes.iter_mut().zip(states) {
        let [[f, e, b, a], [h, g, d, c]] = state.map(unpack);
        *lane.state = [a, b, c, d, e, f, g, h];
    }
}
