//! Bounds the memory of one core's connections, and keeps stalled clients from holding all of it.
//!
//! A connection needs a *request slot* to have buffers, and gives its slot up when it is idle. When slots or
//! the memory for transfers run short, the client that has kept the node waiting longest is *shed*: its
//! request is ended and its connection is closed.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use slab::Slab;

use crate::runtime::clock::{self, Instant};
use crate::runtime::{Signal, Socket, join_all};

/// A client is stalled once the node has waited this long for it to move [`MIN_PROGRESS_BYTES`].
const STALL_TIME: Duration = Duration::from_millis(250);
const MIN_PROGRESS_BYTES: usize = 16 << 10;
/// How long a request waits for a slot. Meanwhile its bytes stay in the kernel's buffers.
const SLOT_TIMEOUT: Duration = Duration::from_secs(3);
/// The pause between looks for a free slot. It doubles, up to `STALL_TIME`.
const FIRST_PAUSE: Duration = Duration::from_millis(2);

/// What a connection is doing, which decides whether shedding it would free anything.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Phase {
    #[default]
    Idle,
    /// The connection is receiving a request head, or is in a TLS handshake.
    Head,
    /// The handler is running, and may hold memory for a transfer.
    Request,
    /// A download is sending. It will free its buffers by itself if its client stalls.
    Sending,
    /// A download has freed its buffers, and waits until its client accepts bytes again.
    WaitingForClient,
}

#[derive(Clone, Copy)]
pub(super) enum Wait {
    ToReceive,
    ToSend,
}

/// Tracks how long one connection's client keeps the node waiting.
pub(super) struct ClientProgress {
    socket: Socket,
    phase: Cell<Phase>,
    /// What the node is waiting for now, and since when.
    waiting: Cell<Option<(Wait, Instant)>>,
    /// The time spent in completed waits, and the bytes moved, since the client last made enough progress.
    waited: Cell<Duration>,
    moved: Cell<usize>,
    is_shed: Cell<bool>,
    slot_released: Signal,
}

impl ClientProgress {
    pub fn new(socket: Socket) -> Rc<Self> {
        let (phase, waiting, waited, moved, is_shed, slot_released) = Default::default();
        Rc::new(Self { socket, phase, waiting, waited, moved, is_shed, slot_released })
    }

    pub fn enter(&self, phase: Phase) {
        if self.phase.replace(phase) == Phase::Idle {
            self.waited.take();
        }
    }

    pub fn begin_wait(&self, wait: Wait) {
        self.waiting.set(Some((wait, clock::now())));
    }

    pub fn end_wait(&self, moved: usize) {
        self.waited.set(self.stalled_for().unwrap_or_default());
        self.waiting.take();
        self.moved.update(|before| before + moved);
        if self.moved.get() >= MIN_PROGRESS_BYTES {
            self.waited.take();
            self.moved.take();
        }
    }

    pub fn is_shed(&self) -> bool {
        self.is_shed.get()
    }

    /// How long the node has waited since the client last made enough progress, or `None` if it is not
    /// waiting now.
    fn stalled_for(&self) -> Option<Duration> {
        self.waiting.get().map(|(_, since)| self.waited.get() + clock::now().since(since))
    }

    /// Makes the connection's I/O fail, and waits briefly for its request to end.
    async fn shed(&self) {
        self.is_shed.set(true);
        // Clearing `waiting` keeps another request from picking the same client to shed.
        match self.waiting.take() {
            // Keep the sending side open, so that the client can still be told why.
            Some((Wait::ToReceive, _)) => self.socket.shutdown_read(),
            _ => self.socket.shutdown(),
        }
        self.slot_released.wait_until_timeout(STALL_TIME, || self.phase.get() == Phase::Idle).await;
    }
}

/// The slots of one core.
pub(super) struct RequestSlots {
    limit: usize,
    taken: RefCell<Slab<Rc<ClientProgress>>>,
    pub shed_count: Cell<u64>,
}

/// A connection's right to have buffers. Dropping it frees the slot.
pub(super) struct RequestSlot<'a> {
    slots: &'a RequestSlots,
    number: usize,
}

impl Drop for RequestSlot<'_> {
    fn drop(&mut self) {
        let progress = self.slots.taken.borrow_mut().remove(self.number);
        progress.enter(Phase::Idle);
        progress.slot_released.notify();
    }
}

impl RequestSlots {
    pub fn new(limit: usize) -> Self {
        Self { limit, taken: RefCell::default(), shed_count: Cell::new(0) }
    }

    /// Whether over half of the slots are taken. A connection then gives its slot up between requests.
    pub fn are_scarce(&self) -> bool {
        self.taken.borrow().len() > self.limit / 2
    }

    /// Takes a slot, and sheds a stalled client for it if none is free. Returns `None` after `SLOT_TIMEOUT`.
    pub async fn take(&self, progress: &Rc<ClientProgress>) -> Option<RequestSlot<'_>> {
        let (deadline, mut pause) = (clock::now() + SLOT_TIMEOUT, FIRST_PAUSE);
        while self.taken.borrow().len() >= self.limit {
            if clock::now() >= deadline {
                return None;
            } else if !self.shed_slowest(|phase| phase != Phase::Idle).await {
                clock::sleep(pause).await;
                pause = STALL_TIME.min(pause * 2);
            }
        }
        Some(RequestSlot { slots: self, number: self.taken.borrow_mut().insert(progress.clone()) })
    }

    pub async fn shed_all(&self) {
        let clients = Vec::from_iter(self.taken.borrow().iter().map(|(_, progress)| progress.clone()));
        join_all(clients.iter().map(|progress| progress.shed())).await;
    }

    /// Sheds the client that has been stalled longest, of those in a phase that `among` accepts, and waits
    /// briefly for its request to end. Returns false if none is stalled.
    pub async fn shed_slowest(&self, among: fn(Phase) -> bool) -> bool {
        let slowest = {
            let taken = self.taken.borrow();
            let clients =
                taken.iter().map(|(_, progress)| progress).filter(|progress| among(progress.phase.get()));
            let stalled = clients.filter_map(|progress| {
                Some((progress.stalled_for().filter(|&stalled_for| stalled_for >= STALL_TIME)?, progress))
            });
            stalled.max_by_key(|&(stalled_for, _)| stalled_for).map(|(_, progress)| progress.clone())
        };
        let Some(progress) = slowest else { return false };
        self.shed_count.update(|count| count + 1);
        progress.shed().await;
        true
    }
}
