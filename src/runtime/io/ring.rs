//! An io_uring, and the operations in flight on it.
//!
//! An operation owns every buffer and descriptor that the kernel may touch for it. If its future is dropped,
//! the ring keeps them until the completion arrives.
#![allow(unsafe_code)]

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use io_uring::cqueue::{self, Entry32};
use io_uring::squeue::Entry128;
use io_uring::types::{Napi, SubmitArgs, Timespec};
use io_uring::{Builder, EnterFlags, IoUring, opcode};
use slab::Slab;

use crate::runtime::buffer::{Arena, SharedBuffer};
use crate::runtime::clock::Instant;
use crate::runtime::threads::affinity;

/// The sizes of the submission and completion queues. The second pair is a fallback for a low `ulimit -l`,
/// which the queues count against.
const QUEUE_SIZES: [(u32, u32); 2] = [(256, 4096), (32, 128)];
/// With [`Tuning::sq_poll`], how long the kernel's thread keeps looking for submissions before it sleeps.
const SQ_IDLE_MILLISECONDS: u32 = 10;
/// Overdue operations are found by walking all operations, so the ring does that at most this often.
const DEADLINE_CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// How many kernel worker threads a ring may have. They are started only as operations block. The default is
/// four for each CPU, and the writes to one hung drive could hold all of those, so that no other drive could
/// be flushed.
const MAX_WORKERS: u32 = 2048;
/// The `user_data` of a cancellation, whose own completion means nothing.
const CANCELLATION: u64 = u64::MAX;

/// NVMe passthrough needs the large entries. Every ring has them, since such a drive may be added at any
/// time.
type Uring = IoUring<Entry128, Entry32>;

/// Options for a core's rings, most of which spend CPU time to lower latency. If the host can't provide one
/// that is set, the core fails to start.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tuning {
    /// Polls drives for completions, on a second ring, instead of waiting for their interrupts.
    pub io_poll: bool,
    /// Has a kernel thread poll the main ring for submissions, which saves system calls.
    pub sq_poll: bool,
    /// The CPU to which the `sq_poll` thread is pinned. With `None` it runs on any.
    pub sq_cpu: Option<usize>,
    /// Sends large registered buffers without copying them into the socket.
    pub zero_copy: bool,
    /// For how many microseconds an idle core polls the network cards' queues.
    pub busy_poll: Option<u32>,
}

pub struct Ring {
    uring: RefCell<Uring>,
    operations: RefCell<Slab<OperationState>>,
    /// How many operations have been submitted and have not completed.
    in_kernel: Cell<usize>,
    /// When [`Self::cancel_overdue`] must next look at the operations.
    next_deadline: Cell<Option<Instant>>,
    zero_copy: bool,
    /// The buffers of zero-copy sends. The network stack reads them until the peer has acknowledged the
    /// bytes.
    zero_copy_buffers: RefCell<Slab<SharedBuffer>>,
}

enum OperationState {
    Awaited {
        waker: Option<Waker>,
        deadline: Option<Instant>,
        user_data: u64,
    },
    /// The kernel's result, which the future has yet to take.
    Completed(i32),
    /// The future was dropped. The ring keeps what the operation owned until the completion arrives.
    Abandoned {
        _owned: Box<dyn Any>,
    },
}

fn with_hint(hint: &'static str) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{error}; {hint}"))
}

impl Ring {
    /// The ring that takes all of a core's I/O, apart from polled transfers.
    pub fn main(tuning: Tuning) -> io::Result<Rc<Self>> {
        let mut builder = Uring::builder();
        match tuning {
            Tuning { sq_poll: false, .. } => builder.setup_defer_taskrun(),
            Tuning { sq_cpu: None, .. } => builder.setup_sqpoll(SQ_IDLE_MILLISECONDS),
            Tuning { sq_cpu: Some(cpu), .. } => {
                builder.setup_sqpoll(SQ_IDLE_MILLISECONDS).setup_sqpoll_cpu(cpu as u32)
            }
        };
        let ring = Self::new(builder, tuning.zero_copy)?;
        if let Some(microseconds) = tuning.busy_poll {
            let mut napi = Napi::new().set_busy_poll_timeout(microseconds);
            let registered = ring.uring.borrow().submitter().register_napi(&mut napi);
            registered
                .map_err(with_hint("busy polling needs Linux 6.9, built with CONFIG_NET_RX_BUSY_POLL"))?;
        }
        Ok(ring)
    }

