//! Which bytes of a body its signatures cover, from when they arrive until they are verified.
//!
//! They are hashed a buffer at a time, so that chunks and uploads can share SIMD lanes.

use std::ops::Range;

use crate::digest::Sha256;
use crate::s3::auth::ChunkSigner;
use crate::s3::error::{Code, S3Error};
use crate::store::SignedRange;

/// Past this many, they are hashed at once: a buffer of tiny chunks must not take many times its size.
const MAX_PENDING_RANGES: usize = 64;

pub enum SignedPayload {
    /// The SHA-256 of the whole body.
    Sha256([u8; 32]),
    Chunks(Box<ChunkSigner>),
}

pub struct PayloadVerifier {
    signed_payload: SignedPayload,
    /// Of the body, or of the chunk that is arriving, up to the last stretch that was taken.
    hasher: Sha256,
    /// What the buffer holds of that body or chunk.
    range: Range<usize>,
    /// The chunks that have ended in the buffer, and their signatures.
    ended_chunks: Vec<SignedRange>,
    signatures: Vec<[u8; 32]>,
}

impl PayloadVerifier {
    pub fn new(signed_payload: SignedPayload) -> Self {
        Self {
            signed_payload,
            hasher: Sha256::default(),
            range: 0..0,
            ended_chunks: Vec::new(),
            signatures: Vec::new(),
        }
    }

    pub fn add(&mut self, range: Range<usize>) {
        self.range = if self.range.is_empty() { range } else { self.range.start..range.end };
    }

    pub fn end_chunk(&mut self, signature: [u8; 32]) {
        self.close_range();
        self.signatures.push(signature);
    }

    fn close_range(&mut self) {
        self.ended_chunks.push(SignedRange {
            sha256: std::mem::take(&mut self.hasher),
            range: std::mem::take(&mut self.range),
        });
    }

    pub fn has_too_many_ranges(&self) -> bool {
        self.ended_chunks.len() > MAX_PENDING_RANGES
    }

    pub fn take_ranges(&mut self) -> Vec<SignedRange> {
        self.close_range();
        std::mem::take(&mut self.ended_chunks)
    }

    pub fn check_ranges(&mut self, mut ranges: Vec<SignedRange>) -> Result<(), S3Error> {
        self.hasher = ranges.pop().expect("the last range is the open one").sha256;
        let SignedPayload::Chunks(signer) = &mut self.signed_payload else { return Ok(()) };
        let mut chunks = ranges.into_iter().zip(std::mem::take(&mut self.signatures));
        chunks.try_for_each(|(chunk, signature)| signer.verify_chunk(chunk.sha256.finish(), &signature))
    }

    pub fn check_now(&mut self, buffer: &[u8]) -> Result<(), S3Error> {
        let mut ranges = self.take_ranges();
        SignedRange::hash_all(ranges.iter_mut().zip(std::iter::repeat(buffer)));
        self.check_ranges(ranges)
    }

    /// Checks a whole body's hash, or returns the signer that a trailer needs.
    pub fn finish(self) -> Result<Option<Box<ChunkSigner>>, S3Error> {
        assert!(self.range.is_empty() && self.signatures.is_empty(), "every range has been checked");
        let declared = match self.signed_payload {
            SignedPayload::Chunks(signer) => return Ok(Some(signer)),
            SignedPayload::Sha256(declared) => declared,
        };
        let computed = self.hasher.finish();
        if computed != declared {
            return Err(Code::XAmzContentSHA256Mismatch
                .because("The body's SHA-256 is not the one in x-amz-content-sha256.")
                .with("ClientComputedContentSHA256", hex::encode(declared))
                .with("S3ComputedContentSHA256", hex::encode(computed)));
        }
        Ok(None)
    }
}
