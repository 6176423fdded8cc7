//! Counts a core's writes of small bodies, so that log frames can wait for the commits that will follow them.
//!
//! If a core's logs are on many drives, a round of frames flushes most of those drives, however few commits
//! it has. Waiting for the bodies makes such rounds fewer and fuller.

use std::cell::Cell;
use std::time::Duration;

use crate::runtime::{Signal, clock, yield_now};

/// The longest that a frame waits, so that a slow drive doesn't hold up the logs on the others.
const MAX_WAIT: Duration = Duration::from_millis(2);
/// A frame waits for the bodies that are being written, and then for those that had to wait for them.
const ROUNDS: usize = 2;

#[derive(Default)]
pub struct BodyWrites {
    begun: Cell<u64>,
    ended: Cell<u64>,
    changed: Signal,
}

/// Counts as a write in progress until it is dropped.
pub struct BodyWrite<'a>(&'a BodyWrites);

impl Drop for BodyWrite<'_> {
    fn drop(&mut self) {
        self.0.ended.update(|count| count + 1);
        self.0.changed.notify();
    }
}

impl BodyWrites {
    pub fn begin(&self) -> BodyWrite<'_> {
        self.begun.update(|count| count + 1);
        BodyWrite(self)
    }

    pub async fn wait(&self) {
        let rounds = async {
            for _ in 0..ROUNDS {
                let begun = self.begun.get();
                if self.ended.get() < begun {
                    self.changed.wait_until(|| self.ended.get() >= begun).await;
                    yield_now().await;
                }
            }
        };
        clock::timeout(MAX_WAIT, rounds).await;
    }
}