    /// A ring that polls for completions. It can only read and write, and only on a drive that has poll
    /// queues.
    pub fn polled() -> io::Result<Rc<Self>> {
        let mut builder = Uring::builder();
        builder.setup_iopoll().setup_defer_taskrun();
        Self::new(builder, false)
    }

    fn new(mut builder: Builder<Entry128, Entry32>, zero_copy: bool) -> io::Result<Rc<Self>> {
        builder.setup_submit_all().setup_single_issuer();
        let mut build = |(submissions, completions)| builder.setup_cqsize(completions).build(submissions);
        let uring = build(QUEUE_SIZES[0]).or_else(|_| build(QUEUE_SIZES[1]))?;
        // A seccomp profile may allow `io_uring_setup` but not `io_uring_enter`, so try the latter now.
        //
        // SAFETY: the call is given no argument, and there is nothing to submit.
        unsafe { uring.submitter().enter::<()>(0, 0, 0, None) }?;
        // A failure does little harm: the workers may then run on other CPUs too.
        let _ = affinity::set_ring_worker_affinity(&uring);
        // The second limit is for sockets, and zero leaves it as it is. Only a seccomp profile refuses this.
        let _ = uring.submitter().register_iowq_max_workers(&mut [MAX_WORKERS, 0]);
        Ok(Rc::new(Self {
            uring: RefCell::new(uring),
            operations: RefCell::default(),
            in_kernel: Cell::new(0),
            next_deadline: Cell::new(None),
            zero_copy,
            zero_copy_buffers: RefCell::default(),
        }))
    }

    /// Registers as long a prefix of the arena as `limit` and the kernel allow, and returns its length.
    ///
    /// The prefix is registered in pieces of [`Arena::LARGE`] bytes. For an NVMe command, Linux 6.1 checks
    /// the whole registered buffer against the drive's transfer limits, and not only the part that the
    /// command uses.
    pub fn register(&self, arena: &Arena, limit: usize) -> usize {
        let mut count = arena.size().min(limit) / Arena::LARGE;
        let piece = |number| libc::iovec {
            iov_base: arena.base().wrapping_add(number * Arena::LARGE).cast(),
            iov_len: Arena::LARGE,
        };
        let pieces: Vec<_> = (0..count).map(piece).collect();
        let uring = self.uring.borrow();
        // SAFETY: the pieces are mapped, and the kernel pins their pages. It touches them only for
        // operations that own a `Buffer`, which keeps the arena mapped.
        while count > 0 && unsafe { uring.submitter().register_buffers(&pieces[..count]) }.is_err() {
            count /= 2;
        }
        count * Arena::LARGE
    }

    pub fn is_busy(&self) -> bool {
        self.in_kernel.get() > 0
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.next_deadline.get()
    }

    /// Whether `buffer` may be sent without a copy. Such sends may hold only a quarter of the arena, because
    /// peers that stall could otherwise hold all of it.
    pub fn may_send_zero_copy(&self, buffer: &SharedBuffer) -> bool {
        let is_below_limit =
            |arena: &Arena| self.zero_copy_buffers.borrow().len() < arena.size() / 4 / Arena::LARGE;
        self.zero_copy && buffer.arena().is_some_and(is_below_limit)
    }

    /// Submits the queued operations, waits up to `timeout` for a completion, and wakes the tasks of all that
    /// have completed. With `None` it waits without limit.
    pub fn poll(&self, timeout: Option<Duration>) {
        self.enter(timeout, EnterFlags::empty());
        self.reap();
    }

