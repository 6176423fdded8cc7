//! Assigns streams to the lanes of a kernel, which is a compression function that hashes several streams at
//! once. When a lane's stream ends, a waiting stream takes the lane. Narrower kernels take over as the
//! streams run out.

use std::cmp::Reverse;

use smallvec::SmallVec;

pub const BLOCK_LEN: usize = 64;

pub type Block = [u8; BLOCK_LEN];

/// A stream's state, and the blocks that have yet to be hashed into it.
pub struct Lane<'a, State> {
    pub state: &'a mut State,
    pub blocks: &'a [Block],
}

/// The compression function for up to `width` streams at once.
#[derive(Clone)]
pub struct Kernel<State> {
    pub width: usize,
    /// With fewer streams than this, a narrower kernel is faster.
    pub min_streams: usize,
    /// Hashes the given number of blocks from the front of each lane into its state.
    pub compress: fn(&mut [Lane<State>], usize),
}

/// Hashes all blocks of every stream. `kernels` are narrowest first.
pub fn compress_all<'a, State: 'a>(
    kernels: &[Kernel<State>],
    streams: impl Iterator<Item = Lane<'a, State>>,
) {
    let widest = kernels.last().expect("every processor has a kernel");
    let mut lanes: SmallVec<[_; 64]> = streams.filter(|lane| !lane.blocks.is_empty()).collect();
    if lanes.len() > widest.width {
        // Start the longest streams first. One that started last would have to finish alone, with the other
        // lanes idle.
        lanes.sort_unstable_by_key(|lane| Reverse(lane.blocks.len()));
    }
    while let Some(kernel) = kernels.iter().rfind(|kernel| kernel.min_streams <= lanes.len()) {
        let busy = kernel.width.min(lanes.len());
        let busy = &mut lanes[..busy];
        let count = busy.iter().map(|lane| lane.blocks.len()).min().unwrap_or(0);
        (kernel.compress)(busy, count);
        for lane in busy {
            lane.blocks = &lane.blocks[count..];
        }
        lanes.retain(|lane| !lane.blocks.is_empty());
    }
}
