//! Bounds the memory of one core's connections, and keeps stalled clients from holding all of it.
//!
//! A connection needs a *request slot* to have buffers, and gives its slot up when it is idle. When slots or
//! the memory for transfers run short, the client that has kept the node waiting longest is *shed*: its
//! request is ended and its connection is closed.

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::{Either, select};
use slab::Slab;

use crate::runtime::clock::{self, Instant};
use crate::runtime::{Reservation, Signal, Socket, join_all};

/// A client is stalled once the node has waited this long for it to move [`MIN_PROGRESS_BYTES`].
pub(super) const STALL_TIME: Duration = Duration::from_millis(250);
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

/// What a request reserves memory for. Each use has its own pool, since a request keeps the memory of its head
/// while it waits for that of its documents.
#[derive(Clone, Copy)]
pub(super) enum MemoryUse {
    Head,
    Documents,
}

/// Tracks how long one connection's client keeps the node waiting, and what shedding it would free.
pub(super) struct ClientProgress {
    pub socket: Socket,
    /// The request's memory beyond its slot, by [`MemoryUse`].
    reservations: [RefCell<Option<Reservation>>; 2],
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
        let (reservations, phase, waiting, waited, moved, is_shed, slot_released) = Default::default();
        Rc::new(Self { socket, reservations, phase, waiting, waited, moved, is_shed, slot_released })
    }

    pub fn reservation(&self, memory_use: MemoryUse) -> &RefCell<Option<Reservation>> {
        &self.reservations[memory_use as usize]
    }

    pub fn reserved(&self, memory_use: MemoryUse) -> usize {
        self.reservation(memory_use).borrow().as_ref().map_or(0, Reservation::bytes)
    }

    pub fn release_memory(&self) {
        self.reservations.iter().for_each(|reservation| drop(reservation.take()));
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
    /// How many of those requests are waiting for memory. They hold little, so they don't count against the
    /// limit. Otherwise a burst of listings would keep out every small request.
    queued: Cell<usize>,
    pub shed_count: Cell<u64>,
}

/// A place among the requests that wait for memory. Dropping it frees the place.
pub(super) struct QueuePlace<'a>(&'a RequestSlots);

impl Drop for QueuePlace<'_> {
    fn drop(&mut self) {
        self.0.queued.update(|count| count - 1);
    }
}

/// A connection's right to have buffers. Dropping it frees the slot.
pub(super) struct RequestSlot<'a> {
    slots: &'a RequestSlots,
    number: usize,
}

impl Drop for RequestSlot<'_> {
    fn drop(&mut self) {
        let progress = self.slots.taken.borrow_mut().remove(self.number);
        progress.release_memory();
        progress.enter(Phase::Idle);
        progress.slot_released.notify();
    }
}

impl RequestSlots {
    pub fn new(limit: usize) -> Self {
        Self { limit, taken: RefCell::default(), queued: Cell::new(0), shed_count: Cell::new(0) }
    }

    /// Whether over half of the slots are taken. A connection then gives its slot up between requests.
    pub fn are_scarce(&self) -> bool {
        self.taken.borrow().len() > self.limit / 2
    }

    /// Returns `None` if the queue is full. It is a quarter longer than there are slots.
    pub fn enter_queue(&self) -> Option<QueuePlace<'_>> {
        (self.queued.get() < self.limit + self.limit / 4).then(|| {
            self.queued.update(|count| count + 1);
            QueuePlace(self)
        })
    }

    fn are_all_taken(&self) -> bool {
        self.taken.borrow().len() >= self.limit + self.queued.get()
    }

    /// Takes a slot, and sheds a stalled client for it if none is free. Returns `None` after `SLOT_TIMEOUT`, or
    /// as soon as a client that has to wait leaves.
    pub async fn take(&self, progress: &Rc<ClientProgress>) -> Option<RequestSlot<'_>> {
        if self.are_all_taken() && !Box::pin(self.wait_for_slot(progress)).await {
            return None;
        }
        Some(RequestSlot { slots: self, number: self.taken.borrow_mut().insert(progress.clone()) })
    }

    async fn wait_for_slot(&self, progress: &ClientProgress) -> bool {
        let (deadline, mut pause) = (clock::now() + SLOT_TIMEOUT, FIRST_PAUSE);
        let mut client_finished = pin!(progress.socket.peer_finished());
        while self.are_all_taken() {
            if clock::now() >= deadline {
                return false;
            } else if !self.shed_slowest(|phase| phase != Phase::Idle).await {
                if let Either::Left(_) = select(&mut client_finished, pin!(clock::sleep(pause))).await {
                    return false;
                }
                pause = STALL_TIME.min(pause * 2);
            }
        }
        true
    }

    pub async fn shed_all(&self) {
        let clients = Vec::from_iter(self.taken.borrow().iter().map(|(_, progress)| progress.clone()));
        join_all(clients.iter().map(|progress| progress.shed())).await;
    }

    /// Sheds the client that has been stalled longest, of those in a phase that `among` accepts, and waits
    /// briefly for its request to end. Returns false if none is stalled.
    pub async fn shed_slowest(&self, among: fn(Phase) -> bool) -> bool {
        let Some(client) = self.slowest(STALL_TIME, |client| among(client.phase.get())) else { return false };
        self.shed(&client).await;
        true
    }

    /// The client that has been stalled longest, of those that `among` accepts, if that is at least `min_stall`.
    pub fn slowest(
        &self,
        min_stall: Duration,
        among: impl Fn(&ClientProgress) -> bool,
    ) -> Option<Rc<ClientProgress>> {
        let taken = self.taken.borrow();
        let clients = taken.iter().map(|(_, client)| client).filter(|client| among(client));
        let stalled = clients
            .filter_map(|client| Some((client.stalled_for().filter(|&stall| stall >= min_stall)?, client)));
        stalled.max_by_key(|&(stall, _)| stall).map(|(_, client)| client.clone())
    }

    pub async fn shed(&self, client: &ClientProgress) {
        self.shed_count.update(|count| count + 1);
        client.shed().await;
    }
}