    /// Waits until `deadline` for every abandoned operation to complete. What the others own is leaked, since
    /// the kernel may still use it. It doesn't wait for the buffers of zero-copy sends: the kernel only reads
    /// their pages, and has pinned them.
    pub fn drain(&self, deadline: std::time::Instant) {
        let abandoned = |(_, state): (_, &OperationState)| matches!(state, OperationState::Abandoned { .. });
        while self.operations.borrow().iter().any(abandoned) {
            match deadline.checked_duration_since(std::time::Instant::now()) {
                Some(left) => self.poll(Some(left)),
                None => return std::mem::forget(self.operations.take()),
            }
        }
    }

    fn enter(&self, timeout: Option<Duration>, mut flags: EnterFlags) {
        let mut uring = self.uring.borrow_mut();
        let queued = uring.submission().len() as u32;
        let min_completions = u32::from(timeout != Some(Duration::ZERO));
        if uring.params().is_setup_sqpoll() {
            flags.set(EnterFlags::SQ_WAKEUP, queued > 0 && uring.submission().need_wakeup());
            if min_completions == 0 && flags.is_empty() && !uring.submission().cq_overflow() {
                return;
            }
        }
        let limit = timeout.filter(|_| min_completions > 0).map(Timespec::from);
        let arguments = match &limit {
            Some(limit) => SubmitArgs::new().timespec(limit),
            None => SubmitArgs::new(),
        };
        flags |= EnterFlags::GETEVENTS | EnterFlags::EXT_ARG;
        // Without this flag, the kernel would count an idle core's time as iowait.
        flags.set(EnterFlags::NO_IOWAIT, uring.params().is_feature_no_iowait());
        // SAFETY: `arguments` is the structure that EXT_ARG calls for, and outlives the call.
        let entered =
            unsafe { uring.submitter().enter(queued, min_completions, flags.bits(), Some(&arguments)) };
        if let Err(error) = entered {
            let transient = [libc::ETIME, libc::EINTR, libc::EBUSY, libc::EAGAIN];
            assert!(
                error.raw_os_error().is_some_and(|code| transient.contains(&code)),
                "io_uring_enter: {error}"
            );
        }
    }

    /// Takes all completions off the queue. A zero-copy send has two: its result, and later a notification
    /// that the kernel is done with its buffer.
    fn reap(&self) {
        let mut released = Vec::new();
        let mut uring = self.uring.borrow_mut();
        let mut operations = self.operations.borrow_mut();
        for completion in uring.completion().filter(|entry| entry.user_data() != CANCELLATION) {
            let (key, buffer_key) = (completion.user_data() as u32 as usize, completion.user_data() >> 32);
            if buffer_key > 0 && !cqueue::more(completion.flags()) {
                self.zero_copy_buffers.borrow_mut().remove(buffer_key as usize - 1);
            }
            if cqueue::notif(completion.flags()) {
                continue;
            }
            self.in_kernel.update(|count| count - 1);
            match std::mem::replace(&mut operations[key], OperationState::Completed(completion.result())) {
                OperationState::Awaited { waker, .. } => waker.into_iter().for_each(Waker::wake),
                abandoned => {
                    operations.remove(key);
                    released.push(abandoned);
                }
            }
        }
    }

    /// Cancels the operations whose deadline has passed. Unless one completes first, it fails with
    /// `TimedOut`.
    pub fn cancel_overdue(&self, now: Instant) {
        if self.next_deadline.get().is_none_or(|due| due > now) {
            return;
        }
        let mut overdue = Vec::new();
        let mut next = None;
        for (_, state) in self.operations.borrow_mut().iter_mut() {
            if let OperationState::Awaited { deadline, user_data, .. } = state {
                if deadline.take_if(|due| *due <= now).is_some() {
                    overdue.push(*user_data);
                }
                next = next.into_iter().chain(*deadline).min();
            }
        }
        self.next_deadline.set(next.map(|due| due.max(now + DEADLINE_CHECK_INTERVAL)));
        overdue.into_iter().for_each(|user_data| self.cancel(user_data));
    }

