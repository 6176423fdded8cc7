//! Decompresses a page into a buffer of the size that its header states. No codec is allowed to write more
//! than that.

use std::io::{self, Read};

use brotli_decompressor::{BrotliDecompressStream, BrotliResult, BrotliState, StandardAlloc};
use parquet::basic::CompressionCodec;

/// The memory for a Brotli stream's Huffman tables: up to 768 of them, each with about 1,000 entries of 4
/// bytes.
const BROTLI_TABLES: usize = 3 << 20;

/// The memory that the decoder itself allocates for `compressed`, or zero if every query's base memory covers
/// it.
pub fn memory(codec: CompressionCodec, compressed: &[u8]) -> usize {
    match (codec, compressed) {
        // A stream's first bits give the size of its window (RFC 7932, section 9.1).
        (CompressionCodec::BROTLI, [first, ..]) => {
            let window_bits = if first & 1 == 0 { 16 } else { 17 + ((first >> 1) & 7) };
            BROTLI_TABLES + (1 << window_bits)
        }
        _ => 0,
    }
}

/// Decompresses into `bytes`, and fails unless the result fills it exactly.
pub fn decompress(codec: CompressionCodec, compressed: &[u8], bytes: &mut [u8]) -> io::Result<()> {
    let len = match codec {
        _ if bytes.is_empty() => 0,
        CompressionCodec::UNCOMPRESSED => {
            if compressed.len() == bytes.len() {
                bytes.copy_from_slice(compressed);
            }
            compressed.len()
        }
        CompressionCodec::SNAPPY => snap::raw::Decoder::new().decompress(compressed, bytes)?,
        CompressionCodec::ZSTD => zstd::bulk::decompress_to_buffer(compressed, bytes)?,
        CompressionCodec::GZIP => {
            let mut decoder = flate2::bufread::MultiGzDecoder::new(compressed);
            decoder.read_exact(bytes)?;
            bytes.len() + decoder.read(&mut [0])?
        }
        CompressionCodec::BROTLI => brotli(compressed, bytes)?,
        // The codec LZ4 is ambiguous: parquet-mr writes Hadoop's framing, and other writers have written a
        // bare block.
        CompressionCodec::LZ4 if hadoop_lz4(compressed, bytes).is_some() => bytes.len(),
        CompressionCodec::LZ4 | CompressionCodec::LZ4_RAW => {
            lz4_flex::block::decompress_into(compressed, bytes).map_err(io::Error::other)?
        }
        CompressionCodec::LZO => return Err(io::ErrorKind::Unsupported.into()),
    };
    if len == bytes.len() {
        Ok(())
    } else {
        Err(io::Error::other("it has another size than its header says"))
    }
}

fn brotli(compressed: &[u8], bytes: &mut [u8]) -> io::Result<usize> {
    // The strict decoder refuses the extension for windows of up to 1 GiB, which `memory` doesn't allow for.
    let mut state =
        BrotliState::new_strict(StandardAlloc::default(), StandardAlloc::default(), StandardAlloc::default());
    let (mut unread, mut available, mut len) = (compressed.len(), bytes.len(), 0);
    match BrotliDecompressStream(
        &mut unread,
        &mut 0,
        compressed,
        &mut available,
        &mut len,
        bytes,
        &mut 0,
        &mut state,
    ) {
        BrotliResult::ResultSuccess => Ok(len),
        _ => Err(io::Error::other("it is not a Brotli stream of the size that its header says")),
    }
}

/// Decompresses LZ4 in Hadoop's framing. A frame is its decompressed length, followed by as many blocks as
/// fill that length. Each block is preceded by its compressed length.
fn hadoop_lz4(mut compressed: &[u8], mut bytes: &mut [u8]) -> Option<()> {
    let length = |compressed: &mut &[u8]| {
        Some(u32::from_be_bytes(compressed.split_off(..4)?.try_into().ok()?) as usize)
    };
    while !compressed.is_empty() {
        let mut frame = bytes.split_off_mut(..length(&mut compressed)?)?;
        while !frame.is_empty() {
            let block_len = length(&mut compressed)?;
            let written = lz4_flex::block::decompress_into(compressed.split_off(..block_len)?, frame).ok()?;
            frame.split_off_mut(..written)?;
        }
    }
    bytes.is_empty().then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lz4(compressed: &[u8], len: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; len];
        decompress(CompressionCodec::LZ4, compressed, &mut bytes).ok().map(|()| bytes)
    }

    #[test]
    fn lz4_is_read_in_hadoops_frames_and_as_a_bare_block() {
        let text = b"some words, and some words again, ".repeat(30);
        let with_length = |len: usize, bytes: Vec<u8>| [(len as u32).to_be_bytes().to_vec(), bytes].concat();
        let block = |piece: &[u8]| {
            let compressed = lz4_flex::block::compress(piece);
            with_length(compressed.len(), compressed)
        };
        for (frame_len, block_len) in [(2000, 2000), (400, 400), (400, 150)] {
            let frame =
                |frame: &[u8]| with_length(frame.len(), frame.chunks(block_len).flat_map(block).collect());
            let compressed: Vec<u8> = text.chunks(frame_len).flat_map(frame).collect();
            assert_eq!(lz4(&compressed, text.len()).as_ref(), Some(&text));
            assert_eq!(lz4(&compressed, text.len() - 1), None);
            assert_eq!(lz4(&compressed, text.len() + 1), None);
            assert_eq!(lz4(&compressed[..compressed.len() - 1], text.len()), None);
        }
        assert_eq!(lz4(&lz4_flex::block::compress(&text), text.len()), Some(text));
    }
}
