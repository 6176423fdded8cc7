//! Hedged reads: when a read is slow, another drive that has the same data is asked too, and the first answer
//! counts.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use super::drives::Drives;
use crate::array::address::DriveId;
use crate::device::Fault;
use crate::runtime::clock;

/// How long a read may take before another drive is considered, and how often that is considered again.
const HEDGE_AFTER: Duration = Duration::from_millis(100);

/// Awaits `read`, but drops it and returns `None` once it is slow and `is_worth_hedging` says so. That
/// function is given the time that the read has waited.
pub async fn unless_overtaken<T>(
    read: impl Future<Output = T>,
    is_worth_hedging: impl Fn(Duration) -> bool,
) -> Option<T> {
    let (mut read, mut waited) = (pin!(read), Duration::ZERO);
    loop {
        let result = clock::timeout(HEDGE_AFTER, read.as_mut()).await;
        waited += HEDGE_AFTER;
        if result.is_some() || is_worth_hedging(waited) {
            return result;
        }
    }
}

/// Reads any `count` of the `sources`, and returns each result with its position there. If too few can be
/// read, the error is the first fault that was met, if any.
///
/// It begins with the first `count`, so put the best first. It begins another whenever a read fails, or
/// is slow while an untried drive is likely to be faster. The reads that lose are dropped.
pub async fn read_any<T, Read: Future<Output = Result<T, Fault>>>(
    drives: &Drives,
    sources: &[DriveId],
    count: usize,
    read: impl Fn(usize) -> Read,
) -> Result<Vec<(usize, T)>, Option<Fault>> {
    let mut untried = Vec::from_iter(0..sources.len());
    let (mut running, mut found, mut first_fault) = (Vec::new(), Vec::new(), None);
    while found.len() < count {
        while found.len() + running.len() < count {
            if untried.is_empty() {
                return Err(first_fault);
            }
            let source = untried.remove(0);
            running.push((source, Box::pin(read(source))));
        }
        let faster =
            |waited| untried.iter().position(|&source| drives.could_overtake(sources[source], waited));
        let chosen = Cell::new(None);
        let is_worth_hedging = |waited| faster(waited).inspect(|&at| chosen.set(Some(at))).is_some();
        match unless_overtaken(next_to_end(&mut running), is_worth_hedging).await {
            Some((source, Ok(value))) => found.push((source, value)),
            Some((_, Err(fault))) => first_fault = first_fault.or(Some(fault)),
            None => {
                let source = untried.remove(chosen.get().expect("a faster drive was found"));
                running.push((source, Box::pin(read(source))));
            }
        }
    }
    Ok(found)
}

/// Waits for one of the reads to end, and removes it.
async fn next_to_end<Read: Future>(running: &mut Vec<(usize, Pin<Box<Read>>)>) -> (usize, Read::Output) {
    poll_fn(|context| {
        for at in 0..running.len() {
            if let Poll::Ready(output) = running[at].1.as_mut().poll(context) {
                return Poll::Ready((running.remove(at).0, output));
            }
        }
        Poll::Pending
    })
    .await
}
