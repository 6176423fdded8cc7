//! Hashes the buffers of a core's concurrent uploads side by side, in SIMD lanes.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use crate::digest::{Md5, Sha256};
use crate::runtime::{Buffer, oneshot, spawn, yield_now};

/// As many streams as the widest SIMD code hashes at once.
const STREAMS_PER_ROUND: usize = 32;
/// Fewer bytes than this are hashed at once, which is faster than queuing them.
const MIN_QUEUED_BYTES: usize = 1024;

/// A range of a buffer that a client has signed, and the hash to which it is to be added.
pub struct SignedRange {
    pub sha256: Sha256,
    pub range: Range<usize>,
}

impl SignedRange {
    pub fn hash_all<'a>(signed_ranges: impl Iterator<Item = (&'a mut Self, &'a [u8])>) {
        let streams =
            signed_ranges.map(|(signed, buffer)| (&mut signed.sha256, &buffer[signed.range.clone()]));
        Sha256::update_many(&mut streams.collect::<Vec<_>>());
    }
}

/// One upload's next buffer, with the hashes to which it is to be added.
struct HashRequest {
    md5: Md5,
    buffer: Buffer,
    /// Where the bytes that are new to `md5` begin.
    start: usize,
    signed_ranges: Vec<SignedRange>,
}

fn hash(round: &mut [HashRequest]) {
    Md5::update_many(
        &mut round
            .iter_mut()
            .map(|request| (&mut request.md5, &request.buffer[request.start..]))
            .collect::<Vec<_>>(),
    );
    SignedRange::hash_all(
        round
            .iter_mut()
            .flat_map(|request| request.signed_ranges.iter_mut().zip(std::iter::repeat(&request.buffer[..]))),
    );
}

/// Gathers the buffers of one core's uploads, so that they are hashed together.
#[derive(Default)]
pub struct HashLanes {
    streams: Cell<usize>,
    queue: RefCell<VecDeque<(HashRequest, oneshot::Sender<HashRequest>)>>,
    running: Cell<bool>,
}

/// The MD5 of one upload. Each update also advances the SHA-256s of the buffer's signed ranges.
pub struct HashStream {
    lanes: Rc<HashLanes>,
    md5: Md5,
}

impl HashStream {
    pub fn new(lanes: &Rc<HashLanes>) -> Self {
        lanes.streams.update(|streams| streams + 1);
        Self { lanes: lanes.clone(), md5: Md5::default() }
    }

    /// Adds the buffer from `start` on to the MD5, and each of `signed_ranges` to its SHA-256. Returns both
    /// when that is done.
    pub async fn update(
        &mut self,
        buffer: Buffer,
        start: usize,
        signed_ranges: Vec<SignedRange>,
    ) -> (Buffer, Vec<SignedRange>) {
        let mut request = HashRequest { md5: std::mem::take(&mut self.md5), buffer, start, signed_ranges };
        if request.buffer.len() - start < MIN_QUEUED_BYTES {
            hash(std::slice::from_mut(&mut request));
        } else {
            let (done, hashed) = oneshot::channel();
            self.lanes.queue.borrow_mut().push_back((request, done));
            if !self.lanes.running.replace(true) {
                spawn(self.lanes.clone().run());
            }
            request = hashed.await;
        }
        self.md5 = request.md5;
        (request.buffer, request.signed_ranges)
    }

    /// Whether this is the core's only upload.
    pub fn is_alone(&self) -> bool {
        self.lanes.streams.get() == 1
    }

    pub fn finish(mut self) -> [u8; 16] {
        std::mem::take(&mut self.md5).finish()
    }
}

impl Drop for HashStream {
    fn drop(&mut self) {
        self.lanes.streams.update(|streams| streams - 1);
    }
}

impl HashLanes {
    async fn run(self: Rc<Self>) {
        while self.queued() > 0 {
            self.gather().await;
            let count = self.queued().min(STREAMS_PER_ROUND);
            let (mut round, senders): (Vec<_>, Vec<_>) = self.queue.borrow_mut().drain(..count).unzip();
            hash(&mut round);
            senders.into_iter().zip(round).for_each(|(done, request)| done.send(request));
            yield_now().await;
        }
        self.running.set(false);
    }

    /// Yields, so that uploads whose bytes have already arrived can join the round. It never waits for the
    /// network.
    async fn gather(&self) {
        const MAX_IDLE_YIELDS: usize = 2;
        let mut idle_yields = 0;
        while self.queued() < self.streams.get().min(STREAMS_PER_ROUND) && idle_yields < MAX_IDLE_YIELDS {
            let before = self.queued();
            yield_now().await;
            idle_yields = if self.queued() > before { 0 } else { idle_yields + 1 };
        }
    }

    fn queued(&self) -> usize {
        self.queue.borrow().len()
    }
}
