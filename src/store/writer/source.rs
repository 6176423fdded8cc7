//! Where a body comes from: a client's connection, or another object that is being copied.

use super::hashing::SignedRange;
use crate::runtime::Buffer;
use crate::shard::StoreError;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FillStatus {
    Full,
    Ended,
    /// The rest is slow in coming.
    Stalled,
}

pub trait BodySource {
    type Error: From<StoreError>;

    /// If it is known, the source gives exactly this many bytes or fails.
    fn len(&self) -> Option<u64>;

    /// Appends to the buffer. Only a source that is asked to be `impatient` may stall.
    async fn fill(&mut self, buffer: Buffer, impatient: bool) -> Result<(Buffer, FillStatus), Self::Error>;

    /// What the source wants hashed of the bytes that it has just appended.
    fn take_signed_ranges(&mut self) -> Vec<SignedRange> {
        Vec::new()
    }

    /// Gets them back, hashed.
    fn check_signed_ranges(&mut self, _: Vec<SignedRange>) -> Result<(), Self::Error> {
        Ok(())
    }
}
