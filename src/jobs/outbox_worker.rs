//! Serves the shards' outbox queues. A queue's worker runs many entries at once, but those of one key in
//! order.
//!
//! A worker has three tasks:
//!
//! - The *cursor* moves through the queue once, and gives each entry its first attempt.
//! - *Sweeps* start from the oldest row, and retry the entries that the cursor has left behind.
//! - The third serves *retry requests*, by which the operator or a new ILM pass has every entry tried at
//!   once.
//!
//! An entry that fails gets a [`RetryState`] row in the index, which blocks the replication of later changes
//! to its key. So only the entries in progress are in memory, however many fail.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use super::outbox::{Attempt, AttemptKind, QueueContext, RemoteLimits, RetryReason, Throttle};
use super::{replication, tiering};
use crate::catalog::{Catalog, RemoteId};
use crate::device::Fault;
use crate::remote::{Error, ErrorKind};
use crate::runtime::clock::{self, Instant, UnixMillis};
use crate::runtime::{Permit, spawn, yield_now};
use crate::schema::{DataId, ObjectName, QueueEntryKind, RetryState};
use crate::shard::job_state::QueueSignals;
use crate::shard::outbox::{LoadedEntry, QueueHandle};
use crate::store::Store;

const BATCH_SIZE: usize = 64;
/// An entry that waits for a reader or an archive waits one second at first, and twice as long each time.
/// This limits the wait to about 17 minutes.
const MAX_DOUBLINGS: u8 = 10;
/// After this many consecutive failures, a retry request counts as served, so that its sender doesn't wait
/// for the rest of the queue to fail too.
const FAILURES_IN_AN_OUTAGE: u32 = 2;
/// After a sweep the worker pauses this long for each row that it skipped, so that a long queue doesn't keep
/// the core busy.
const PAUSE_PER_SKIPPED_ROW: Duration = Duration::from_micros(100);
/// The delay before the worker looks again at rows that it could not read, or at an entry that is blocked by
/// an earlier one.
const RECHECK_DELAY: Duration = Duration::from_secs(1);

/// The id of an entry that has been started, and the slots that it takes up.
type StartedEntry = (DataId, Vec<Permit>);

#[derive(Default)]
struct State {
    /// The last row that the cursor has passed.
    cursor: Option<DataId>,
    is_at_end: bool,
    /// Set by a retry request: the next sweep runs the entries before this id even if they are not due.
    retry_before: Option<DataId>,
    /// The entries that have been started, including those that wait in a lane.
    running: BTreeSet<DataId>,
    /// Each key that has an entry running has a *lane*: the started entries that wait to follow that one.
    lanes: BTreeMap<ObjectName, VecDeque<StartedEntry>>,
    next_sweep: Option<Instant>,
    throttle: Throttle,
    /// The entries up to this id may have been attempted although their rows don't say so, because saving a
    /// row has failed.
    last_in_doubt: Option<DataId>,
}

/// How an attempt has ended, as far as the [`Throttle`] needs to know.
enum Outcome {
    /// The entry is done, or is deferred without any error.
    Succeeded,
    /// The entry no longer exists, or is blocked by an earlier one.
    Skipped,
    Failed(Error, QueueEntryKind),
}

struct Worker {
    context: QueueContext,
    state: RefCell<State>,
}

/// Starts a worker for each queue in this core's shards, as the queues appear.
pub async fn run(catalog: Rc<Catalog>, store: Rc<Store>) {
    let mut limits = BTreeMap::<RemoteId, RemoteLimits>::new();
    loop {
        store.wait_for_work(|shard| shard.outbox.has_queue_without_worker()).await;
        for queue in Vec::from_iter(store.local_shards().flat_map(QueueHandle::take_new)) {
            let limits = limits
                .entry(queue.remote)
                .or_insert_with(|| RemoteLimits::new(store.transfer_memory().total_blocks()));
            spawn_worker(QueueContext {
                catalog: catalog.clone(),
                store: store.clone(),
                queue,
                limits: limits.clone(),
            });
        }
    }
}

/// Hands an attempt to the job that its entry is for.
async fn dispatch(attempt: &mut Attempt<'_>) -> Result<(), RetryReason> {
    match attempt.loaded.entry.kind {
        QueueEntryKind::Replicate { version, may_exist, is_noncurrent } => {
            attempt.is_in_doubt |= may_exist;
            replication::replicate(attempt, version, is_noncurrent).await
        }
        QueueEntryKind::Tier { version, copy } => tiering::tier(attempt, version, copy).await,
        QueueEntryKind::DeletePoolCopy { data, copy } => tiering::delete_pool_copy(attempt, data, copy).await,
    }
}

