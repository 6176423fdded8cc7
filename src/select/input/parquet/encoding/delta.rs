//! Scans the lengths at the start of a page of delta-encoded byte arrays. The crate unpacks them all at once,
//! so they are checked here first.

use super::thrift::{varint, zigzag_varint};

/// Consumes one DELTA_BINARY_PACKED sequence, and returns its largest number. Returns `None` if the sequence
/// is malformed or has more than `max_count` numbers.
pub fn max_value(bytes: &mut &[u8], max_count: u32) -> Option<u32> {
    let (block_len, miniblocks, count) = (varint(bytes)?, varint(bytes)?, varint(bytes)?);
    let miniblock_len = usize::try_from(block_len.checked_div(miniblocks)?).ok().filter(|&len| len > 0)?;
    let (mut value, mut left) = (
        zigzag_varint(bytes)? as i32,
        (count <= max_count.into()).then(|| count.saturating_sub(1) as usize)?,
    );
    let mut max = value as u32;
    while left > 0 {
        let min_delta = zigzag_varint(bytes)? as i32;
        for width in
            bytes.split_off(..usize::try_from(miniblocks).ok()?)?.iter().map(|&width| usize::from(width))
        {
            if left == 0 {
                break;
            }
            let packed =
                bytes.split_off(..miniblock_len.checked_mul(width).filter(|_| width <= 32)?.div_ceil(8))?;
            for first_bit in (0..left.min(miniblock_len)).map(|at| at * width) {
                let word = packed[first_bit / 8..]
                    .iter()
                    .take(5)
                    .rfold(0, |word, &byte| word << 8 | u64::from(byte));
                value = value
                    .wrapping_add(min_delta)
                    .wrapping_add(((word >> (first_bit % 8)) & ((1 << width) - 1)) as i32);
                max = max.max(value as u32);
            }
            left = left.saturating_sub(miniblock_len);
        }
    }
    Some(max)
}
