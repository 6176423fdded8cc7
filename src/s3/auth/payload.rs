//! What `x-amz-content-sha256` promises about a request's body, and the chain of signatures of an aws-chunked
//! body.

use std::rc::Rc;

use super::signature::{signature_mismatch, unsigned_header};
use crate::digest::{HmacKey, Sha256, equal_in_constant_time};
use crate::http::Request;
use crate::s3::encoding;
use crate::s3::error::{Code, S3Error, invalid_argument};

pub const CONTENT_SHA256: &str = "x-amz-content-sha256";
pub const UNSIGNED: &[u8] = b"UNSIGNED-PAYLOAD";
pub const EMPTY_SHA256: &[u8] = b"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

/// How a request's body is framed and signed, according to `x-amz-content-sha256`.
pub enum Payload {
    Unsigned,
    /// A plain body that must have this SHA-256.
    Sha256([u8; 32]),
    /// A body in aws-chunked framing. `signer` is `None` if its chunks are unsigned.
    Chunked {
        signer: Option<Box<ChunkSigner>>,
        has_trailer: bool,
    },
}

/// Interprets `hash`, the payload hash that the signature covers. `signer` is called only for signed chunks,
/// and returns `None` if the request has no Version 4 signature for them to continue.
pub fn parse_payload(
    request: &Request,
    hash: &[u8],
    signer: impl FnOnce() -> Option<Box<ChunkSigner>>,
) -> Result<Payload, S3Error> {
    let signed = |has_trailer| {
        let signer =
            signer().ok_or_else(|| Code::InvalidRequest.because("Signed chunks need a signed request."))?;
        Ok(Payload::Chunked { signer: Some(signer), has_trailer })
    };
    match hash {
        // Whoever has a presigned URL may add an unsigned header with the body's SHA-256, which only adds a
        // check. A STREAMING value is refused, because it would change how the body is read.
        UNSIGNED => match request.header(CONTENT_SHA256).filter(|&added| added != UNSIGNED) {
            Some(added) => {
                encoding::parse_hex(added).map(Payload::Sha256).ok_or_else(|| unsigned_header(CONTENT_SHA256))
            }
            None => Ok(Payload::Unsigned),
        },
        b"STREAMING-UNSIGNED-PAYLOAD-TRAILER" => Ok(Payload::Chunked { signer: None, has_trailer: true }),
        b"STREAMING-AWS4-HMAC-SHA256-PAYLOAD" => signed(false),
        b"STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER" => signed(true),
        hash => encoding::parse_hex(hash).map(Payload::Sha256).ok_or_else(|| {
            invalid_argument(
                CONTENT_SHA256,
                hash,
                "must be a SHA-256, UNSIGNED-PAYLOAD or one of the STREAMING values",
            )
        }),
    }
}

/// Verifies the signatures of an aws-chunked body, in order. Each chunk's signature covers the previous
/// signature, and the first one covers the request's own.
pub struct ChunkSigner {
    key: Rc<HmacKey>,
    /// The request's time and its credential scope, each followed by a line feed.
    context: String,
    previous: [u8; 32],
}

impl ChunkSigner {
    pub fn new(key: Rc<HmacKey>, context: String, previous: [u8; 32]) -> Box<Self> {
        Box::new(Self { key, context, previous })
    }

    pub fn verify_chunk(&mut self, sha256: [u8; 32], signature: &[u8; 32]) -> Result<(), S3Error> {
        self.verify("AWS4-HMAC-SHA256-PAYLOAD\n", [EMPTY_SHA256, b"\n"], sha256, signature)
    }

    pub fn verify_trailer(&mut self, trailer: &[u8], signature: &[u8; 32]) -> Result<(), S3Error> {
        self.verify("AWS4-HMAC-SHA256-TRAILER\n", [b"", b""], Sha256::of(trailer), signature)
    }

    fn verify(
        &mut self,
        kind: &str,
        filler: [&[u8]; 2],
        sha256: [u8; 32],
        signature: &[u8; 32],
    ) -> Result<(), S3Error> {
        let (previous, sha256) = (encoding::hex::<64>(&self.previous), encoding::hex::<64>(&sha256));
        let string_to_sign =
            [kind.as_bytes(), self.context.as_bytes(), &previous, b"\n", filler[0], filler[1], &sha256]
                .concat();
        self.previous = self.key.sign(&string_to_sign);
        if !equal_in_constant_time(&self.previous, signature) {
            let message = "The signature of a chunk or of the trailer does not match.";
            return Err(signature_mismatch(message, &string_to_sign, &encoding::hex::<64>(signature)));
        }
        Ok(())
    }
}

/// Decodes the hexadecimal signature of a chunk or of the trailer.
pub fn parse_signature(text: &[u8]) -> Result<[u8; 32], S3Error> {
    encoding::parse_hex(text).ok_or_else(|| {
        Code::SignatureDoesNotMatch
            .because("A chunk or the trailer has no signature of 64 hexadecimal digits.")
    })
}
