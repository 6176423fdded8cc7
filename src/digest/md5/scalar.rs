//! MD5 in ordinary registers: the portable kernels, and the fastest ones for a few streams.

use super::rounds::{Kernel, Lane, State, define_compress};
use crate::digest::lanes::Block;

const WIDTH: usize = 1;

pub const KERNELS: [Kernel; 4] = [kernel::<1>(), kernel::<2>(), kernel::<3>(), kernel::<4>()];

pub const fn kernel<const GROUPS: usize>() -> Kernel {
    Kernel { width: GROUPS, min_streams: GROUPS, compress: compress::<GROUPS> }
}

pub fn compress_one(state: &mut State, blocks: &[Block]) {
    compress::<1>(&mut [Lane { state, blocks }], blocks.len());
}

define_compress!();

fn pack([word]: [u32; WIDTH]) -> u32 {
    word
}

fn unpack(word: u32) -> [u32; WIDTH] {
    [word]
}

fn splat(word: u32) -> u32 {
    word
}

fn load<'a>([input]: &[&'a [Block]; WIDTH], index: usize) -> &'a Block {
    &input[index]
}

fn word(block: &Block, index: usize) -> u32 {
    u32::from_le_bytes(block.as_chunks().0[index])
}

fn add(a: u32, b: u32) -> u32 {
    a.wrapping_add(b)
}

fn rotate<const BITS: u32>(word: u32) -> u32 {
    word.rotate_left(BITS)
}

// `b` is the result of the previous step, so each function first does the work that doesn't depend on `b`.

fn add_f(sum: u32, b: u32, c: u32, d: u32) -> u32 {
    add(sum, d ^ (b & (c ^ d)))
}

fn add_g(sum: u32, b: u32, c: u32, d: u32) -> u32 {
    add(add(sum, c & !d), b & d)
}

fn add_h(sum: u32, b: u32, c: u32, d: u32) -> u32 {
    add(sum, b ^ (c ^ d))
}

fn add_i(sum: u32, b: u32, c: u32, d: u32) -> u32 {
    add(sum, c ^ (b | !d))
}
