//! A pass over every version and unfinished upload of one shard, as healing and the scrub make it.
//!
//! On top of what every [`Pass`] does, it counts the results, backs off after a fault, and publishes its
//! progress for the operator.

use std::rc::Rc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::pass::{Parameters, Pass, Position, Scope};
use super::schedule::Backoff;
use crate::device::Fault;
use crate::runtime::clock::{self, Instant, UnixMillis};
use crate::runtime::join_all;
use crate::schema::JobKind;
use crate::shard::Shard;
use crate::shard::job_state::{JobProgress, PassResults};
use crate::shard::maintenance::{self, ScanCursor, ScanItem};

/// How far a scan has come, and what it has done so far.
#[derive(Serialize, Deserialize)]
pub struct ScanPosition {
    pub began: UnixMillis,
    pub cursor: ScanCursor,
    /// The sum of [`ScanItem::weight`] over the items that have been scanned.
    pub weight_done: u64,
    pub results: PassResults,
}

impl Position for ScanPosition {
    fn has_ended(&self) -> bool {
        self.cursor.has_ended()
    }
}

/// The scope of a scan. Each job has its own row for its state.
pub struct WholeShard {
    shard: Rc<Shard>,
    job: JobKind,
}

impl Scope for WholeShard {
    type Position = ScanPosition;
    const SAVE_INTERVAL: Duration = Duration::from_secs(2);

    /// Never fails: a state that can't be read counts as absent, which only costs the work that it would have
    /// saved.
    async fn load<State: DeserializeOwned>(&self) -> Result<Option<State>, Fault> {
        Ok(maintenance::load_pass_state(&self.shard, self.job).await.unwrap_or(None))
    }

    async fn save(&self, state: &impl Serialize) -> Result<(), Fault> {
        maintenance::save_pass_state(&self.shard, self.job, state).await
    }
}

/// One job's scan of one shard. `P` is the job's [`Parameters`].
pub struct ShardScan<P> {
    pub pass: Pass<WholeShard, P>,
    /// When this process began or resumed the pass, and the weight that was done by then. The estimate of the
    /// time left goes by the rate since.
    resumed: (Instant, u64),
    /// What has been counted for the latest version or upload. A huge one spans several items, and counts
    /// only once.
    counted: PassResults,
    pub last_fault: Option<Fault>,
    /// Whether the last pass that ended failed at some objects for lack of space.
    pub lacked_room: bool,
    pub backoff: Backoff,
    /// See [`JobProgress::is_routine`]. This isn't saved, so it is false for a pass that is resumed after a
    /// restart.
    pub is_routine: bool,
}

impl<P: Parameters> ShardScan<P> {
    pub async fn resume(shard: Rc<Shard>, job: JobKind) -> Self {
        let pass = Pass::resume(WholeShard { shard, job }).await.expect("loading a scan's state never fails");
        let weight_done = pass.state.as_ref().map_or(0, |state| state.position.weight_done);
        Self {
            pass,
            resumed: (clock::now(), weight_done),
            counted: PassResults::default(),
            last_fault: None,
            lacked_room: false,
            backoff: Backoff::default(),
            is_routine: false,
        }
    }

    pub fn shard(&self) -> &Rc<Shard> {
        &self.pass.scope.shard
    }

    /// Begins a new pass at the shard's first row, with its counts at `results`.
    pub fn begin(&mut self, parameters: P, results: PassResults) {
        let start =
            ScanPosition { began: clock::wall(), cursor: ScanCursor::default(), weight_done: 0, results };
        self.pass.begin(parameters, start);
        (self.resumed, self.last_fault, self.backoff.retry_at) = ((clock::now(), 0), None, None);
    }

    pub fn can_advance(&self) -> bool {
        self.pass.is_running() && !self.backoff.is_waiting()
    }

    /// Runs `work` on all items of the next batch at once, and returns whether that was the last batch.
    ///
    /// `work` returns what it has done and any fault that it met. Its counts of moved, waiting, failed and
    /// lost versions must each be 0 or 1.
    pub async fn advance(
        &mut self,
        work: impl AsyncFn(&Shard, &ScanItem) -> (PassResults, Option<Fault>),
    ) -> bool {
        let Some(state) = &mut self.pass.state else { return false };
        let (shard, position) = (&self.pass.scope.shard, &mut state.position);
        let items = match maintenance::scan_batch(shard, &mut position.cursor).await {
            Ok(items) => items,
            Err(fault) => {
                self.back_off(fault);
                return false;
            }
        };
        self.backoff.retry_at = None;
        let outcomes = join_all(items.iter().map(|item| work(shard, item))).await;
        for (item, (mut results, fault)) in items.iter().zip(outcomes) {
            if item.is_first {
                (self.counted, results.examined) = (PassResults::default(), 1);
            } else {
                let PassResults { moved, waiting, failed, lost, .. } = &mut results;
                let counted =
                    [self.counted.moved, self.counted.waiting, self.counted.failed, self.counted.lost];
                [moved, waiting, failed, lost]
                    .into_iter()
                    .zip(counted)
                    .for_each(|(now, before)| *now -= before.min(*now));
            }
            self.counted += results;
            position.results += results;
            position.weight_done += item.weight();
            self.last_fault = fault.or(self.last_fault.take());
        }
        position.has_ended()
    }

    /// Pauses the scan after a fault that kept it from advancing.
    pub fn back_off(&mut self, fault: Fault) {
        tracing::warn!("a background pass will try again: {fault}");
        self.last_fault = Some(fault);
        self.backoff.schedule_retry();
    }

    /// As [`Pass::save_if_due`], but a failure is only logged, since the scan can continue from memory.
    pub async fn save_or_warn(&mut self) {
        if let Err(fault) = self.pass.save_if_due().await {
            tracing::warn!("a background pass cannot save its progress: {fault}");
        }
    }

    /// Publishes the scan's progress for the operator's commands. `of_job` has the fields that only the job
    /// knows.
    pub async fn publish_progress(&self, of_job: JobProgress) {
        let position = self.pass.state.as_ref().map(|state| &state.position);
        let (done, results) =
            position.map_or_else(Default::default, |position| (position.weight_done, position.results));
        let is_running = self.pass.is_running();
        let total = if is_running { maintenance::total_weight(self.shard()).await.max(done) } else { done };
        let (elapsed, done_since) = (clock::now().since(self.resumed.0), done - self.resumed.1);
        let seconds_left = elapsed.as_secs_f64() * (total - done) as f64 / done_since as f64;
        let progress = JobProgress {
            has_begun: true,
            is_running,
            is_routine: self.is_routine,
            done,
            total,
            seconds_left: (done_since > 0).then_some(seconds_left.ceil() as u64),
            results,
            last_fault: self.last_fault.as_ref().map(Fault::to_string),
            is_stuck: is_running && self.backoff.is_waiting(),
            ..of_job
        };
        maintenance::publish_progress(self.shard(), self.pass.scope.job, progress);
    }
}
