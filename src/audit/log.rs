//! One core's side of the audit log: it gathers lines into batches for the writer thread.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use super::entry::Entry;
use super::writer::{Batch, Sender};
use crate::runtime::{clock, spawn};

/// A batch goes to the writer once it is this large, or this old.
const MAX_BATCH_BYTES: usize = 64 << 10;
const MAX_BATCH_AGE: Duration = Duration::from_millis(50);

/// One core's handle to the audit log.
pub struct Log {
    /// `None` if the log is off.
    sender: Option<Sender>,
    batch: RefCell<Batch>,
}

impl Log {
    pub fn new(sender: Option<Sender>) -> Rc<Self> {
        Rc::new(Self { sender, batch: RefCell::default() })
    }

    pub fn sender(&self) -> Option<&Sender> {
        self.sender.as_ref()
    }

    /// Adds the entry to the current batch, with the present time. This never waits.
    pub fn record(self: &Rc<Self>, entry: &Entry) {
        if self.sender.is_none() {
            return;
        }
        let mut batch = self.batch.borrow_mut();
        entry.write(clock::wall(), &mut batch.bytes);
        batch.lines += 1;
        let (is_first, is_full) = (batch.lines == 1, batch.bytes.len() >= MAX_BATCH_BYTES);
        drop(batch);
        if is_full {
            self.flush();
        } else if is_first {
            let log = self.clone();
            spawn(async move {
                clock::sleep(MAX_BATCH_AGE).await;
                log.flush();
            });
        }
    }

    /// Sends the current batch to the writer, without waiting for it to be written. Call this before the core
    /// stops.
    pub fn flush(&self) {
        let batch = self.batch.take();
        if let Some(sender) = self.sender.as_ref().filter(|_| batch.lines > 0) {
            sender.send(batch);
        }
    }
}
