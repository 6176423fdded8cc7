//! Writes the small bodies that arrive together as few large writes, with one flush.

use std::cell::RefCell;
use std::rc::Rc;

use futures_util::future::join_all;

use super::Shard;
use crate::array::{DriveResults, Extent};
use crate::device::Fault;
use crate::runtime::{Arena, Buffer, SharedBuffer, oneshot, spawn};
use crate::space::Extents;

struct Waiting {
    copies: Extents,
    bytes: Vec<u8>,
    done: oneshot::Sender<Result<(), Fault>>,
}

#[derive(Default)]
pub struct Packer(RefCell<Vec<Waiting>>);

impl Shard {
    /// Returns once the bytes are durable in all their `copies`.
    pub async fn write_packed(self: &Rc<Self>, copies: Extents, bytes: Vec<u8>) -> Result<(), Fault> {
        let (done, written) = oneshot::channel();
        if self.packer.0.borrow().is_empty() {
            spawn(self.clone().pack());
        }
        self.packer.0.borrow_mut().push(Waiting { copies, bytes, done });
        written.await
    }

    async fn pack(self: Rc<Self>) {
        let mut bodies = Vec::new();
        let write = async {
            bodies = self.packer.0.take();
            self.write_bodies(&bodies).await
        };
        let outcomes = self.drives.write_and_flush(write).await;
        for Waiting { copies, done, .. } in bodies {
            let mut own = outcomes.iter().filter(|(id, _)| copies.iter().any(|copy| copy.drive == *id));
            done.send(own.try_for_each(|(_, outcome)| outcome.clone()));
        }
    }

    async fn write_bodies(&self, bodies: &[Waiting]) -> DriveResults {
        let mut pieces: Vec<_> = bodies
            .iter()
            .flat_map(|body| body.copies.iter().map(|&extent| (extent, &body.bytes[..])))
            .collect();
        pieces.sort_by_key(|(extent, _)| *extent);
        let mut writes: Vec<(Extent, Vec<&[u8]>)> = Vec::new();
        for (extent, bytes) in pieces {
            match writes.last_mut() {
                Some((joined, bodies))
                    if joined.adjoins(&extent) && joined.len() + extent.len() <= Arena::LARGE =>
                {
                    joined.len += extent.len;
                    bodies.push(bytes);
                }
                _ => writes.push((extent, vec![bytes])),
            }
        }
        let written = join_all(writes.iter().map(async |(extent, bodies)| {
            let mut buffer = Buffer::new(extent.len());
            for bytes in bodies {
                buffer.extend_from_slice(bytes);
                buffer.pad();
            }
            (extent.drive, self.drives.write(*extent, &SharedBuffer::new(buffer), 0).await)
        }));
        let mut outcomes = written.await;
        outcomes.dedup();
        outcomes.into()
    }
}