    /// Asks the kernel to cancel an operation, unless this is a polled ring, which takes no cancellations.
    /// Entries are submitted in order, so this can't hit a later operation that reuses the key.
    fn cancel(&self, user_data: u64) {
        if !self.uring.borrow().params().is_setup_iopoll() {
            let entry = opcode::AsyncCancel::new(user_data).build().user_data(CANCELLATION);
            // SAFETY: a cancellation points at no memory.
            unsafe { self.push(&entry.into()) };
        }
    }

    /// # Safety
    /// All that `entry` points at must stay valid until it completes.
    unsafe fn push(&self, entry: &Entry128) {
        // SAFETY: the caller keeps all that `entry` points at valid until it completes.
        while unsafe { self.uring.borrow_mut().submission().push(entry) }.is_err() {
            self.enter(Some(Duration::ZERO), EnterFlags::SQ_WAIT);
            self.reap();
        }
    }

    /// Queues `entry`, and returns a future for its result. A `zero_copy_buffer` is kept until the
    /// operation's last completion, which may come after the future has ended.
    ///
    /// # Safety
    ///
    /// `entry` may name only descriptors and memory that `owned` or `zero_copy_buffer` keep alive, and that
    /// keep their address when those are moved.
    pub unsafe fn submit<T>(
        self: Rc<Self>,
        entry: impl Into<Entry128>,
        owned: T,
        deadline: Option<Instant>,
        zero_copy_buffer: Option<SharedBuffer>,
    ) -> Operation<T> {
        let buffer_key =
            zero_copy_buffer.map_or(0, |buffer| self.zero_copy_buffers.borrow_mut().insert(buffer) + 1);
        let key = self.operations.borrow().vacant_key();
        // The low half finds the operation. The high half finds its zero-copy buffer, or is zero if it has
        // none.
        let user_data = key as u64 | (buffer_key as u64) << 32;
        self.operations.borrow_mut().insert(OperationState::Awaited { waker: None, deadline, user_data });
        self.next_deadline.set(self.next_deadline.get().into_iter().chain(deadline).min());
        self.in_kernel.update(|count| count + 1);
        // SAFETY: `owned` lives in the operation or, after a drop, in the ring until the completion.
        unsafe { self.push(&entry.into().user_data(user_data)) };
        Operation { ring: self, key, has_deadline: deadline.is_some(), owned: Some(owned) }
    }
}

/// An operation in flight, which owns `T` until it completes.
pub struct Operation<T: 'static> {
    ring: Rc<Ring>,
    key: usize,
    has_deadline: bool,
    owned: Option<T>,
}

impl<T: Unpin> Future for Operation<T> {
    type Output = (io::Result<usize>, T);

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        assert!(this.owned.is_some(), "polled after completion");
        let mut operations = this.ring.operations.borrow_mut();
        if let OperationState::Awaited { waker, .. } = &mut operations[this.key] {
            *waker = Some(context.waker().clone());
            return Poll::Pending;
        }
        let (OperationState::Completed(code), Some(owned)) = (operations.remove(this.key), this.owned.take())
        else {
            unreachable!("only a dropped operation is abandoned");
        };
        let result = match code {
            0.. => Ok(code as usize),
            // A cancelled operation fails with `EINTR`, not `ECANCELED`, if a kernel worker had taken it
            // over.
            _ if this.has_deadline && [libc::ECANCELED, libc::EINTR].contains(&-code) => {
                Err(io::ErrorKind::TimedOut.into())
            }
            _ => Err(io::Error::from_raw_os_error(-code)),
        };
        Poll::Ready((result, owned))
    }
}

impl<T> Drop for Operation<T> {
    fn drop(&mut self) {
        let Some(owned) = self.owned.take() else { return };
        let mut operations = self.ring.operations.borrow_mut();
        if let OperationState::Awaited { user_data, .. } = operations[self.key] {
            operations[self.key] = OperationState::Abandoned { _owned: Box::new(owned) };
            drop(operations);
            self.ring.cancel(user_data);
        } else {
            operations.remove(self.key);
        }
    }
}
