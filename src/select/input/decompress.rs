//! Reads the text of a CSV or JSON object, decompressing it if need be.

use std::io::{self, BufRead, Read};
use std::sync::Arc;

use bzip2::bufread::MultiBzDecoder;
use flate2::bufread::MultiGzDecoder;

use crate::select::session::{Reservation, Session};
use crate::select::{Code, Compression, Error, Result};

const BZIP2_MEMORY: usize = 4 << 20;

/// Reads the object's bytes as they are stored.
struct ObjectReader {
    session: Arc<Session>,
    /// The offset in the object of the first byte after `buffer`.
    position: u64,
    buffer: Vec<u8>,
    consumed: usize,
}

impl BufRead for ObjectReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.buffer.len() && self.position < self.session.object_size {
            self.buffer.clear();
            self.consumed = 0;
            let buffer = self
                .session
                .read_some(self.position..self.session.object_size, std::mem::take(&mut self.buffer));
            self.buffer = buffer.map_err(io::Error::other)?;
            self.position += self.buffer.len() as u64;
        }
        Ok(&self.buffer[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl Read for ObjectReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(into)?;
        self.consume(count);
        Ok(count)
    }
}

/// Reads the object's text, decompressed.
pub struct TextReader {
    session: Arc<Session>,
    reader: Box<dyn Read>,
    _memory: Reservation,
}

fn detect_compression(start: &[u8]) -> Compression {
    match start {
        [0x1f, 0x8b, ..] => Compression::Gzip,
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, ..] => {
            Compression::Bzip2
        }
        _ => Compression::None,
    }
}

/// Fails, with advice, if the first bytes show that the object is not UTF-8 text: it may be UTF-16,
/// compressed or Parquet, for example.
pub fn check_signature(start: &[u8]) -> Result<()> {
    let what = match start {
        _ if detect_compression(start) == Compression::Gzip => {
            "is compressed with gzip; set CompressionType to GZIP"
        }
        _ if detect_compression(start) == Compression::Bzip2 => {
            "is compressed with bzip2; set CompressionType to BZIP2"
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "is in UTF-32; convert it to UTF-8",
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=255, 0, 1..=255, 0, ..] | [0, 1..=255, 0, 1..=255, ..] => {
            "is in UTF-16; convert it to UTF-8"
        }
        [b'P', b'K', 3, 4, ..] => "is a ZIP archive, or a workbook; save it as CSV or JSON",
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', b'X', ..] => {
            "is compressed, but with neither gzip nor bzip2"
        }
        [b'P', b'A', b'R', b'1', 0x15, ..] => "is a Parquet file; say so in InputSerialization",
        _ => return Ok(()),
    };
    Err(Code::InvalidTextEncoding.because(format_args!("The object {what}")))
}

impl TextReader {
    /// Opens the text at byte `start`, which must be zero if the object is compressed.
    pub fn open(session: &Arc<Session>, compression: Compression, start: u64) -> Result<Self> {
        let mut object =
            ObjectReader { session: session.clone(), position: start, buffer: Vec::new(), consumed: 0 };
        let found = detect_compression(object.fill_buf().map_err(Self::convert_error)?);
        if compression != Compression::None && found != compression {
            let what = ["neither gzip nor bzip2", "gzip", "bzip2"][found as usize];
            let cause =
                format!("The object is compressed with {what}, which is not what CompressionType says");
            return Err(Code::InvalidCompressionFormat.because(cause));
        }
        let _memory = session.reserve(if compression == Compression::Bzip2 { BZIP2_MEMORY } else { 0 })?;
        let reader: Box<dyn Read> = match compression {
            Compression::None => Box::new(object),
            Compression::Gzip => Box::new(MultiGzDecoder::new(object)),
            Compression::Bzip2 => Box::new(MultiBzDecoder::new(object)),
        };
        Ok(Self { session: session.clone(), reader, _memory })
    }

    fn convert_error(error: io::Error) -> Error {
        let broken =
            |error| Code::TruncatedInput.because(format_args!("The object does not decompress: {error}"));
        error.downcast().unwrap_or_else(broken)
    }

    /// Returns how many bytes were read, which is zero only at the end of the text.
    pub fn read(&mut self, into: &mut [u8]) -> Result<usize> {
        self.session.check_cancelled()?;
        let count = self.reader.read(into).map_err(Self::convert_error)?;
        self.session.record_processed(count);
        Ok(count)
    }
}
