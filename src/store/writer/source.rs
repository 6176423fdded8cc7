//! Where a body comes from: a client's connection, or another object that is being copied.

use super::hashing::SignedRange;
use crate::runtime::Buffer;
use crate::shard::StoreError;

/// Why [`BodySource::fill`] has returned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FillStatus {
    Full,
    Ended,
    /// The buffer is not full, but no more bytes have arrived for a while.
    Stalled,
}

/// Supplies the bytes of a body.
pub trait BodySource {
    type Error: From<StoreError>;

    /// The body's length, if it is known. The source then supplies exactly this many bytes, or fails.
    fn len(&self) -> Option<u64>;

    /// Appends to the buffer until it is full or the body ends. If `has_deadline` is set, it may also give up
    /// with [`FillStatus::Stalled`], so that a slow client does not keep a buffer of the arena.
    async fn fill(&mut self, buffer: Buffer, has_deadline: bool)
    -> Result<(Buffer, FillStatus), Self::Error>;

    /// The ranges of the bytes just appended that the client has signed. The receiver hashes them.
    fn take_signed_ranges(&mut self) -> Vec<SignedRange> {
        Vec::new()
    }

    /// Gets those ranges back once they are hashed, and checks their signatures.
    fn check_signed_ranges(&mut self, _: Vec<SignedRange>) -> Result<(), Self::Error> {
        Ok(())
    }
}
