//! Where the cores wait for each other between the steps of starting and stopping.

use std::future::poll_fn;
use std::sync::{Mutex, MutexGuard};
use std::task::{Poll, Waker};

use super::error::Error;

/// A reusable async barrier across threads. Once any party reports a failure, every wait returns that error.
pub struct Barrier {
    parties: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Counted over all rounds, and never reset.
    arrivals: usize,
    failure: Option<Error>,
    waiting: Vec<Waker>,
}

impl Barrier {
    pub fn new(parties: usize) -> Self {
        Self { parties, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }

    /// Arrives without waiting. Returns the total number of arrivals at which this round is complete.
    pub fn arrive(&self, failure: Option<&Error>) -> usize {
        let mut state = self.state();
        state.arrivals += 1;
        state.failure = state.failure.take().or(failure.cloned());
        state.waiting.drain(..).for_each(Waker::wake);
        state.arrivals.next_multiple_of(self.parties)
    }

    /// Waits until every party has finished this step, and then returns `step`. If any party's step failed,
    /// all parties get its error.
    pub async fn meet<T>(&self, step: Result<T, Error>) -> Result<T, Error> {
        let round = self.arrive(step.as_ref().err());
        poll_fn(|context| {
            let mut state = self.state();
            match &state.failure {
                Some(failure) => Poll::Ready(Err(failure.clone())),
                None if state.arrivals >= round => Poll::Ready(Ok(())),
                None => {
                    state.waiting.push(context.waker().clone());
                    Poll::Pending
                }
            }
        })
        .await?;
        step
    }
}
