//! Decompresses a page into a buffer of the size that its header states. No codec gets to write more.

use std::io::{self, Read};

use brotli_decompressor::{BrotliDecompressStream, BrotliResult, BrotliState, StandardAlloc};
use parquet::basic::CompressionCodec;

/// For the Huffman tables of a Brotli stream: up to 768 of them, with about 1,000 entries of 4 bytes each.
const BROTLI_TABLES: usize = 3 << 20;

/// What the decoder itself allocates for `packed`, where that is more than every query's memory covers.
pub fn memory(codec: CompressionCodec, packed: &[u8]) -> usize {
    match (codec, packed) {
        // A stream's first bits give the size of its window (RFC 7932, section 9.1).
        (CompressionCodec::BROTLI, [first, ..]) => {
            let window_bits = if first & 1 == 0 { 16 } else { 17 + ((first >> 1) & 7) };
            BROTLI_TABLES + (1 << window_bits)
        }
        _ => 0,
    }
}

/// Fills all of `bytes`, or fails.
pub fn decompress(codec: CompressionCodec, packed: &[u8], bytes: &mut [u8]) -> io::Result<()> {
    let len = match codec {
        _ if bytes.is_empty() => 0,
        CompressionCodec::UNCOMPRESSED => {
            if packed.len() == bytes.len() {
                bytes.copy_from_slice(packed);
            }
            packed.len()
        }
        CompressionCodec::SNAPPY => snap::raw::Decoder::new().decompress(packed, bytes)?,
        CompressionCodec::ZSTD => zstd::bulk::decompress_to_buffer(packed, bytes)?,
        CompressionCodec::GZIP => {
            let mut decoder = flate2::bufread::MultiGzDecoder::new(packed);
            decoder.read_exact(bytes)?;
            bytes.len() + decoder.read(&mut [0])?
        }
        CompressionCodec::BROTLI => brotli(packed, bytes)?,
        // Under this name parquet-mr writes Hadoop's framing, and other writers have written a bare block.
        CompressionCodec::LZ4 if hadoop_lz4(packed, bytes).is_some() => bytes.len(),
        CompressionCodec::LZ4 | CompressionCodec::LZ4_RAW => {
            lz4_flex::block::decompress_into(packed, bytes).map_err(io::Error::other)?
        }
        CompressionCodec::LZO => return Err(io::ErrorKind::Unsupported.into()),
    };
    if len == bytes.len() {
        Ok(())
    } else {
        Err(io::Error::other("it has another size than its header says"))
    }
}

fn brotli(packed: &[u8], bytes: &mut [u8]) -> io::Result<usize> {
    // The strict decoder refuses the extension for windows of up to 1 GiB, which `memory` doesn't allow for.
    let mut state =
        BrotliState::new_strict(StandardAlloc::default(), StandardAlloc::default(), StandardAlloc::default());
    let (mut unread, mut room, mut len) = (packed.len(), bytes.len(), 0);
    match BrotliDecompressStream(&mut unread, &mut 0, packed, &mut room, &mut len, bytes, &mut 0, &mut state)
    {
        BrotliResult::ResultSuccess => Ok(len),
        _ => Err(io::Error::other("it is not a Brotli stream of the size that its header says")),
    }
}

/// Each frame has its decompressed length, and then as many blocks as fill that, each after its own length.
fn hadoop_lz4(mut packed: &[u8], mut bytes: &mut [u8]) -> Option<()> {
    let length =
        |packed: &mut &[u8]| Some(u32::from_be_bytes(packed.split_off(..4)?.try_into().ok()?) as usize);
    while !packed.is_empty() {
        let mut frame = bytes.split_off_mut(..length(&mut packed)?)?;
        while !frame.is_empty() {
            let block_len = length(&mut packed)?;
            let written = lz4_flex::block::decompress_into(packed.split_off(..block_len)?, frame).ok()?;
            frame.split_off_mut(..written)?;
        }
    }
    bytes.is_empty().then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lz4(packed: &[u8], len: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; len];
        decompress(CompressionCodec::LZ4, packed, &mut bytes).ok().map(|()| bytes)
    }

    #[test]
    fn lz4_is_read_in_hadoops_frames_and_as_a_bare_block() {
        let text = b"some words, and some words again, ".repeat(30);
        let with_length = |len: usize, bytes: Vec<u8>| [(len as u32).to_be_bytes().to_vec(), bytes].concat();
        let block = |piece: &[u8]| {
            let packed = lz4_flex::block::compress(piece);
            with_length(packed.len(), packed)
        };
        for (frame_len, block_len) in [(2000, 2000), (400, 400), (400, 150)] {
            let frame =
                |frame: &[u8]| with_length(frame.len(), frame.chunks(block_len).flat_map(block).collect());
            let packed: Vec<u8> = text.chunks(frame_len).flat_map(frame).collect();
            assert_eq!(lz4(&packed, text.len()).as_ref(), Some(&text));
            assert_eq!(lz4(&packed, text.len() - 1), None);
            assert_eq!(lz4(&packed, text.len() + 1), None);
            assert_eq!(lz4(&packed[..packed.len() - 1], text.len()), None);
        }
        assert_eq!(lz4(&lz4_flex::block::compress(&text), text.len()), Some(text));
    }
}
