//! Verifies a signed body: its SHA-256, or the signature of each of its aws-chunks.
//!
//! The verifier does not hash bytes as they arrive. It tracks which ranges of the current buffer are signed,
//! and the store hashes those a buffer at a time, so that several chunks and uploads can share SIMD lanes.

use std::ops::Range;

use crate::digest::Sha256;
use crate::s3::auth::ChunkSigner;
use crate::s3::error::{Code, S3Error};
use crate::store::SignedRange;

/// When a buffer has more ranges than this, they are hashed right away. Each range has its own hash state, so
/// a buffer of tiny chunks would otherwise take many times its size in memory.
const MAX_PENDING_RANGES: usize = 64;

/// What a body is verified against.
pub enum SignedPayload {
    /// The SHA-256 of the whole body.
    Sha256([u8; 32]),
    Chunks(Box<ChunkSigner>),
}

/// The verification of one body in progress. For each buffer, the caller uses `add` and `end_chunk` as bytes
/// arrive, and then `take_ranges`, hashes the ranges, and passes them to `check_ranges`.
pub struct PayloadVerifier {
    signed_payload: SignedPayload,
    /// The hash so far of the body, or of the chunk that is arriving. It doesn't include `range` yet.
    hasher: Sha256,
    /// The bytes of that body or chunk that are in the current buffer.
    range: Range<usize>,
    /// The chunks that have ended in the current buffer. `signatures` has the declared signature of each.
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

    /// Returns the current buffer's ranges, to be hashed. The last is that of the body or chunk that is still
    /// open.
    pub fn take_ranges(&mut self) -> Vec<SignedRange> {
        self.close_range();
        std::mem::take(&mut self.ended_chunks)
    }

    /// Takes back the hashed ranges, and verifies the chunks that have ended.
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

    /// Ends the verification. For a plain body it compares the SHA-256. For chunks it returns the signer,
    /// which verifies the trailer.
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
