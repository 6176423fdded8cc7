//! Serves one queue: many chores at once, but those of one key in their order.
//!
//! A cursor moves through the queue once, and gives each chore its first attempt. Sweeps from the oldest row
//! then repeat what the cursor has left behind. A chore that fails gets a [`RetryState`] row in the index, which holds
//! back the later changes of its key. So only the chores in progress are in memory, however many fail.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use super::backoff::{Pace, Try};
use super::{Attempt, Depot, Setback};
use crate::drive::Fault;
use crate::remote::{Error, ErrorKind};
use crate::runtime::clock::{self, Instant, UnixMillis};
use crate::runtime::{Permit, spawn, yield_now};
use crate::store::{DataId, LoadedEntry, ObjectName, QueueEntryKind, RetryState};

const ROWS_AT_ONCE: usize = 64;
/// A chore that waits for a reader or an archive waits twice as long each time, up to about 17 minutes.
const MOST_DOUBLINGS: u8 = 10;
/// After so many failures in a row, nobody is kept waiting for the rest of the queue.
const OUTAGE: u32 = 2;
/// The rest after a sweep, for each row that it has only passed by, so that a long queue doesn't fill the core.
const REST_PER_ROW: Duration = Duration::from_micros(100);
/// Before a sweep looks again at what it could not read, or at a chore that waits for an earlier one.
const SECOND_LOOK: Duration = Duration::from_secs(1);

/// A chore that has been started, and the slots that it takes up.
type Started = (DataId, Vec<Permit>);

#[derive(Default)]
struct State {
    /// The last row that the cursor has passed.
    cursor: Option<DataId>,
    is_at_end: bool,
    /// Until a sweep has passed this id, chores before it are run even if they are not due.
    hurry: Option<DataId>,
    running: BTreeSet<DataId>,
    /// For each key that has a chore running, those that are next.
    lanes: BTreeMap<ObjectName, VecDeque<Started>>,
    next_sweep: Option<Instant>,
    pace: Pace,
    /// Up to here, a chore may have been tried although its row doesn't say so.
    last_in_doubt: Option<DataId>,
}

enum Ending {
    /// It is done, or waits for something that is no error.
    Well,
    /// It was not tried.
    Skipped,
    Failed(Error, QueueEntryKind),
}

struct Worker {
    depot: Depot,
    state: RefCell<State>,
}

pub fn start(depot: Depot) {
    let worker = Rc::new(Worker { depot, state: RefCell::default() });
    spawn(worker.clone().move_cursor());
    spawn(worker.clone().keep_sweeping());
    spawn(worker.answer_nudges());
}

/// How long a chore that is put off until then has yet to wait. None is put off for more than a day, so a
/// later time comes from a clock that was wrong.
fn wait_until(time: UnixMillis) -> Duration {
    Duration::from_millis(
        time.0.checked_sub(clock::wall().0).filter(|&wait| wait <= UnixMillis::DAY).unwrap_or(0),
    )
}

