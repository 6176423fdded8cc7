//! The buffering and padding of a hash that takes its input in blocks of 64 bytes, as MD5 and SHA-256 do.
//!
//! Within one stream each step depends on the one before, which leaves most of a CPU's execution units idle.
//! [`Hasher::update_many`] fills them by hashing several streams at once.

use smallvec::SmallVec;

use super::lanes::{self, BLOCK_LEN, Block, Kernel, Lane};

/// What differs between the hashes that [`Hasher`] computes.
pub trait Algorithm {
    type State: Copy + 'static;
    type Digest;
    const INITIAL: Self::State;

    /// The kernels of the best instruction set that this processor has, narrowest first.
    fn kernels() -> &'static [Kernel<Self::State>];
    /// Hashes whole blocks of a single stream into its state.
    fn compress_one(state: &mut Self::State, blocks: &[Block]);
    /// The message's length in bits, in the byte order in which the padding ends with it.
    fn encode_length(bits: u64) -> [u8; 8];
    fn digest(state: Self::State) -> Self::Digest;
}

/// The hash of one stream, in progress.
#[derive(Clone)]
pub struct Hasher<A: Algorithm> {
    state: A::State,
    len: u64,
    /// The incomplete last block: its first `len % BLOCK_LEN` bytes are input that `state` does not cover
    /// yet.
    buffer: Block,
}

impl<A: Algorithm> Default for Hasher<A> {
    fn default() -> Self {
        Self { state: A::INITIAL, len: 0, buffer: [0; BLOCK_LEN] }
    }
}

impl<A: Algorithm> Hasher<A> {
    pub fn of(bytes: &[u8]) -> A::Digest {
        let mut hasher = Self::default();
        hasher.update(bytes);
        hasher.finish()
    }

    pub fn update(&mut self, bytes: &[u8]) {
        let (prefix, blocks, tail) = self.split(bytes);
        if self.fill_buffer(prefix) {
            A::compress_one(&mut self.state, &[self.buffer]);
        }
        if !blocks.is_empty() {
            A::compress_one(&mut self.state, blocks);
        }
        self.len += size_of_val(blocks) as u64;
        self.fill_buffer(tail);
    }

    /// Has the effect of [`Self::update`] on each stream, but hashes them at once. The inputs may differ in
    /// length.
    pub fn update_many(streams: &mut [(&mut Self, &[u8])]) {
        Self::update_with(A::kernels(), streams);
    }

    pub fn finish(mut self) -> A::Digest {
        let (bits, end) = (A::encode_length(self.len.wrapping_mul(8)), self.buffered());
        let mut last = [self.buffer, [0; BLOCK_LEN]];
        let count = if end + bits.len() < BLOCK_LEN { 1 } else { 2 };
        last[0][end..].fill(0);
        last[0][end] = 0x80;
        last[count - 1][BLOCK_LEN - bits.len()..].copy_from_slice(&bits);
        A::compress_one(&mut self.state, &last[..count]);
        A::digest(self.state)
    }

    pub(super) fn update_with(kernels: &[Kernel<A::State>], streams: &mut [(&mut Self, &[u8])]) {
        let mut rests = SmallVec::<[_; 64]>::new();
        let buffers = streams.iter_mut().filter_map(|(hasher, bytes)| {
            let (prefix, blocks, tail) = hasher.split(bytes);
            rests.push((blocks, tail));
            hasher
                .fill_buffer(prefix)
                .then(|| Lane { state: &mut hasher.state, blocks: std::slice::from_ref(&hasher.buffer) })
        });
        lanes::compress_all(kernels, buffers);

        let bodies = streams.iter_mut().zip(&rests);
        let bodies = bodies.map(|((hasher, _), &(blocks, tail))| {
            hasher.len += size_of_val(blocks) as u64;
            hasher.fill_buffer(tail);
            Lane { state: &mut hasher.state, blocks }
        });
        lanes::compress_all(kernels, bodies);
    }

    /// Cuts `bytes` into three: what continues the buffered block, the whole blocks after that, and the rest.
    fn split<'a>(&self, bytes: &'a [u8]) -> (&'a [u8], &'a [Block], &'a [u8]) {
        let missing = (BLOCK_LEN - self.buffered()) % BLOCK_LEN;
        let (prefix, rest) = bytes.split_at(missing.min(bytes.len()));
        let (blocks, tail) = rest.as_chunks();
        (prefix, blocks, tail)
    }

    /// Appends `bytes` to the buffered block. Returns whether that is now complete, and the caller must then
    /// hash it.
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
