//! MD5, for ETags. Each step of a stream waits for the one before, which leaves most of a core
//! idle, so `update_many` advances independent streams side by side.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod lanes;
mod rounds;
mod scalar;
#[cfg(test)]
mod tests;

use smallvec::SmallVec;

use lanes::{Kernel, Lane};

const BLOCK_LEN: usize = 64;

type Block = [u8; BLOCK_LEN];
type State = [u32; 4];

#[derive(Clone)]
pub struct Md5 {
    state: State,
    len: u64,
    /// Its first `len % BLOCK_LEN` bytes are input that `state` does not cover yet.
    buffer: Block,
}

impl Default for Md5 {
    fn default() -> Self {
        Self { state: [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476], len: 0, buffer: [0; BLOCK_LEN] }
    }
}

impl Md5 {
    pub fn update(&mut self, bytes: &[u8]) {
        let (head, blocks, tail) = self.split(bytes);
        if self.fill_buffer(head) {
            scalar::advance_one(&mut self.state, &[self.buffer]);
        }
        scalar::advance_one(&mut self.state, blocks);
        self.len += size_of_val(blocks) as u64;
        self.fill_buffer(tail);
    }

    /// Has the effect of `update` on each stream. The inputs may have any lengths.
    pub fn update_many(streams: &mut [(&mut Md5, &[u8])]) {
        Self::update_with(lanes::fastest_kernels(), streams);
    }

    pub fn finish(mut self) -> [u8; 16] {
        let bits = self.len.wrapping_mul(8).to_le_bytes();
        let mut padding = [0; BLOCK_LEN];
        padding[0] = 0x80;
        self.update(&padding[..BLOCK_LEN - (self.buffered() + bits.len()) % BLOCK_LEN]);
        self.update(&bits);

        let mut digest = [0; 16];
        digest.copy_from_slice(self.state.map(u32::to_le_bytes).as_flattened());
        digest
    }

    fn update_with(kernels: &[Kernel], streams: &mut [(&mut Md5, &[u8])]) {
        let mut rests = SmallVec::<[_; 64]>::new();
        let buffers = streams.iter_mut().filter_map(|(md5, bytes)| {
            let (head, blocks, tail) = md5.split(bytes);
            rests.push((blocks, tail));
            md5.fill_buffer(head)
                .then(|| Lane { state: &mut md5.state, blocks: std::slice::from_ref(&md5.buffer) })
        });
        lanes::advance(kernels, buffers);

        let bodies = streams.iter_mut().zip(&rests);
        let bodies = bodies.map(|((md5, _), &(blocks, tail))| {
            md5.len += size_of_val(blocks) as u64;
            md5.fill_buffer(tail);
            Lane { state: &mut md5.state, blocks }
        });
        lanes::advance(kernels, bodies);
    }

    /// Cuts input into what belongs to the block begun in the buffer, whole blocks, and the rest.
    fn split<'a>(&self, bytes: &'a [u8]) -> (&'a [u8], &'a [Block], &'a [u8]) {
        let missing = (BLOCK_LEN - self.buffered()) % BLOCK_LEN;
        let (head, rest) = bytes.split_at(missing.min(bytes.len()));
        let (blocks, tail) = rest.as_chunks();
        (head, blocks, tail)
    }

    /// Returns whether `bytes` completed a block, which the caller must then hash.
    fn fill_buffer(&mut self, bytes: &[u8]) -> bool {
        let start = self.buffered();
        let end = start + bytes.len();
        self.buffer[start..end].copy_from_slice(bytes);
        self.len += bytes.len() as u64;
        end == BLOCK_LEN
    }

    fn buffered(&self) -> usize {
        (self.len % BLOCK_LEN as u64) as usize
    }
}

pub fn md5(bytes: &[u8]) -> [u8; 16] {
    let mut md5 = Md5::default();
    md5.update(bytes);
    md5.finish()
}
