//! A number of bytes that the tasks of one core share. A task reserves the bytes before it allocates them.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

/// A semaphore whose permits have sizes. Waiters are served in order of arrival, and may be dropped at any
/// time. A reservation larger than the whole pool is granted when it is the only one.
pub struct MemoryPool(Rc<State>);

struct State {
    capacity: usize,
    used: Cell<usize>,
    /// By position in the queue. A waiter has no waker until it is first polled.
    waiters: RefCell<BTreeMap<i64, Option<Waker>>>,
    /// How many positions have been given out. A negative one is ahead of all earlier ones.
    positions: Cell<i64>,
}

impl State {
    /// Whether a reservation of `held` bytes may grow to `wanted`.
    fn fits(&self, held: usize, wanted: usize) -> bool {
        let others = self.used.get() - held;
        others == 0 || others + wanted <= self.capacity
    }

    fn next_position(&self) -> i64 {
        self.positions.update(|count| count + 1);
        self.positions.get()
    }

    fn wake_first(&self) {
        if let Some((_, Some(waker))) = self.waiters.borrow().first_key_value() {
            waker.wake_by_ref();
        }
    }

    fn take(self: &Rc<Self>, bytes: usize) -> Option<Reservation> {
        self.fits(0, bytes).then(|| {
            self.used.update(|used| used + bytes);
            Reservation { pool: self.clone(), bytes }
        })
    }
}

impl MemoryPool {
    pub fn new(capacity: usize) -> Self {
        Self(Rc::new(State {
            capacity,
            used: Cell::new(0),
            waiters: RefCell::default(),
            positions: Cell::new(0),
        }))
    }

    /// Fails if the bytes aren't free, or if another task is waiting.
    pub fn try_reserve(&self, bytes: usize) -> Option<Reservation> {
        if self.0.waiters.borrow().is_empty() { self.0.take(bytes) } else { None }
    }

    pub async fn reserve(&self, bytes: usize) -> Reservation {
        match self.try_reserve(bytes) {
            Some(reservation) => reservation,
            None => self.enqueue(bytes).await,
        }
    }

    /// Joins the end of the queue.
    pub fn enqueue(&self, bytes: usize) -> Waiter {
        let position = self.0.next_position();
        self.0.waiters.borrow_mut().insert(position, None);
        Waiter { pool: self.0.clone(), position, bytes }
    }
}

/// A place in the queue, and the future of its reservation. Dropping it gives the place up.
pub struct Waiter {
    pool: Rc<State>,
    position: i64,
    bytes: usize,
}

impl Waiter {
    pub fn is_last(&self) -> bool {
        self.pool.waiters.borrow().last_key_value().is_some_and(|(&last, _)| last == self.position)
    }

    /// Overtakes all other waiters. The waiter must then be polled again.
    pub fn move_to_front(&mut self) {
        let mut waiters = self.pool.waiters.borrow_mut();
        waiters.remove(&self.position);
        self.position = -self.pool.next_position();
        waiters.insert(self.position, None);
    }
}

impl Future for Waiter {
    type Output = Reservation;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Reservation> {
        let mut waiters = self.pool.waiters.borrow_mut();
        let is_first = waiters.first_key_value().is_some_and(|(&first, _)| first == self.position);
        if is_first && let Some(reservation) = self.pool.take(self.bytes) {
            return Poll::Ready(reservation);
        }
        waiters.insert(self.position, Some(context.waker().clone()));
        Poll::Pending
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        self.pool.waiters.borrow_mut().remove(&self.position);
        self.pool.wake_first();
    }
}

/// Returns its bytes to the pool when it is dropped.
pub struct Reservation {
    pool: Rc<State>,
    bytes: usize,
}

impl Reservation {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Shrinks, or grows if the bytes are free. It never waits, since two tasks that each waited for more
    /// could wait for each other.
    pub fn try_resize(&mut self, bytes: usize) -> bool {
        if bytes > self.bytes && !self.pool.fits(self.bytes, bytes) {
            return false;
        }
        self.pool.used.update(|used| used - self.bytes + bytes);
        self.bytes = bytes;
        self.pool.wake_first();
        true
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.try_resize(0);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_small_waiter_stays_behind_a_large_one_until_that_leaves() {
        let pool = MemoryPool::new(10);
        let _held = pool.try_reserve(6).unwrap();
        let (mut large, mut small) = (pool.enqueue(5), pool.enqueue(4));
        assert!((&mut large).now_or_never().is_none() && (&mut small).now_or_never().is_none());
        assert!(pool.try_reserve(1).is_none());
        drop(large);
        assert_eq!(small.now_or_never().unwrap().bytes(), 4);
    }

    #[test]
    fn only_a_lone_reservation_may_exceed_the_pool() {
        let pool = MemoryPool::new(10);
        let (mut first, second) = (pool.try_reserve(4).unwrap(), pool.try_reserve(4).unwrap());
        assert!(first.try_resize(6) && !first.try_resize(7));
        drop(second);
        assert!(first.try_resize(50) && pool.try_reserve(1).is_none());
        drop(first);
        assert!(pool.try_reserve(50).is_some());
    }

    #[test]
    fn the_last_waiter_can_overtake_the_others() {
        let pool = MemoryPool::new(10);
        let (mut first, mut last) = (pool.enqueue(10), pool.enqueue(10));
        assert!(last.is_last() && !first.is_last());
        last.move_to_front();
        assert!((&mut first).now_or_never().is_none() && last.now_or_never().is_some());
    }
}
