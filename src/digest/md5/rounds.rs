//! The compression function of RFC 1321, written once for every instruction set.

use crate::digest::lanes;

pub type State = [u32; 4];
pub type Kernel = lanes::Kernel<State>;
pub type Lane<'a> = lanes::Lane<'a, State>;

/// The constant of each step: the integer part of 2^32 * |sin(step + 1)|.
pub static SINES: [u32; 64] = [
    0xd76a_a478,
    0xe8c7_b756,
    0x2420_70db,
    0xc1bd_ceee,
    0xf57c_0faf,
    0x4787_c62a,
    0xa830_4613,
    0xfd46_9501,
    0x6980_98d8,
    0x8b44_f7af,
    0xffff_5bb1,
    0x895c_d7be,
    0x6b90_1122,
    0xfd98_7193,
    0xa679_438e,
    0x49b4_0821,
    0xf61e_2562,
    0xc040_b340,
    0x265e_5a51,
    0xe9b6_c7aa,
    0xd62f_105d,
    0x0244_1453,
    0xd8a1_e681,
    0xe7d3_fbc8,
    0x21e1_cde6,
    0xc337_07d6,
    0xf4d5_0d87,
    0x455a_14ed,
    0xa9e3_e905,
    0xfcef_a3f8,
    0x676f_02d9,
    0x8d2a_4c8a,
    0xfffa_3942,
    0x8771_f681,
    0x6d9d_6122,
    0xfde5_380c,
    0xa4be_ea44,
    0x4bde_cfa9,
    0xf6bb_4b60,
    0xbebf_bc70,
    0x289b_7ec6,
    0xeaa1_27fa,
    0xd4ef_3085,
    0x0488_1d05,
    0xd9d4_d039,
    0xe6db_99e5,
    0x1fa2_7cf8,
    0xc4ac_5665,
    0xf429_2244,
    0x432a_ff97,
    0xab94_23a7,
    0xfc93_a039,
    0x655b_59c3,
    0x8f0c_cc92,
    0xffef_f47d,
    0x8584_5dd1,
    0x6fa8_7e4f,
    0xfe2c_e6e0,
    0xa301_4314,
    0x4e08_11a1,
    0xf753_7e82,
    0xbd3a_f235,
    0x2ad7_d2bb,
    0xeb86_d391,
];

/// Which of the block's 16 words a step reads.
pub const fn word_index(step: usize) -> usize {
    let index = match step / 16 {
        0 => step,
        1 => 5 * step + 1,
        2 => 3 * step + 5,
        _ => 7 * step,
    };
    index % 16
}

/// Defines `compress::<GROUPS>`, a kernel of `GROUPS * WIDTH` lanes. A group is the `WIDTH` streams that
/// share a register. The groups' steps are interleaved, so that each runs while the others wait for a result.
///
/// The calling module must define `WIDTH` and these functions:
///
/// - `pack`, `unpack`, `splat`, `add` and `rotate`, on a vector of `WIDTH` words;
/// - `load`, which reads one block of each lane, and `word`, which picks a vector from its result;
/// - `add_f`, `add_g`, `add_h` and `add_i`, each of which adds one round's function to a sum.
///
/// This is a macro because a generic function can't take on its caller's target features.
macro_rules! define_compress {
    ($(#[$attribute:meta])*) => {
        $(#[$attribute])*
        fn compress<const GROUPS: usize>(lanes: &mut [Lane], count: usize) {
            use std::array::from_fn;

            use super::rounds::{SINES, round, word_index};

            assert!(lanes.len() <= GROUPS * WIDTH);
            // A spare lane repeats the last stream, and its result is dropped.
            let lane = |group: usize, at: usize| &lanes[(group * WIDTH + at).min(lanes.len() - 1)];
            let inputs: [[_; WIDTH]; GROUPS] =
                from_fn(|group| from_fn(|at| &lane(group, at).blocks[..count]));
            let mut states: [[_; 4]; GROUPS] =
                from_fn(|group| from_fn(|i| pack(from_fn(|at| lane(group, at).state[i]))));

            for index in 0..count {
                let blocks: [_; GROUPS] = from_fn(|group| load(&inputs[group], index));
                let before = states;
                round!(states, blocks, 0, add_f, [7, 12, 17, 22]);
                round!(states, blocks, 16, add_g, [5, 9, 14, 20]);
                round!(states, blocks, 32, add_h, [4, 11, 16, 23]);
                round!(states, blocks, 48, add_i, [6, 10, 15, 21]);
                for (state, before) in states.iter_mut().zip(before) {
                    *state = from_fn(|i| add(state[i], before[i]));
                }
            }

            for (lanes, state) in lanes.chunks_mut(WIDTH).zip(states) {
                let words = state.map(|vector| unpack(vector));
                for (at, lane) in lanes.iter_mut().enumerate() {
                    *lane.state = from_fn(|i| words[i][at]);
                }
            }
        }
    };
}

/// Sixteen steps, unrolled so that rotations and word indices are constants.
macro_rules! round {
    ($states:ident, $blocks:ident, $first:literal, $mix:ident, $rotations:tt) => {
        // If the compiler can see a constant, it adds that last, where it delays the next step. Hiding the
        // table anew in each round also stops the compiler from copying its words to the stack for later.
        let sines = std::hint::black_box(&SINES);
        round!($states, $blocks, sines, $mix, $rotations from $first);
        round!($states, $blocks, sines, $mix, $rotations from $first + 4);
        round!($states, $blocks, sines, $mix, $rotations from $first + 8);
        round!($states, $blocks, sines, $mix, $rotations from $first + 12);
    };
    ($states:ident, $blocks:ident, $sines:ident, $mix:ident,
     [$r0:literal, $r1:literal, $r2:literal, $r3:literal] from $step:expr) => {
        round!($states, $blocks, $sines, $mix, $r0 at $step);
        round!($states, $blocks, $sines, $mix, $r1 at $step + 1);
        round!($states, $blocks, $sines, $mix, $r2 at $step + 2);
        round!($states, $blocks, $sines, $mix, $r3 at $step + 3);
    };
    ($states:ident, $blocks:ident, $sines:ident, $mix:ident, $rotation:literal at $step:expr) => {
        for group in 0..GROUPS {
            let [a, b, c, d] = $states[group];
            let word = word(&$blocks[group], const { word_index($step) });
            let sum = $mix(add(a, add(word, splat($sines[$step]))), b, c, d);
            $states[group] = [d, add(b, rotate::<$rotation>(sum)), b, c];
        }
    };
}

pub(super) use {define_compress, round};
