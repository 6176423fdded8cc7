//! A core's pool of threads for blocking system calls: those that io_uring lacks, and all file I/O if the
//! core has no ring.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use async_task::Runnable;

use crate::runtime::task::spawn_with_result;

/// The size limit of one pool. It is several times what the transfers of one drive may take, so that a hung
/// drive leaves threads for the others.
const MAX_THREADS: usize = 256;

thread_local! {
    static CURRENT: RefCell<Option<Rc<BlockingPool>>> = const { RefCell::new(None) };
}

/// Sets or clears this thread's blocking pool.
pub fn set_current(pool: Option<Rc<BlockingPool>>) {
    CURRENT.set(pool);
}

fn with_pool<T>(action: impl FnOnce(&BlockingPool) -> T) -> T {
    CURRENT.with_borrow(|pool| action(pool.as_ref().expect("this thread runs an executor")))
}

/// The pool starts a thread whenever a job finds none idle. Its threads inherit the CPU affinity of their
/// core.
pub struct BlockingPool {
    /// `None` once the pool has been shut down.
    sender: RefCell<Option<mpsc::Sender<Runnable>>>,
    receiver: Arc<Mutex<mpsc::Receiver<Runnable>>>,
    threads: RefCell<Vec<JoinHandle<()>>>,
    /// How many jobs are queued or running.
    unfinished: Cell<usize>,
    /// Whether some job was still running when the pool had been shut down.
    has_stuck_jobs: Cell<bool>,
}

impl BlockingPool {
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::channel();
        let (sender, receiver) = (RefCell::new(Some(sender)), Arc::new(Mutex::new(receiver)));
        let (threads, unfinished, has_stuck_jobs) = Default::default();
        Self { sender, receiver, threads, unfinished, has_stuck_jobs }
    }

    fn submit(&self, job: Runnable) -> io::Result<()> {
        let mut threads = self.threads.borrow_mut();
        if self.unfinished.get() >= threads.len() && threads.len() < MAX_THREADS {
            let receiver = self.receiver.clone();
            let jobs = std::iter::from_fn(move || receiver.lock().ok()?.recv().ok());
            match thread::Builder::new().name("io-helper".into()).spawn(|| jobs.for_each(|job| _ = job.run()))
            {
                Ok(thread) => threads.push(thread),
                Err(error) if threads.is_empty() => return Err(error),
                Err(_) => {}
            }
        }
        self.sender
            .borrow()
            .as_ref()
            .and_then(|sender| sender.send(job).ok())
            .expect("the pool has not been shut down");
        self.unfinished.update(|count| count + 1);
        Ok(())
    }

    /// Waits until `deadline` for every job that has been submitted, and ends the threads.
    pub fn shut_down(&self, deadline: Instant) {
        self.sender.take();
        let threads = self.threads.take();
        while !threads.iter().all(JoinHandle::is_finished) {
            if Instant::now() >= deadline {
                return self.has_stuck_jobs.set(true);
            }
            thread::sleep(Duration::from_micros(200));
        }
    }
}

/// What a job points into. It is leaked if it would be dropped while the job may still be running.
struct KeepAlive<T>(Option<T>);

impl<T> Drop for KeepAlive<T> {
    fn drop(&mut self) {
        if with_pool(|pool| pool.has_stuck_jobs.get()) {
            std::mem::forget(self.0.take());
        }
    }
}

/// Runs `job` on a thread of the blocking pool. `keep_alive` is not dropped until the job has ended, even if
/// this future is: pass the buffer that the job points into, or `()`.
pub async fn run_blocking<T: Send + 'static>(
    keep_alive: impl Sized + 'static,
    job: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    // The job ends at its first poll and is never woken, so the scheduling function is never called.
    let (runnable, task) = async_task::spawn(async { job() }, drop::<Runnable>);
    with_pool(|pool| pool.submit(runnable))?;
    // A separate task owns `keep_alive`. It is dropped only with its executor, which shuts the pool down
    // first.
    let keep_alive = KeepAlive(Some(keep_alive));
    spawn_with_result(async move {
        let result = task.await;
        drop(keep_alive);
        with_pool(|pool| pool.unfinished.update(|count| count - 1));
        result
    })
    .await
}
