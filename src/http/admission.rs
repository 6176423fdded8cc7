//! Admits a request to the memory that it needs beyond its slot.
//!
//! A request reserves the memory before it allocates it, and waits its turn if too little is free. It keeps
//! the reservation until its response has been sent. The wait ends early if the client leaves.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::{Either, select};

use super::exchange_context::ExchangeContext;
use super::request_slots::{ClientProgress, MemoryUse, STALL_TIME};
use crate::runtime::{Reservation, clock};

/// A request's slot covers this much of each use, so a small request reserves nothing and never waits.
pub(super) const COVERED_BY_SLOT: usize = 24 << 10;
/// A client that holds memory for which another waits is shed once it has been stalled for this long. It is
/// longer than for a slot, because a burst of listings keeps its own clients too busy to read at once.
const MAX_STALL_WITH_MEMORY: Duration = Duration::from_secs(2);

/// The memory was not free in time, too many requests were waiting for it, or the client has left.
#[derive(Debug)]
pub struct Overloaded;

/// A handler's way to reserve memory for its request, and to notice that its client has left.
#[derive(Clone)]
pub struct Admission<'a> {
    pub(super) context: &'a ExchangeContext,
    pub(super) client: Rc<ClientProgress>,
}

impl Admission<'_> {
    /// Sets the memory that the request has for its documents: a body that it parses, and its response.
    ///
    /// It waits only if the request has none yet, since two requests that each waited for more could wait for
    /// each other.
    pub async fn reserve(&self, bytes: usize) -> Result<(), Overloaded> {
        self.reserve_for(MemoryUse::Documents, bytes).await
    }

    /// Like [`Self::reserve`], without waiting. Lowering a reservation always succeeds.
    pub fn try_reserve(&self, bytes: usize) -> Result<(), Overloaded> {
        self.try_reserve_for(MemoryUse::Documents, bytes)
    }

    /// The memory that the request has for its documents.
    pub fn reserved(&self) -> usize {
        COVERED_BY_SLOT + self.client.reserved(MemoryUse::Documents)
    }

    /// Lowers the reservation to `bytes`, if it is larger.
    pub fn release_all_but(&self, bytes: usize) {
        if bytes < self.reserved() {
            self.try_reserve(bytes).expect("a reservation can shrink");
        }
    }

    pub(super) async fn reserve_for(&self, memory_use: MemoryUse, bytes: usize) -> Result<(), Overloaded> {
        if self.try_reserve_for(memory_use, bytes).is_ok() {
            return Ok(());
        } else if self.client.reserved(memory_use) > 0 {
            return Err(Overloaded);
        }
        let reservation = Box::pin(self.wait(self.take_turn(memory_use, bytes - COVERED_BY_SLOT))).await?;
        self.client.reservation(memory_use).replace(Some(reservation));
        Ok(())
    }

    pub(super) fn try_reserve_for(&self, memory_use: MemoryUse, bytes: usize) -> Result<(), Overloaded> {
        let mut held = self.client.reservation(memory_use).borrow_mut();
        match (bytes.saturating_sub(COVERED_BY_SLOT), &mut *held) {
            (0, _) => *held = None,
            (bytes, Some(held)) => held.try_resize(bytes).then_some(()).ok_or(Overloaded)?,
            (bytes, None) => {
                *held = Some(self.context.pool(memory_use).try_reserve(bytes).ok_or(Overloaded)?)
            }
        }
        Ok(())
    }

    /// Waits in the pool's queue. If the memory is held by stalled clients, the newest waiter sheds them and
    /// overtakes the others, which may well be as slow as those.
    async fn take_turn(&self, memory_use: MemoryUse, bytes: usize) -> Reservation {
        let (mut waiter, mut has_overtaken) = (self.context.pool(memory_use).enqueue(bytes), false);
        let holds_memory = |client: &ClientProgress| client.reserved(memory_use) > 0;
        loop {
            if let Some(reservation) = clock::timeout(STALL_TIME, &mut waiter).await {
                return reservation;
            }
            if (has_overtaken || waiter.is_last())
                && let Some(stalled) = self.context.slots.slowest(MAX_STALL_WITH_MEMORY, holds_memory)
            {
                waiter.move_to_front();
                has_overtaken = true;
                self.context.slots.shed(&stalled).await;
            }
        }
    }

    /// Awaits the request's `turn` at something, for at most half of the idle timeout and only while its
    /// client stays. So `turn` must be safe to cancel. Meanwhile another request can use this one's slot.
    ///
    /// A client that has only shut down its sending side can't be told from one that has left.
    pub async fn wait<T>(&self, turn: impl Future<Output = T>) -> Result<T, Overloaded> {
        let _queued = self.context.slots.enter_queue().ok_or(Overloaded)?;
        let turn = clock::timeout(self.context.idle_timeout / 2, turn);
        match select(pin!(turn), pin!(self.client_finished())).await {
            Either::Left((Some(granted), _)) => Ok(granted),
            _ => Err(Overloaded),
        }
    }

    /// Returns once the client has left, or has shut down its sending side and may still want its response.
    pub async fn client_finished(&self) {
        self.client.socket.peer_finished().await;
    }

    /// Returns once the client is certain to have left. That shows only after it has been sent something.
    pub async fn client_left(&self) {
        self.client.socket.broken().await;
    }
}
