//! Hashes the buffers of a core's concurrent uploads side by side, in MD5's SIMD lanes.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use crate::digest::Md5;
use crate::runtime::{Buffer, oneshot, spawn, yield_now};

/// As many as the widest lanes take, which keeps one round under a millisecond or two.
const STREAMS_PER_ROUND: usize = 32;
/// Fewer bytes than this are hashed sooner than they are queued.
const WORTH_QUEUING: usize = 1024;

struct Job {
    md5: Md5,
    buffer: Buffer,
    done: oneshot::Sender<(Md5, Buffer)>,
}

#[derive(Default)]
pub(super) struct Lanes {
    streams: Cell<usize>,
    jobs: RefCell<VecDeque<Job>>,
    running: Cell<bool>,
}

/// The MD5 of one upload.
pub(super) struct Stream {
    lanes: Rc<Lanes>,
    md5: Md5,
}

impl Stream {
    pub fn new(lanes: &Rc<Lanes>) -> Self {
        lanes.streams.update(|streams| streams + 1);
        Self { lanes: lanes.clone(), md5: Md5::default() }
    }

    pub async fn update(&mut self, buffer: Buffer) -> Buffer {
        if buffer.len() < WORTH_QUEUING {
            self.md5.update(&buffer);
            return buffer;
        }
        let (done, hashed) = oneshot::channel();
        self.lanes.jobs.borrow_mut().push_back(Job { md5: std::mem::take(&mut self.md5), buffer, done });
        if !self.lanes.running.replace(true) {
            spawn(self.lanes.clone().run());
        }
        let buffer;
        (self.md5, buffer) = hashed.await;
        buffer
    }

    pub fn finish(mut self) -> [u8; 16] {
        std::mem::take(&mut self.md5).finish()
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.lanes.streams.update(|streams| streams - 1);
    }
}

impl Lanes {
    async fn run(self: Rc<Self>) {
        while self.queued() > 0 {
            self.gather().await;
            let count = self.queued().min(STREAMS_PER_ROUND);
            let mut round: Vec<Job> = self.jobs.borrow_mut().drain(..count).collect();
            Md5::update_many(
                &mut round.iter_mut().map(|job| (&mut job.md5, &job.buffer[..])).collect::<Vec<_>>(),
            );
            round.into_iter().for_each(|job| job.done.send((job.md5, job.buffer)));
            yield_now().await;
        }
        self.running.set(false);
    }

    /// Takes in the uploads whose bytes have arrived already. It never waits for the network.
    async fn gather(&self) {
        const TURNS_WITHOUT_NEWS: usize = 2;
        let mut quiet_turns = 0;
        while self.queued() < self.streams.get().min(STREAMS_PER_ROUND) && quiet_turns < TURNS_WITHOUT_NEWS {
            let before = self.queued();
            yield_now().await;
            quiet_turns = if self.queued() > before { 0 } else { quiet_turns + 1 };
        }
    }

    fn queued(&self) -> usize {
        self.jobs.borrow().len()
    }
}