impl Worker {
    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state.borrow_mut());
        self.depot.courier.queue.changed.notify();
        result
    }

    async fn until(&self, holds: impl Fn(&State) -> bool) {
        self.depot.courier.queue.changed.wait_until(|| holds(&self.state.borrow())).await;
    }

    async fn until_within(&self, limit: Duration, holds: impl Fn(&State) -> bool) {
        self.depot.courier.queue.changed.wait_until_timeout(limit, || holds(&self.state.borrow())).await;
    }

    fn sweep_within(&self, wait: Duration) {
        let due = clock::now() + wait;
        if self.state.borrow().next_sweep.is_none_or(|planned| due < planned) {
            self.update(|state| state.next_sweep = Some(due));
        }
    }

    async fn answer_nudges(self: Rc<Self>) {
        let (courier, queue) = (&self.depot.courier, &self.depot.courier.queue);
        loop {
            self.until(|_| queue.retries_requested.get() > queue.retries_served.get()).await;
            let (nudge, horizon) = (queue.retries_requested.get(), courier.horizon());
            self.update(|state| (state.hurry, state.pace) = (Some(horizon), Pace::default()));
            let has_tried_all = |state: &State| {
                let has_passed =
                    state.cursor > Some(horizon) || (state.is_at_end && !queue.has_new_entries.get());
                has_passed && state.hurry.is_none() && state.running.first().is_none_or(|&id| id > horizon)
            };
            self.until(|state| {
                queue.retries_requested.get() > nudge || state.pace.streak() >= OUTAGE || has_tried_all(state)
            })
            .await;
            queue.retries_served.set(nudge);
        }
    }

    async fn move_cursor(self: Rc<Self>) {
        let queue = &self.depot.courier.queue;
        loop {
            self.until(|state| !state.is_at_end || queue.has_new_entries.get()).await;
            queue.has_new_entries.set(false);
            self.state.borrow_mut().is_at_end = false;
            if let Err(fault) = self.start_next_rows().await {
                self.note_local_fault(&fault);
                clock::sleep(SECOND_LOOK).await;
            }
            yield_now().await;
        }
    }

    async fn start_next_rows(self: &Rc<Self>) -> Result<(), Fault> {
        let mut cursor = self.state.borrow().cursor;
        let chores = self.depot.courier.entries(cursor, ROWS_AT_ONCE).await?;
        for queued in &chores {
            let permit = match queued.entry.deferred {
                None => Some(self.wait_for_turn(Try::First).await),
                Some(_) => None,
            };
            // It has been taken back meanwhile.
            if self.state.borrow().cursor != cursor {
                return Ok(());
            }
            permit.into_iter().for_each(|permit| self.start(queued, vec![permit]));
            queued.entry.deferred.into_iter().for_each(|(_, due)| self.sweep_within(wait_until(due)));
            cursor = Some(queued.id);
            self.state.borrow_mut().cursor = cursor;
        }
        self.update(|state| state.is_at_end = state.cursor == cursor && chores.len() < ROWS_AT_ONCE);
        Ok(())
    }

    async fn keep_sweeping(self: Rc<Self>) {
        loop {
            let (planned, hurry) = (self.state.borrow().next_sweep, self.state.borrow().hurry);
            let has_changed = |state: &State| state.next_sweep != planned || state.hurry.is_some();
            match planned.map(|due| due.since(clock::now())) {
                wait if hurry.is_some() || wait == Some(Duration::ZERO) => {
                    self.state.borrow_mut().next_sweep = None;
                    let passed_by = self.sweep(hurry).await.unwrap_or_else(|fault| {
                        self.note_local_fault(&fault);
                        0
                    });
                    self.update(|state| state.hurry.take_if(|horizon| Some(*horizon) == hurry));
                    self.until_within(REST_PER_ROW * passed_by, |state| state.hurry.is_some()).await;
                }
                Some(wait) => self.until_within(wait, has_changed).await,
                None => self.until(has_changed).await,
            }
        }
    }

    /// Starts the chores that have been left behind and are due, and gives how many others it has met.
    async fn sweep(self: &Rc<Self>, hurry: Option<DataId>) -> Result<u32, Fault> {
        let (mut after, mut passed_by) = (None, 0_u32);
        // After a start, the cursor has yet to reach some chores that are put off. It plans sweeps for them.
        let end = self.state.borrow().cursor.max(hurry);
        loop {
            let chores = self.depot.courier.entries(after, ROWS_AT_ONCE).await?;
            for queued in &chores {
                // A new nudge gets a sweep of its own.
                if Some(queued.id) > end || self.state.borrow().hurry != hurry {
                    return Ok(passed_by);
                }
                let has_started = self.start_again(queued, Some(queued.id) < hurry).await?;
                (after, passed_by) = (Some(queued.id), passed_by.saturating_add((!has_started).into()));
            }
            if chores.len() < ROWS_AT_ONCE {
                return Ok(passed_by);
            }
            yield_now().await;
        }
    }

    async fn start_again(self: &Rc<Self>, queued: &LoadedEntry, is_hurried: bool) -> Result<bool, Fault> {
        let (slots, put_off) = (&self.depot.slots, queued.entry.deferred);
        let is_left_behind = || {
            let state = self.state.borrow();
            (put_off.is_some() || Some(queued.id) <= state.cursor) && !state.running.contains(&queued.id)
        };
        let wait = put_off.filter(|_| !is_hurried).map_or(Duration::ZERO, |(_, due)| wait_until(due));
        if !wait.is_zero() {
            self.sweep_within(wait);
            return Ok(false);
        }
        // If the chore that it waits for is running, it can follow that one at once.
        let follows = self.state.borrow().lanes.contains_key(&queued.entry.name) && put_off.is_none();
        if !is_left_behind() || (!follows && self.depot.courier.is_blocked(queued).await?) {
            return Ok(false);
        }
        let repeat = slots.repeats.acquire().await;
        let permit =
            if follows { slots.chores.acquire().await } else { self.wait_for_turn(Try::Again).await };
        if is_left_behind() {
            self.start(queued, vec![repeat, permit]);
        }
        Ok(true)
    }

    async fn wait_for_turn(&self, which: Try) -> Permit {
        let wait = |state: &State| state.pace.wait(which, clock::now());
        loop {
            let pause = wait(&self.state.borrow());
            if !pause.is_zero() {
                self.until_within(pause, |state| wait(state).is_zero()).await;
                continue;
            }
            let permit = self.depot.slots.chores.acquire().await;
            // An attempt may have failed during the wait for the permit.
            let state = &mut *self.state.borrow_mut();
            if wait(state).is_zero() {
                state.pace.note_start(which, clock::now());
                return permit;
            }
        }
    }

    fn start(self: &Rc<Self>, queued: &LoadedEntry, permits: Vec<Permit>) {
        let (state, id, name) = (&mut *self.state.borrow_mut(), queued.id, &queued.entry.name);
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

    async fn run_lane(self: Rc<Self>, name: ObjectName, first: Started) {
        let mut next = Some(first);
        while let Some((id, _permits)) = next.take() {
            let began = clock::now();
            let ending =
                self.attempt_since_last_nudge(id).await.inspect_err(|fault| self.note_local_fault(fault));
            next = self.update(|state| {
                state.running.remove(&id);
                match ending {
                    Ok(Ending::Well) => state.pace = Pace::default(),
                    Ok(Ending::Skipped) => {}
                    Ok(Ending::Failed(error, duty)) => {
                        state.pace.note_error(&error, duty, began, clock::now())
                    }
                    // No row holds the key's later chores back, so the cursor must come to them again, after this one.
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

    /// The index has failed, so no chore can be expected to end.
    fn note_local_fault(&self, fault: &Fault) {
        if self.depot.courier.queue.last_fault.replace(Some(fault.to_string())).is_none() {
            tracing::warn!("work for a remote is held up on this node, and will be tried again: {fault}");
        }
        self.update(|state| state.pace.note_failure(ErrorKind::Unreachable, clock::now(), clock::now()));
        self.sweep_within(SECOND_LOOK);
    }

    /// An attempt that began before a nudge doesn't answer it: the remote's settings may have changed since.
    async fn attempt_since_last_nudge(&self, id: DataId) -> Result<Ending, Fault> {
        let nudges = &self.depot.courier.queue.retries_requested;
        loop {
            let (seen, ending) = (nudges.get(), self.attempt(id).await?);
            if nudges.get() == seen {
                return Ok(ending);
            }
        }
    }

    /// An error means that the chore's row could not be read, or that it doesn't say how the attempt ended.
    async fn attempt(&self, id: DataId) -> Result<Ending, Fault> {
        let (depot, courier) = (&self.depot, &self.depot.courier);
        // It may have been read before an earlier attempt ended it.
        let Some(queued) = courier.entry(id).await? else { return Ok(Ending::Skipped) };
        if courier.is_blocked(&queued).await? {
            if queued.retry_state.is_none() {
                courier.set_retry_state(&queued, Some(RetryState::blocked())).await?;
            }
            self.sweep_within(SECOND_LOOK);
            return Ok(Ending::Skipped);
        }
        let (put_off, is_inherited) =
            (queued.entry.deferred, id.is_from_before_boot(depot.catalog.snapshot().start_count()));
        let is_in_doubt = is_inherited || put_off.is_some() || Some(id) <= self.state.borrow().last_in_doubt;
        let mut attempt = Attempt { depot, queued, is_in_doubt, has_progressed: false };
        let (outcome, doublings) = (attempt.run().await, put_off.map_or(0, |(count, _)| count));
        courier.queue.last_fault.take();
        let (put_off, stall, ending) = match outcome {
            Ok(()) => return Ok(Ending::Well),
            Err(Setback::Wait(time)) => {
                // Rounded, so that one sweep serves many chores. A client may bring a time forward, but only to a midnight.
                let step = if time.is_some() { UnixMillis::DAY } else { 1000 << doublings };
                let until = UnixMillis((clock::wall().0 + 1).next_multiple_of(step));
                (
                    (MOST_DOUBLINGS.min(doublings + 1), time.map_or(until, |time| time.min(until))),
                    None,
                    Ending::Well,
                )
            }
            Err(Setback::Failed(error)) => {
                let (mut stall, due) = attempt.after_failure(&error);
                // It stays in the list of failures until it succeeds, also through an outage.
                stall.is_failure |=
                    attempt.queued.retry_state.as_ref().is_some_and(|before| before.is_failure);
                attempt.warn(&stall.reason, stall.is_failure);
                courier.queue.last_fault.replace(Some(stall.reason.clone()));
                ((doublings, due), Some(stall), Ending::Failed(error, attempt.queued.entry.kind))
            }
        };
        attempt.queued.entry.deferred = Some(put_off);
        courier.set_retry_state(&attempt.queued, stall).await?;
        self.sweep_within(wait_until(put_off.1));
        Ok(ending)
    }
}
