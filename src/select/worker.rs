//! Runs a query on a low-priority thread, on the CPU of the core that starts it.
//!
//! The thread sends the core one message at a time and waits for the reply, so nothing queues up between the
//! two.

use std::future::poll_fn;
use std::io;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, mpsc};
use std::task::Poll;

use atomic_waker::AtomicWaker;
use crossbeam_queue::ArrayQueue;

use super::session::{QueryIo, Session};
use super::{Code, Error, Request, Result, Stats, execute};
use crate::runtime::spawn_low_priority_thread;

pub const THREAD_NAME: &str = "select";
/// The memory that the caller must set aside before it starts a query. It covers the buffers for the longest
/// input record and the longest output record.
pub const BASE_MEMORY: usize = 3 << 20;
/// The thread's stack, which is ample for the most deeply nested expression. Only the pages that are touched
/// take memory.
pub(super) const STACK_BYTES: usize = 16 << 20;

/// A message from the query's thread. After any but `Finished`, the thread waits for [`Worker::reply`].
pub enum WorkerMessage {
    /// Asks for a range of the object. The reply is this buffer, with at least the range's first byte
    /// appended.
    Read(Range<u64>, Vec<u8>),
    /// Asks for this many more bytes of memory. The reply is empty.
    ReserveMemory(usize),
    /// A batch of whole records for the client. The reply is empty.
    SendRecords(Vec<u8>),
    Finished(Result<()>),
}

/// Holds the one message that is on its way from the query's thread to the core.
struct MessageSlot {
    message: ArrayQueue<WorkerMessage>,
    core_waker: AtomicWaker,
}

impl MessageSlot {
    fn put(&self, message: WorkerMessage) {
        // This replaces an unread message only if the query has been cancelled.
        self.message.force_push(message);
        self.core_waker.wake();
    }
}

/// The thread's end of a running query.
struct CoreIo {
    slot: Arc<MessageSlot>,
    /// The mutex only makes this type `Sync`: no thread but the query's locks it.
    replies: Mutex<mpsc::Receiver<Vec<u8>>>,
}

impl CoreIo {
    fn call(&self, message: WorkerMessage) -> Result<Vec<u8>> {
        self.slot.put(message);
        self.replies.lock().ok().and_then(|replies| replies.recv().ok()).ok_or_else(Error::cancelled)
    }
}

impl QueryIo for CoreIo {
    fn read(&self, range: Range<u64>, buffer: Vec<u8>) -> Result<Vec<u8>> {
        self.call(WorkerMessage::Read(range, buffer))
    }

    fn request_memory(&self, bytes: usize) -> Result<()> {
        self.call(WorkerMessage::ReserveMemory(bytes)).map(drop)
    }

    fn send(&self, records: Vec<u8>) -> Result<()> {
        self.call(WorkerMessage::SendRecords(records)).map(drop)
    }
}

/// The core's end of a running query. Dropping it cancels the query.
pub struct Worker {
    slot: Arc<MessageSlot>,
    replies: Option<mpsc::Sender<Vec<u8>>>,
    session: Arc<Session>,
}

impl Worker {
    /// Starts the query's thread.
    pub fn start(request: Request, object_size: u64) -> io::Result<Self> {
        let (slot, (replies, receiver)) = (
            Arc::new(MessageSlot { message: ArrayQueue::new(1), core_waker: AtomicWaker::new() }),
            mpsc::channel(),
        );
        let session = Session::new(CoreIo { slot: slot.clone(), replies: Mutex::new(receiver) }, object_size);
        let worker = Self { slot: slot.clone(), replies: Some(replies), session: session.clone() };
        spawn_low_priority_thread(
            std::thread::Builder::new().name(THREAD_NAME.into()).stack_size(STACK_BYTES),
            move || {
                let result = catch_unwind(AssertUnwindSafe(|| execute::run(&request, &session)));
                let failed =
                    |_| Err(Code::InternalError.because("The query has failed. The node's log says where"));
                slot.put(WorkerMessage::Finished(result.unwrap_or_else(failed)));
            },
        )?;
        Ok(worker)
    }

    pub async fn next_message(&self) -> WorkerMessage {
        poll_fn(|context| {
            self.slot.core_waker.register(context.waker());
            self.slot.message.pop().map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    pub fn reply(&self, bytes: Vec<u8>) {
        // This can't fail, since the thread is waiting for the reply.
        let _ = self.replies.as_ref().map(|replies| replies.send(bytes));
    }

    pub fn stats(&self) -> Stats {
        self.session.stats()
    }

    /// Cancels the query, and waits until its thread has freed its memory. The query must not have sent
    /// `Finished` yet.
    pub async fn stop(&mut self) {
        self.session.cancel();
        self.replies = None;
        while !matches!(self.next_message().await, WorkerMessage::Finished(_)) {}
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.session.cancel();
    }
}
