//! Deals streams to the lanes of a kernel. A lane is refilled when its stream ends, and narrower
//! kernels take over as the streams run out.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::{Block, State, scalar};

/// A stream's state, and the blocks that it has yet to take in.
pub struct Lane<'a> {
    pub state: &'a mut State,
    pub blocks: &'a [Block],
}

/// The compression function for up to `width` streams at once.
pub struct Kernel {
    pub width: usize,
    /// Hashes the given number of blocks from the front of each lane into its state.
    pub compress: fn(&mut [Lane], usize),
}

/// The kernels of the best instruction set that this processor has, narrowest first.
pub fn fastest_kernels() -> &'static [Kernel] {
    #[cfg(target_arch = "x86_64")]
    if let Some(kernels) = super::avx512::kernels().or_else(super::avx2::kernels) {
        return kernels;
    }
    &scalar::KERNELS
}

/// Hashes all blocks of every stream.
pub fn advance<'a>(kernels: &[Kernel], streams: impl Iterator<Item = Lane<'a>>) {
    let widest = kernels.last().expect("every processor has a kernel");
    let mut lanes: SmallVec<[Lane; 64]> = streams.filter(|lane| !lane.blocks.is_empty()).collect();
    if lanes.len() > widest.width {
        // A long stream that started last would finish alone.
        lanes.sort_unstable_by_key(|lane| Reverse(lane.blocks.len()));
    }
    loop {
        let fitting = kernels.iter().find(|kernel| kernel.width >= lanes.len());
        let kernel = fitting.unwrap_or(widest);
        let busy = kernel.width.min(lanes.len());
        let busy = &mut lanes[..busy];
        let Some(count) = busy.iter().map(|lane| lane.blocks.len()).min() else {
            return;
        };
        (kernel.compress)(busy, count);
        for lane in busy {
            lane.blocks = &lane.blocks[count..];
        }
        lanes.retain(|lane| !lane.blocks.is_empty());
    }
}
