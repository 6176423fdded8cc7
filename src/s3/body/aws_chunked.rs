//! The aws-chunked framing: its chunks' signatures, and its trailer.

use crate::digest::{Checksum, ChecksumAlgorithm, Sha256};
use crate::http::chunked::{Decoder, Event, Trailer};
use crate::s3::auth::ChunkSigner;
use crate::s3::checksums;
use crate::s3::error::{Code, S3Error};

const TRAILER_SIGNATURE: &str = "x-amz-trailer-signature";

pub struct AwsChunked {
    decoder: Decoder,
    signer: Option<Box<ChunkSigner>>,
    has_trailer: bool,
    /// Of the chunk that is arriving.
    sha256: Sha256,
    signature: Vec<u8>,
}

fn malformed_trailer(cause: impl std::fmt::Display) -> S3Error {
    Code::MalformedTrailerError.because(format!("The body's trailer is malformed: {cause}."))
}

impl AwsChunked {
    pub fn new(signer: Option<Box<ChunkSigner>>, has_trailer: bool) -> Self {
        Self {
            decoder: Decoder::new(Trailer::Rest),
            signer,
            has_trailer,
            sha256: Sha256::default(),
            signature: Vec::new(),
        }
    }

    /// Leaves the data at the front of `bytes`, and returns its length.
    /// Data comes out before its chunk is verified, but nothing is committed until all are.
    pub fn decode(&mut self, bytes: &mut [u8]) -> Result<usize, S3Error> {
        let observe = |event: Event<'_>| {
            let Some(signer) = &mut self.signer else { return Ok(()) };
            match event {
                Event::Begin(extension) => extension
                    .strip_prefix(b";chunk-signature=")
                    .unwrap_or_default()
                    .clone_into(&mut self.signature),
                Event::Data(data) => self.sha256.update(data),
                Event::End => {
                    signer.verify_chunk(std::mem::take(&mut self.sha256).finish(), &self.signature)?
                }
            }
            Ok::<_, S3Error>(())
        };
        Ok(self.decoder.decode(bytes, observe)?.data)
    }

    /// Checks the end of the body, and returns the checksum that was `announced` for its trailer.
    pub fn finish(self, announced: Option<ChecksumAlgorithm>) -> Result<Option<Checksum>, S3Error> {
        let trailer = self
            .decoder
            .trailer()
            .ok_or_else(|| Code::IncompleteBody.because("The body ends before its last, empty chunk."))?;
        let (mut checksum, mut signature, mut signed) = (None, None, Vec::new());
        // Clients differ in their line ends and empty lines.
        for line in String::from_utf8_lossy(trailer).lines().filter(|line| !line.trim().is_empty()) {
            let (name, value) =
                line.split_once(':').ok_or_else(|| malformed_trailer("a line has no colon"))?;
            let (name, value) = (name.trim().to_ascii_lowercase(), value.trim());
            match announced.filter(|&algorithm| checksum.is_none() && checksums::names(algorithm).0 == name) {
                Some(algorithm) => {
                    checksum = Some(checksums::decode(algorithm, value.as_bytes())?);
                    signed = format!("{name}:{value}\n").into_bytes();
                }
                None if name == TRAILER_SIGNATURE && self.has_trailer => signature = Some(value.to_owned()),
                None => return Err(malformed_trailer(format_args!("x-amz-trailer did not announce {name}"))),
            }
        }
        if let Some(algorithm) = announced.filter(|_| checksum.is_none()) {
            return Err(malformed_trailer(format_args!("it has no {}", checksums::names(algorithm).0)));
        }
        if let Some(mut signer) = self.signer.filter(|_| self.has_trailer) {
            let signature =
                signature.ok_or_else(|| malformed_trailer(format_args!("it has no {TRAILER_SIGNATURE}")))?;
            signer.verify_trailer(&signed, signature.as_bytes())?;
        }
        Ok(checksum)
    }
}
