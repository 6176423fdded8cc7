//! Decodes the aws-chunked framing, in which a body comes as chunks that may each be signed, and then a
//! trailer that may hold a checksum. These chunks have nothing to do with the store's.

use super::verifier::PayloadVerifier;
use crate::digest::{Checksum, ChecksumAlgorithm};
use crate::http::chunked::{Decoder, Event, Trailer};
use crate::s3::auth::{ChunkSigner, parse_signature};
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::checksums;

const TRAILER_SIGNATURE: &str = "x-amz-trailer-signature";

/// The decoder's state for one body.
pub struct AwsChunked {
    decoder: Decoder,
    has_trailer: bool,
    /// The declared signature of the chunk that is arriving.
    signature: [u8; 32],
}

fn malformed_trailer(cause: impl std::fmt::Display) -> S3Error {
    Code::MalformedTrailerError.because(format!("The body's trailer is malformed: {cause}."))
}

impl AwsChunked {
    pub fn new(has_trailer: bool) -> Self {
        Self { decoder: Decoder::new(Trailer::Rest), has_trailer, signature: [0; 32] }
    }

    /// Removes the framing from `buffer[start..]` in place, and returns where the data then ends.
    ///
    /// Data is passed on before its chunk has been verified, but nothing is committed until every chunk has
    /// been.
    #[inline]
    pub fn decode(
        &mut self,
        buffer: &mut [u8],
        start: usize,
        mut verifier: Option<&mut PayloadVerifier>,
    ) -> Result<usize, S3Error> {
        let mut end = start;
        let observe = |event: Event<'_>| {
            let Some(verifier) = &mut verifier else { return Ok(()) };
            match event {
                Event::Begin(extension) => {
                    self.signature =
                        parse_signature(extension.strip_prefix(b";chunk-signature=").unwrap_or_default())?
                }
                Event::Data(data) => {
                    verifier.add(end..end + data.len());
                    end += data.len();
                }
                Event::End => verifier.end_chunk(self.signature),
            }
            Ok::<_, S3Error>(())
        };
        Ok(start + self.decoder.decode(&mut buffer[start..], observe)?.data)
    }

    /// Checks that the body was complete, and verifies its trailer. Returns the trailer's checksum, whose
    /// algorithm `x-amz-trailer` must have `announced`.
    pub fn finish(
        self,
        announced: Option<ChecksumAlgorithm>,
        signer: Option<Box<ChunkSigner>>,
    ) -> Result<Option<Checksum>, S3Error> {
        let trailer = self
            .decoder
            .trailer()
            .ok_or_else(|| Code::IncompleteBody.because("The body ends before its last, empty chunk."))?;
        let (mut checksum, mut signature, mut signed) = (None, None, Vec::new());
        // Clients differ in the line endings and the empty lines that they put in a trailer, so both are
        // tolerated.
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
        if let Some(mut signer) = signer.filter(|_| self.has_trailer) {
            let signature =
                signature.ok_or_else(|| malformed_trailer(format_args!("it has no {TRAILER_SIGNATURE}")))?;
            signer.verify_trailer(&signed, &parse_signature(signature.as_bytes())?)?;
        }
        Ok(checksum)
    }
}
