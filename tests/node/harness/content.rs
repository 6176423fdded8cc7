//! Bodies to store, and their comparison.

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

/// The sizes 0 and 1, and the sizes at and on both sides of each limit at which the node stores a body
/// differently: inline, one sector, one block, one buffer and one chunk.
pub const BOUNDARY_SIZES: [usize; 17] = {
    let edges = [2 * KIB, 4 * KIB, 64 * KIB, 256 * KIB, 4 * MIB];
    let mut sizes = [0; 17];
    sizes[1] = 1;
    let mut at = 0;
    while at < 3 * edges.len() {
        sizes[2 + at] = edges[at / 3] - 1 + at % 3;
        at += 1;
    }
    sizes
};

/// Random bytes that depend only on the arguments, so a misplaced block can't go unnoticed.
pub fn content(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed << 32 | len as u64).fill(&mut bytes);
    bytes
}

/// Like `assert_eq!`, without printing megabytes.
#[track_caller]
pub fn assert_same(got: &[u8], expected: &[u8]) {
    assert!(
        got == expected,
        "got {} bytes, expected {}; first difference: {:?}",
        got.len(),
        expected.len(),
        got.iter().zip(expected).position(|(ours, theirs)| ours != theirs),
    );
}
