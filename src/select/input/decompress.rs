//! An object's text from some byte on, decompressed if need be.

use std::io::{self, BufRead, Read};
use std::sync::Arc;

use bzip2::bufread::MultiBzDecoder;
use flate2::bufread::MultiGzDecoder;

use crate::select::session::{Claim, Session};
use crate::select::{Code, Compression, Error, Result};

const BZIP2_MEMORY: usize = 4 << 20;

/// The object's bytes as they are stored.
struct Stored {
    session: Arc<Session>,
    /// Of the byte after `piece`.
    position: u64,
    piece: Vec<u8>,
    consumed: usize,
}

impl BufRead for Stored {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.piece.len() && self.position < self.session.size {
            self.piece.clear();
            self.consumed = 0;
            let piece =
                self.session.read_some(self.position..self.session.size, std::mem::take(&mut self.piece));
            self.piece = piece.map_err(io::Error::other)?;
            self.position += self.piece.len() as u64;
        }
        Ok(&self.piece[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl Read for Stored {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(into)?;
        self.consume(count);
        Ok(count)
    }
}

pub struct Text {
    session: Arc<Session>,
    bytes: Box<dyn Read>,
    _memory: Claim,
}

fn compression_of(start: &[u8]) -> Compression {
    match start {
        [0x1f, 0x8b, ..] => Compression::Gzip,
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, ..] => {
            Compression::Bzip2
        }
        _ => Compression::None,
    }
}

/// Names what a text is instead, if its first bytes tell.
pub fn check_start(start: &[u8]) -> Result<()> {
    let what = match start {
        _ if compression_of(start) == Compression::Gzip => {
            "is compressed with gzip; set CompressionType to GZIP"
        }
        _ if compression_of(start) == Compression::Bzip2 => {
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

impl Text {
    /// `start` is zero for a text that is compressed.
    pub fn open(session: &Arc<Session>, compression: Compression, start: u64) -> Result<Self> {
        let mut stored = Stored { session: session.clone(), position: start, piece: Vec::new(), consumed: 0 };
        let found = compression_of(stored.fill_buf().map_err(Self::explain)?);
        if compression != Compression::None && found != compression {
            let what = ["neither gzip nor bzip2", "gzip", "bzip2"][found as usize];
            let cause =
                format!("The object is compressed with {what}, which is not what CompressionType says");
            return Err(Code::InvalidCompressionFormat.because(cause));
        }
        let _memory = session.claim(if compression == Compression::Bzip2 { BZIP2_MEMORY } else { 0 })?;
        let bytes: Box<dyn Read> = match compression {
            Compression::None => Box::new(stored),
            Compression::Gzip => Box::new(MultiGzDecoder::new(stored)),
            Compression::Bzip2 => Box::new(MultiBzDecoder::new(stored)),
        };
        Ok(Self { session: session.clone(), bytes, _memory })
    }

    fn explain(error: io::Error) -> Error {
        let broken =
            |error| Code::TruncatedInput.because(format_args!("The object does not decompress: {error}"));
        error.downcast().unwrap_or_else(broken)
    }

    /// It gives zero only at the end.
    pub fn read(&mut self, into: &mut [u8]) -> Result<usize> {
        self.session.go_on()?;
        let count = self.bytes.read(into).map_err(Self::explain)?;
        self.session.note_processed(count);
        Ok(count)
    }
}
