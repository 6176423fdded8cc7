//! The thread that writes the audit log, and the bounded queue that leads to it.

use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::thread::{self, Thread};
use std::time::{Duration, SystemTime};

use crossbeam_queue::SegQueue;
use serde_json::json;

use super::entry::{Entry, Via};
use super::file::LogFile;
use crate::runtime::clock::UnixMillis;

/// How long a stop waits for the last lines. A log that blocks, such as a full pipe, must not keep the node
/// from stopping.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Batch {
    pub bytes: Vec<u8>,
    pub lines: u64,
}

#[derive(Default)]
struct Queue {
    batches: SegQueue<Batch>,
    /// The memory that the queued batches take.
    bytes: AtomicUsize,
    max_bytes: usize,
    /// Lines written since the start.
    written: AtomicU64,
    /// Lines lost since the start, to a full queue or a failed write.
    dropped: AtomicU64,
    is_closed: AtomicBool,
}

/// The sending end of the writer's queue. Each core has a clone.
#[derive(Clone)]
pub struct Sender {
    queue: Arc<Queue>,
    writer: Thread,
}

impl Sender {
    pub fn written_lines(&self) -> u64 {
        self.queue.written.load(Relaxed)
    }

    pub fn dropped_lines(&self) -> u64 {
        self.queue.dropped.load(Relaxed)
    }

    /// Queues the batch, or drops it if the queue is full.
    pub(super) fn send(&self, batch: Batch) {
        let (queue, len) = (&self.queue, batch.bytes.capacity());
        // One batch may take the queue past its limit, so that no line is too long ever to be written.
        if queue
            .bytes
            .fetch_update(SeqCst, SeqCst, |bytes| (bytes < queue.max_bytes).then_some(bytes + len))
            .is_ok()
        {
            queue.batches.push(batch);
        } else {
            queue.dropped.fetch_add(batch.lines, Relaxed);
        }
        self.writer.unpark();
    }
}

/// Owns the writer thread. Dropping this waits until the queued lines are written and flushed, for at most
/// `SHUTDOWN_TIMEOUT`.
pub struct Writer {
    sender: Sender,
    ended: mpsc::Receiver<()>,
}

impl Writer {
    /// Starts the thread. About `max_bytes` of lines may wait in its queue.
    pub fn start(file: LogFile, max_bytes: usize) -> io::Result<Self> {
        let (queue, (end, ended)) = (Arc::new(Queue { max_bytes, ..Queue::default() }), mpsc::channel());
        let shared = queue.clone();
        let thread = thread::Builder::new().name("audit".into()).spawn(move || {
            shared.write_to(file);
            drop(end);
        })?;
        Ok(Self { sender: Sender { queue, writer: thread.thread().clone() }, ended })
    }

    pub fn sender(&self) -> Sender {
        self.sender.clone()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.sender.queue.is_closed.store(true, SeqCst);
        self.sender.writer.unpark();
        if self.ended.recv_timeout(SHUTDOWN_TIMEOUT) == Err(mpsc::RecvTimeoutError::Timeout) {
            tracing::error!("timed out writing the audit log's last lines");
        }
    }
}

impl Queue {
    fn write_to(&self, mut file: LogFile) {
        let (mut reported, mut is_failing) = (0, false);
        loop {
            let is_last = self.is_closed.load(SeqCst);
            while let Some(Batch { bytes, lines }) = self.batches.pop() {
                let mut rest = &bytes[..];
                let result = file.append(&mut rest);
                let dropped = memchr::memchr_iter(b'\n', rest).count() as u64;
                self.written.fetch_add(lines - dropped, Relaxed);
                self.dropped.fetch_add(dropped, Relaxed);
                self.bytes.fetch_sub(bytes.capacity(), SeqCst);
                if let (false, Err(error)) = (std::mem::replace(&mut is_failing, result.is_err()), result) {
                    tracing::error!("cannot write the audit log, so its lines are dropped: {error}");
                }
                self.report_dropped(&mut file, &mut reported);
            }
            if is_last {
                self.report_dropped(&mut file, &mut reported);
                return file
                    .sync()
                    .unwrap_or_else(|error| tracing::error!("cannot flush the audit log: {error}"));
            }
            thread::park();
        }
    }

    /// Writes a line that says how many lines were dropped since `reported`. The gap is marked in the log
    /// itself because the log's reader may never see the metrics.
    fn report_dropped(&self, file: &mut LogFile, reported: &mut u64) {
        let dropped = self.dropped.load(Relaxed);
        if dropped > *reported {
            let details = json!({"lines": dropped - *reported});
            let entry = Entry { via: Via::Node, operation: "dropped", details, ..Entry::default() };
            let (now, mut line) = (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), Vec::new());
            entry.write(UnixMillis(now.as_millis() as u64), &mut line);
            if file.append(&mut &line[..]).is_ok() {
                *reported = dropped;
            }
        }
    }
}
