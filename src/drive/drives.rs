//! A core's view of the node's drives: I/O by address, and shared flushes.

use std::rc::Rc;

use super::rounds::Rounds;
use super::{Copies, Device, DriveId, Fault, SECTOR, Span};
use crate::runtime::{Arena, Buffer};

pub struct Drives {
    id: DriveId,
    device: Device,
    rounds: Rounds,
}

impl Drives {
    pub fn new(id: DriveId, device: Device) -> Rc<Self> {
        Rc::new(Self { id, device, rounds: Rounds::default() })
    }

    /// The drive that holds the roots and that space is taken from.
    pub fn primary(&self) -> (DriveId, &Device) {
        (self.id, &self.device)
    }

    fn device(&self, id: DriveId) -> Result<&Device, Fault> {
        if id != self.id {
            return Err(Fault::Io(format!("drive {} is not attached", id.0)));
        }
        Ok(&self.device)
    }

    /// Replaces the buffer's contents with those of `copies`.
    pub async fn read(&self, copies: &Copies, mut buffer: Buffer) -> Result<Buffer, Fault> {
        let extent =
            copies.extents().first().ok_or_else(|| Fault::Damaged("an address has no copies".into()))?;
        buffer.set_len(copies.len());
        self.device(extent.drive)?.read(extent.offset, buffer).await
    }

    pub async fn write(&self, copies: &Copies, mut buffer: Buffer) -> Result<Buffer, Fault> {
        assert_eq!(copies.len(), buffer.len());
        for extent in copies.extents() {
            buffer = self.device(extent.drive)?.write(extent.offset, buffer).await?;
        }
        Ok(buffer)
    }

    /// Reads any range of bytes, aligned or not.
    pub async fn read_span(&self, span: &Span, start: usize, len: usize) -> Result<Vec<u8>, Fault> {
        let end = start + len;
        let mut bytes = Vec::with_capacity(len);
        let mut position = start - start % SECTOR;
        for piece in transfers(span, position, end.next_multiple_of(SECTOR) - position) {
            let buffer = self.read(&piece, Buffer::new(piece.len())).await?;
            bytes
                .extend_from_slice(&buffer[start.saturating_sub(position)..buffer.len().min(end - position)]);
            position += buffer.len();
        }
        Ok(bytes)
    }

    /// Writes from an aligned `start`, and fills the last sector with zeros.
    pub async fn write_span(&self, span: &Span, start: usize, mut bytes: &[u8]) -> Result<(), Fault> {
        for piece in transfers(span, start, bytes.len().next_multiple_of(SECTOR)) {
            let (now, later) = bytes.split_at(piece.len().min(bytes.len()));
            self.write(&piece, Buffer::padded(now)).await?;
            bytes = later;
        }
        Ok(())
    }

    /// Makes durable every write that has ended.
    pub async fn flush(&self) -> Result<(), Fault> {
        self.durably(async { Ok(()) }).await
    }

    /// Runs `write` with the core's other such writes, and flushes. It must wait for nothing but the drive.
    pub async fn durably(&self, write: impl Future<Output = Result<(), Fault>>) -> Result<(), Fault> {
        self.rounds.join(&self.device, write).await
    }
}

/// The range of `span`, in pieces that fit the arena's buffers.
fn transfers(span: &Span, start: usize, len: usize) -> impl Iterator<Item = Copies> {
    span.pieces(start, len).flat_map(|piece| {
        (0..piece.len())
            .step_by(Arena::LARGE)
            .map(move |at| piece.slice(at, Arena::LARGE.min(piece.len() - at)))
    })
}
