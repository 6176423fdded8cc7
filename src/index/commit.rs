//! Group commit: the batches that arrive while one log frame is being flushed share the next frame and its
//! flush.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use smallvec::SmallVec;

use super::checkpointer::Checkpointer;
use super::space_map::{self, SpaceUpdate};
use super::state::{IndexState, apply_changes};
use super::wal::Batch;
use crate::device::Fault;
use crate::runtime::{Signal, clock, oneshot};

/// No more batches join a frame once it would exceed this size. A single batch may be larger.
const MAX_GROUP_BYTES: usize = 256 << 10;
/// After this long without a commit, the log is marked clean.
const MARK_CLEAN_AFTER: Duration = Duration::from_millis(100);
/// After this much longer without a commit, the index counts as idle.
const IDLE_AFTER: Duration = Duration::from_secs(1);
/// How long a commit waits for a checkpoint that keeps failing while compaction stands still, before it fails
/// too.
const CHECKPOINT_TIMEOUT: Duration = Duration::from_secs(10);
/// With more levels than this, compaction has fallen behind, and commits are slowed.
const MAX_LEVELS_AT_FULL_SPEED: usize = 12;

/// Tells the caller of [`Committer::commit`] what became of its batch.
type Reply = oneshot::Sender<Result<(), Fault>>;

struct Waiting {
    batch: Batch,
    /// The most bytes that it adds to a frame.
    logged_len: usize,
    reply: Reply,
}

/// The queue of an index's commits, and the task that writes them to the log.
pub(super) struct Committer {
    state: Rc<IndexState>,
    checkpointer: Rc<Checkpointer>,
    waiting: RefCell<VecDeque<Waiting>>,
    arrived: Signal,
    /// Whether the log's last frame is an empty one. If the last frame has changes, recovery would mistake
    /// damage to it for a write torn by a power cut, and drop it. A later frame proves that it had been
    /// flushed.
    log_is_clean: Cell<bool>,
}

impl Committer {
    pub fn new(state: Rc<IndexState>, checkpointer: Rc<Checkpointer>, log_is_clean: bool) -> Rc<Self> {
        Rc::new(Self {
            state,
            checkpointer,
            waiting: RefCell::default(),
            arrived: Signal::default(),
            log_is_clean: Cell::new(log_is_clean),
        })
    }

    /// Queues the batch, and waits until it is durable and visible.
    pub async fn commit(&self, batch: Batch) -> Result<(), Fault> {
        let (logged_len, allocator) = (space_map::max_logged_len(&batch), &self.state.mirrors.allocator);
        if logged_len > self.state.log.max_changes_len() {
            tracing::error!("a record of {logged_len} bytes is too large for the log");
            return Err(Fault::Full);
        }
        let freed = batch.extents.iter().filter(|(_, is_used)| !is_used);
        let mut freed_in =
            SmallVec::<[_; 2]>::from_iter(freed.map(|(extent, _)| (extent.drive, extent.zone())));
        freed_in.sort_unstable();
        freed_in.dedup();
        let (reply, committed) = oneshot::channel();
        self.waiting.borrow_mut().push_back(Waiting { batch, logged_len, reply });
        self.arrived.notify();
        let evicted = Vec::from_iter(
            freed_in.iter().copied().filter(|&(id, zone)| allocator.recorded(id, zone).is_none()),
        );
        if !evicted.is_empty() {
            Box::pin(space_map::prefetch(&self.state, evicted)).await;
        }
        let result = committed.await;
        freed_in.dedup_by_key(|(id, _)| *id);
        for (id, _) in freed_in {
            allocator.wait_for_trimming(id).await;
        }
        result
    }

    /// Commits an empty batch. Like any batch, it shares a frame with others that are waiting, whether they
    /// came before or after it. That frame is not empty, so the log is then clean only once [`Self::run`] has
    /// had no commit for [`MARK_CLEAN_AFTER`].
    pub async fn mark_clean(&self) -> Result<(), Fault> {
        self.commit(Batch::default()).await
    }

    /// Writes the queued batches, one frame at a time, for as long as the core runs.
    pub async fn run(self: Rc<Self>) {
        let any_waiting = || !self.waiting.borrow().is_empty();
        loop {
            if !any_waiting() && !self.arrived.wait_until_timeout(MARK_CLEAN_AFTER, any_waiting).await {
                self.write_group().await;
                if !self.arrived.wait_until_timeout(IDLE_AFTER, any_waiting).await {
                    self.checkpointer.on_idle();
                }
                self.arrived.wait_until(any_waiting).await;
            }
            self.throttle().await;
            self.write_group().await;
        }
    }

