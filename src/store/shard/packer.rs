//! Writes the small bodies that arrive together as few large writes, with one flush.

use std::cell::RefCell;
use std::rc::Rc;

use futures_util::future::join_all;

use super::Shard;
use crate::drive::{Copies, Fault};
use crate::runtime::{Arena, Buffer, oneshot, spawn};

struct Waiting {
    place: Copies,
    bytes: Vec<u8>,
    done: oneshot::Sender<Result<(), Fault>>,
}

#[derive(Default)]
pub struct Packer(RefCell<Vec<Waiting>>);

impl Shard {
    /// Returns once the bytes are durable at `place`.
    pub(super) async fn write_packed(self: &Rc<Self>, place: Copies, bytes: Vec<u8>) -> Result<(), Fault> {
        let (done, written) = oneshot::channel();
        if self.packer.0.borrow().is_empty() {
            spawn(self.clone().pack());
        }
        self.packer.0.borrow_mut().push(Waiting { place, bytes, done });
        written.await
    }

    async fn pack(self: Rc<Self>) {
        let mut bodies = Vec::new();
        let write = async {
            bodies = self.packer.0.take();
            self.write_bodies(&mut bodies).await
        };
        let result = self.drives.durably(write).await;
        bodies.into_iter().for_each(|body| body.done.send(result.clone()));
    }

    async fn write_bodies(&self, bodies: &mut [Waiting]) -> Result<(), Fault> {
        bodies.sort_by_key(|body| body.place.extents()[0]);
        let mut writes: Vec<(Copies, Vec<&[u8]>)> = Vec::new();
        for body in &*bodies {
            let joins = |(place, _): &mut (Copies, _)| {
                place.len() + body.place.len() <= Arena::LARGE && place.try_extend(&body.place)
            };
            if !writes.last_mut().is_some_and(joins) {
                writes.push((body.place.clone(), Vec::new()));
            }
            writes.last_mut().expect("one was just found or made").1.push(&body.bytes);
        }
        let written = join_all(writes.iter().map(async |(place, bodies)| {
            let mut buffer = Buffer::new(place.len());
            for bytes in bodies {
                buffer.extend_from_slice(bytes);
                buffer.pad();
            }
            self.drives.write(place, buffer).await.map(drop)
        }));
        written.await.into_iter().collect()
    }
}