fn spawn_worker(context: QueueContext) {
    let worker = Rc::new(Worker { context, state: RefCell::default() });
    spawn(worker.clone().move_cursor());
    spawn(worker.clone().run_sweeps());
    spawn(worker.serve_retry_requests());
}

/// How much longer an entry that is deferred until `time` has to wait. No entry is deferred for more than a
/// day, so a later time comes from a clock that was wrong, and counts as due.
fn time_until(time: UnixMillis) -> Duration {
    Duration::from_millis(
        time.0.checked_sub(clock::wall().0).filter(|&wait| wait <= UnixMillis::DAY).unwrap_or(0),
    )
}

impl Worker {
    fn signals(&self) -> &QueueSignals {
        &self.context.queue.signals
    }

    /// Changes the state, and wakes the tasks that wait for a change.
    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state.borrow_mut());
        self.signals().changed.notify();
        result
    }

    async fn wait_until(&self, condition: impl Fn(&State) -> bool) {
        self.signals().changed.wait_until(|| condition(&self.state.borrow())).await;
    }

    async fn wait_until_timeout(&self, limit: Duration, condition: impl Fn(&State) -> bool) {
        self.signals().changed.wait_until_timeout(limit, || condition(&self.state.borrow())).await;
    }

    fn sweep_within(&self, wait: Duration) {
        let due = clock::now() + wait;
        if self.state.borrow().next_sweep.is_none_or(|planned| due < planned) {
            self.update(|state| state.next_sweep = Some(due));
        }
    }

    /// For each retry request, forces a sweep and reports when every entry that was queued by then has been
    /// tried.
    async fn serve_retry_requests(self: Rc<Self>) {
        let signals = self.signals();
        loop {
            self.wait_until(|_| signals.retries_requested.get() > signals.retries_served.get()).await;
            let (request, horizon) = (signals.retries_requested.get(), self.context.queue.horizon());
            self.update(|state| (state.retry_before, state.throttle) = (Some(horizon), Throttle::default()));
            let has_tried_all = |state: &State| {
                let has_passed =
                    state.cursor > Some(horizon) || (state.is_at_end && !signals.has_new_entries.get());
                has_passed
                    && state.retry_before.is_none()
                    && state.running.first().is_none_or(|&id| id > horizon)
            };
            self.wait_until(|state| {
                signals.retries_requested.get() > request
                    || state.throttle.consecutive_failures() >= FAILURES_IN_AN_OUTAGE
                    || has_tried_all(state)
            })
            .await;
            signals.retries_served.set(request);
        }
    }

    async fn move_cursor(self: Rc<Self>) {
        let signals = self.signals();
        loop {
            self.wait_until(|state| !state.is_at_end || signals.has_new_entries.get()).await;
            signals.has_new_entries.set(false);
            self.state.borrow_mut().is_at_end = false;
            if let Err(fault) = self.start_next_batch().await {
                self.record_local_fault(&fault);
                clock::sleep(RECHECK_DELAY).await;
            }
            yield_now().await;
        }
    }

    async fn start_next_batch(self: &Rc<Self>) -> Result<(), Fault> {
        let mut cursor = self.state.borrow().cursor;
        let entries = self.context.queue.entries(cursor, BATCH_SIZE).await?;
        for loaded in &entries {
            let permit = match loaded.entry.deferred {
                None => Some(self.acquire_slot(AttemptKind::First).await),
                Some(_) => None,
            };
            // `run_lane` has reset the cursor during the wait.
            if self.state.borrow().cursor != cursor {
                return Ok(());
            }
            permit.into_iter().for_each(|permit| self.start(loaded, vec![permit]));
            loaded.entry.deferred.into_iter().for_each(|(_, due)| self.sweep_within(time_until(due)));
            cursor = Some(loaded.id);
            self.state.borrow_mut().cursor = cursor;
        }
        self.update(|state| state.is_at_end = state.cursor == cursor && entries.len() < BATCH_SIZE);
        Ok(())
    }

    async fn run_sweeps(self: Rc<Self>) {
        loop {
            let (planned, retry_before) = (self.state.borrow().next_sweep, self.state.borrow().retry_before);
            let has_changed = |state: &State| state.next_sweep != planned || state.retry_before.is_some();
            match planned.map(|due| due.since(clock::now())) {
                wait if retry_before.is_some() || wait == Some(Duration::ZERO) => {
                    self.state.borrow_mut().next_sweep = None;
                    let skipped = self.sweep(retry_before).await.unwrap_or_else(|fault| {
                        self.record_local_fault(&fault);
                        0
                    });
                    self.update(|state| state.retry_before.take_if(|horizon| Some(*horizon) == retry_before));
                    self.wait_until_timeout(PAUSE_PER_SKIPPED_ROW * skipped, |state| {
                        state.retry_before.is_some()
                    })
                    .await;
                }
                Some(wait) => self.wait_until_timeout(wait, has_changed).await,
                None => self.wait_until(has_changed).await,
            }
        }
    }

    /// Starts the entries that the cursor has left behind and that are due. Returns how many others it has
    /// skipped.
    async fn sweep(self: &Rc<Self>, retry_before: Option<DataId>) -> Result<u32, Fault> {
        let (mut after, mut skipped) = (None, 0_u32);
        // A sweep stops at the cursor, unless a retry request takes it further. After a restart there may be
        // deferred entries beyond the cursor, which plans sweeps for them when it gets there.
        let end = self.state.borrow().cursor.max(retry_before);
        loop {
            let entries = self.context.queue.entries(after, BATCH_SIZE).await?;
            for loaded in &entries {
                // A new retry request ends this sweep, and gets one of its own.
                if Some(loaded.id) > end || self.state.borrow().retry_before != retry_before {
                    return Ok(skipped);
                }
                let has_started = self.retry_if_due(loaded, Some(loaded.id) < retry_before).await?;
                (after, skipped) = (Some(loaded.id), skipped.saturating_add((!has_started).into()));
            }
            if entries.len() < BATCH_SIZE {
                return Ok(skipped);
            }
            yield_now().await;
        }
    }

    /// Starts an entry that a sweep has met, unless it is running, blocked or not yet due. Returns false if
    /// it was skipped.
    async fn retry_if_due(self: &Rc<Self>, loaded: &LoadedEntry, is_forced: bool) -> Result<bool, Fault> {
        let (limits, deferred) = (&self.context.limits, loaded.entry.deferred);
        let is_left_behind = || {
            let state = self.state.borrow();
            (deferred.is_some() || Some(loaded.id) <= state.cursor) && !state.running.contains(&loaded.id)
        };
        let wait = deferred.filter(|_| !is_forced).map_or(Duration::ZERO, |(_, due)| time_until(due));
        if !wait.is_zero() {
            self.sweep_within(wait);
            return Ok(false);
        }
        // If the earlier entry that blocks this one is running, this one can line up behind it at once.
        let can_follow = self.state.borrow().lanes.contains_key(&loaded.entry.name) && deferred.is_none();
        if !is_left_behind() || (!can_follow && self.context.queue.is_blocked(loaded).await?) {
            return Ok(false);
        }
        let retry_permit = limits.retries.acquire().await;
        let permit = if can_follow {
            limits.entries.acquire().await
        } else {
            self.acquire_slot(AttemptKind::Retry).await
        };
        if is_left_behind() {
            self.start(loaded, vec![retry_permit, permit]);
        }
        Ok(true)
    }

    /// Waits until the throttle lets an attempt of that kind start, and one of the remote's slots is free.
    async fn acquire_slot(&self, kind: AttemptKind) -> Permit {
        let wait = |state: &State| state.throttle.wait(kind, clock::now());
        loop {
            let pause = wait(&self.state.borrow());
            if !pause.is_zero() {
                self.wait_until_timeout(pause, |state| wait(state).is_zero()).await;
                continue;
            }
            let permit = self.context.limits.entries.acquire().await;
            // An attempt may have failed during the wait for the permit.
            let state = &mut *self.state.borrow_mut();
            if wait(state).is_zero() {
                state.throttle.record_start(kind, clock::now());
                return permit;
            }
        }
    }

    /// Puts the entry into its key's lane, and spawns a task for the lane if it is new.
    fn start(self: &Rc<Self>, loaded: &LoadedEntry, permits: Vec<Permit>) {
        let (state, id, name) = (&mut *self.state.borrow_mut(), loaded.id, &loaded.entry.name);
        if !state.running.insert(id) {
            return;
        }
        match state.lanes.get_mut(name) {
            Some(lane) => lane.push_back((id, permits)),
            None => {
                state.lanes.insert(name.clone(), VecDeque::new());
                spawn(self.clone().run_lane(name.clone(), (id, permits)));
            }
        }
    }

    /// Attempts the started entries of one key, one after another.
    async fn run_lane(self: Rc<Self>, name: ObjectName, first: StartedEntry) {
        let mut next = Some(first);
        while let Some((id, _permits)) = next.take() {
            let began = clock::now();
            let outcome =
                self.attempt_until_current(id).await.inspect_err(|fault| self.record_local_fault(fault));
            next = self.update(|state| {
                state.running.remove(&id);
                match outcome {
                    Ok(Outcome::Succeeded) => state.throttle = Throttle::default(),
                    Ok(Outcome::Skipped) => {}
                    Ok(Outcome::Failed(error, entry_kind)) => {
                        state.throttle.record_error(&error, entry_kind, began, clock::now())
                    }
                    // No retry state blocks the key's later entries, so they must not run now. The cursor
                    // starts over, and reaches them again after this one.
                    Err(_) => {
                        (state.cursor, state.is_at_end) = (None, false);
                        state.last_in_doubt = state.last_in_doubt.max(Some(id));
                        for (waiting, _) in state.lanes.remove(&name).unwrap_or_default() {
                            state.running.remove(&waiting);
                        }
                    }
                }
                let next = state.lanes.get_mut(&name).and_then(VecDeque::pop_front);
                if next.is_none() {
                    state.lanes.remove(&name);
                }
                next
            });
        }
    }

    /// Handles a fault of the shard's own index. No entry can finish then, so the queue slows down as in an
    /// outage.
    fn record_local_fault(&self, fault: &Fault) {
        if self.signals().last_fault.replace(Some(fault.to_string())).is_none() {
            tracing::warn!("work for a remote is held up on this node, and will be tried again: {fault}");
        }
        self.update(|state| {
            state.throttle.record_failure(ErrorKind::Unreachable, clock::now(), clock::now())
        });
        self.sweep_within(RECHECK_DELAY);
    }

    /// Attempts the entry, and again if a retry request has arrived meanwhile. An attempt that began before
    /// the request doesn't serve it, since the remote's settings may have changed in between.
    async fn attempt_until_current(&self, id: DataId) -> Result<Outcome, Fault> {
        let requests = &self.signals().retries_requested;
        loop {
            let (requests_before, outcome) = (requests.get(), self.attempt(id).await?);
            if requests.get() == requests_before {
                return Ok(outcome);
            }
        }
    }

    /// Makes one attempt, and saves the entry's retry state if it stays queued. An error means that its row
    /// could not be read, or that the attempt's end could not be recorded.
    async fn attempt(&self, id: DataId) -> Result<Outcome, Fault> {
        let (context, queue) = (&self.context, &self.context.queue);
        // The entry is read again, since an earlier attempt may have removed it after the caller saw it.
        let Some(loaded) = queue.entry(id).await? else { return Ok(Outcome::Skipped) };
        if queue.is_blocked(&loaded).await? {
            if loaded.retry_state.is_none() {
                queue.set_retry_state(&loaded, Some(RetryState::blocked())).await?;
            }
            self.sweep_within(RECHECK_DELAY);
            return Ok(Outcome::Skipped);
        }
        let (deferred, is_from_earlier_boot) =
            (loaded.entry.deferred, id.is_from_before_boot(context.catalog.snapshot().start_count()));
        let is_in_doubt =
            is_from_earlier_boot || deferred.is_some() || Some(id) <= self.state.borrow().last_in_doubt;
        let mut attempt = Attempt { context, loaded, is_in_doubt, has_progressed: false };
        let (result, doublings) = (dispatch(&mut attempt).await, deferred.map_or(0, |(count, _)| count));
        self.signals().last_fault.take();
        let (deferred, retry_state, outcome) = match result {
            Ok(()) => return Ok(Outcome::Succeeded),
            Err(RetryReason::Wait(time)) => {
                // The time is rounded, so that one sweep serves many entries. An entry that waits for a given
                // time is also checked at each midnight: a client may bring that time forward, but only to a
                // midnight.
                let step = if time.is_some() { UnixMillis::DAY } else { 1000 << doublings };
                let until = UnixMillis((clock::wall().0 + 1).next_multiple_of(step));
                (
                    (MAX_DOUBLINGS.min(doublings + 1), time.map_or(until, |time| time.min(until))),
                    None,
                    Outcome::Succeeded,
                )
            }
            Err(RetryReason::Failed(error)) => {
                let (mut retry_state, due) = attempt.after_failure(&error);
                // Once an entry is in the list of failures, it stays there until it succeeds, even during an
                // outage.
                retry_state.is_failure |=
                    attempt.loaded.retry_state.as_ref().is_some_and(|before| before.is_failure);
                attempt.warn(&retry_state.reason, retry_state.is_failure);
                self.signals().last_fault.replace(Some(retry_state.reason.clone()));
                ((doublings, due), Some(retry_state), Outcome::Failed(error, attempt.loaded.entry.kind))
            }
        };
        attempt.loaded.entry.deferred = Some(deferred);
        queue.set_retry_state(&attempt.loaded, retry_state).await?;
        self.sweep_within(time_until(deferred.1));
        Ok(outcome)
    }
}