    /// Delays the next frame if compaction or a checkpoint is behind: the further behind, the longer, up to a
    /// second. Commits then slow down gradually, instead of stopping once the memtable or the log is full.
    async fn throttle(&self) {
        let state = &self.state;
        let extra_levels = state.levels.borrow().len().saturating_sub(MAX_LEVELS_AT_FULL_SPEED) as f64;
        let is_checkpointing = state.frozen.borrow().is_some();
        let checkpoint_lag =
            if is_checkpointing { (state.checkpoint_pressure() - 0.5).max(0.0) * 8.0 } else { 0.0 };
        let millis = extra_levels * extra_levels + checkpoint_lag * checkpoint_lag;
        if millis > 0.0 {
            clock::sleep(Duration::from_secs_f64(millis.min(1000.0) / 1000.0)).await;
        }
    }

    /// Writes one frame, and answers the batches in it. If no batch is waiting, it marks the log clean.
    async fn write_group(&self) {
        let mut replies = Vec::new();
        let result = self.append(&mut replies).await;
        replies.into_iter().for_each(|reply| reply.send(result.clone()));
    }

    /// Writes and flushes a frame with the first waiting batch and whatever batches join it, and applies it
    /// in memory. Every batch that shares the result is added to `replies`.
    async fn append(&self, replies: &mut Vec<Reply>) -> Result<(), Fault> {
        let state = &*self.state;
        let first_len = self.waiting.borrow().front().map_or(0, |first| first.logged_len);
        if first_len == 0 && self.log_is_clean.get() {
            replies.extend(self.waiting.borrow_mut().pop_front().map(|first| first.reply));
            return state.ensure_working();
        }
        if let Err(fault) = self.wait_for_space(first_len).await {
            // Fail the whole queue. Each batch would otherwise wait just as long, and get the same error.
            replies.extend(self.waiting.take().into_iter().map(|waiting| waiting.reply));
            return Err(fault);
        }
        if state.resources.has_scattered_logs() {
            Box::pin(state.mirrors.drives().body_writes.wait()).await;
        }
        let _permit = state.changing_space.acquire().await;
        // More batches can join while the mirrors' current flushes end.
        state.mirrors.drives().wait_for_next_round(state.log.drives()).await;
        let (changes, space_update) = self.take_waiting_batches(first_len, replies).await;
        let written = state.log.write(&state.mirrors, &changes).await;
        state.mirrors.drives().fail_drives_with_errors(written).await.map_err(|fault| state.fail(&fault))?;
        // No `await` lies between advancing the log and applying the changes, so a checkpoint sees both or
        // neither.
        state.log.advance(&changes);
        let applied =
            apply_changes(&changes, &state.active.borrow(), &mut state.checkpoint_state.borrow_mut());
        space_update.tell(&state.mirrors.allocator);
        self.log_is_clean.set(changes.is_empty());
        if state.checkpoint_pressure() >= 1.0 {
            state.changed.notify();
        }
        applied.map_err(|fault| state.fail(&fault))
    }

    /// Takes as many waiting batches as fit in one frame, which has room for `first_len` bytes at least.
    /// Returns the frame's changes. A batch whose extents can't be marked is answered at once, and left out.
    async fn take_waiting_batches(
        &self,
        first_len: usize,
        replies: &mut Vec<Reply>,
    ) -> (Vec<u8>, SpaceUpdate) {
        let log = &self.state.log;
        let limit = MAX_GROUP_BYTES.min(log.max_changes_len()).max(first_len);
        let (mut changes, mut space_update, mut total) = (Vec::new(), SpaceUpdate::default(), 0);
        let next = |total: usize| {
            let fits = |next: &mut Waiting| {
                total + next.logged_len <= limit && log.has_space_for(total + next.logged_len)
            };
            self.waiting.borrow_mut().pop_front_if(fits)
        };
        while let Some(Waiting { batch, logged_len, reply }) = next(total) {
            total += logged_len;
            if let Err(fault) = space_update.add(&self.state, &batch.extents).await {
                reply.send(Err(fault));
                continue;
            }
            replies.push(reply);
            if changes.is_empty() { changes = batch.changes } else { changes.extend(batch.changes) }
        }
        space_update.append_to(&mut changes);
        (changes, space_update)
    }

    /// Waits until both the memtable and the log have space, which a checkpoint makes. It waits without limit
    /// for a checkpoint that is merely slow or for which compaction is freeing space, but not for one that is
    /// failing.
    async fn wait_for_space(&self, changes_len: usize) -> Result<(), Fault> {
        let state = &*self.state;
        let ready = || {
            let memtable_has_space = state.active.borrow().bytes() < state.resources.limits.memtable_bytes;
            (memtable_has_space && state.log.has_space_for(changes_len)) || state.failure.borrow().is_some()
        };
        while !ready() {
            let progress = self.checkpointer.compaction_progress();
            if !state.changed.wait_until_timeout(CHECKPOINT_TIMEOUT, ready).await
                && let Some(fault) = self.checkpointer.last_error()
                && (fault != Fault::Full || self.checkpointer.compaction_progress() == progress)
            {
                tracing::error!("index {} cannot write a checkpoint: {fault}", state.number());
                return Err(fault);
            }
        }
        state.ensure_working()
    }
}
