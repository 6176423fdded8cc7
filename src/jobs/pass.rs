//! One job's walk through one shard: where it stands, what it notes for a restart, and what it shows.

use std::time::Duration;

use futures_util::future::join_all;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::schedule::Retry;
use crate::drive::Fault;
use crate::runtime::clock::{self, Instant, UnixMillis};
use crate::store::{JobKind, JobProgress, LocalShard, PassResults, ScanCursor, ScanItem};

/// A restart repeats about this much work.
const NOTE_EVERY: Duration = Duration::from_secs(2);

/// What a pass keeps in the index. The errand is what its job began it for.
#[derive(Serialize, Deserialize)]
pub struct Note<Errand> {
    pub errand: Errand,
    pub began: UnixMillis,
    pub walk: ScanCursor,
    /// By weight.
    pub done: u64,
    pub results: PassResults,
}

pub struct Pass<Errand> {
    pub shard: LocalShard,
    job: JobKind,
    /// `None` before the first.
    pub note: Option<Note<Errand>>,
    noted_at: Instant,
    /// When this start took up the walk, and how much was done then.
    resumed: (Instant, u64),
    /// What the last stretch counted of an owner that goes on in the next.
    carried: PassResults,
    pub obstacle: Option<Fault>,
    pub retry: Retry,
    /// See [`JobProgress::is_routine`]. One that a start takes up is not known to be.
    pub is_routine: bool,
}

impl<Errand: Serialize + DeserializeOwned> Pass<Errand> {
    pub async fn resume(shard: LocalShard, job: JobKind) -> Self {
        // A note that can't be read only costs the work that it would have saved.
        let note: Option<Note<Errand>> = shard.pass_state(job).await.unwrap_or(None);
        let resumed = (clock::now(), note.as_ref().map_or(0, |note| note.done));
        let (carried, retry) = (PassResults::default(), Retry::default());
        Self {
            shard,
            job,
            note,
            noted_at: clock::now(),
            resumed,
            carried,
            obstacle: None,
            retry,
            is_routine: false,
        }
    }

    pub fn begin(&mut self, errand: Errand, results: PassResults) {
        self.note =
            Some(Note { errand, began: clock::wall(), walk: ScanCursor::default(), done: 0, results });
        (self.resumed, self.obstacle, self.retry.at) = ((clock::now(), 0), None, None);
    }

    pub fn is_running(&self) -> bool {
        self.note.as_ref().is_some_and(|note| !note.walk.has_ended())
    }

    pub fn can_go_on(&self) -> bool {
        self.is_running() && !self.retry.is_waiting()
    }

    /// Deals with the next stretch, and returns whether that was the last. `work` counts each owner as one at most.
    pub async fn advance(
        &mut self,
        work: impl AsyncFn(&LocalShard, &ScanItem) -> (PassResults, Option<Fault>),
    ) -> bool {
        let Some(note) = &mut self.note else { return false };
        let holdings = match self.shard.scan(&mut note.walk).await {
            Ok(holdings) => holdings,
            Err(fault) => {
                self.stop_at(fault);
                return false;
            }
        };
        self.retry.at = None;
        let worked = join_all(holdings.iter().map(|holding| work(&self.shard, holding))).await;
        for (holding, (mut results, fault)) in holdings.iter().zip(worked) {
            if holding.is_first {
                (self.carried, results.examined) = (PassResults::default(), 1);
            } else {
                let PassResults { moved, waiting, failed, lost, .. } = &mut results;
                let counted =
                    [self.carried.moved, self.carried.waiting, self.carried.failed, self.carried.lost];
                [moved, waiting, failed, lost]
                    .into_iter()
                    .zip(counted)
                    .for_each(|(now, before)| *now -= before.min(*now));
            }
            self.carried += results;
            note.results += results;
            note.done += holding.weight();
            self.obstacle = fault.or(self.obstacle.take());
        }
        note.walk.has_ended()
    }

    pub fn stop_at(&mut self, fault: Fault) {
        tracing::warn!("a background pass will try again: {fault}");
        self.obstacle = Some(fault);
        self.retry.later();
    }

    /// At the end, and now and then before.
    pub async fn keep_note(&mut self) {
        if let Some(note) = &self.note
            && (note.walk.has_ended() || clock::now().since(self.noted_at) >= NOTE_EVERY)
        {
            self.noted_at = clock::now();
            if let Err(fault) = self.shard.save_pass_state(self.job, note).await {
                tracing::warn!("a background pass cannot note its progress: {fault}");
            }
        }
    }

    /// `progress` has what only the job knows.
    pub async fn show(&self, progress: JobProgress) {
        let (done, results) =
            self.note.as_ref().map_or_else(Default::default, |note| (note.done, note.results));
        let total = if self.is_running() { self.shard.weight().await.max(done) } else { done };
        let (elapsed, since_then) = (clock::now().since(self.resumed.0), done - self.resumed.1);
        let seconds_left = elapsed.as_secs_f64() * (total - done) as f64 / since_then as f64;
        let progress = JobProgress {
            is_running: self.is_running(),
            is_routine: self.is_routine,
            done,
            total,
            seconds_left: (since_then > 0).then_some(seconds_left.ceil() as u64),
            results,
            last_fault: self.obstacle.as_ref().map(Fault::to_string),
            is_stuck: self.is_running() && self.retry.is_waiting(),
            ..progress
        };
        self.shard.publish_progress(self.job, progress);
    }
}
