//! A core's threads for the system calls that block and that no ring can make for it.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle};

use async_task::Runnable;

use crate::runtime::task::spawn_with_result;

/// Without a ring, this is how many transfers a core can have in flight.
const MAX_THREADS: usize = 32;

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

/// Threads start when they are first needed, on the CPU of their core.
pub struct BlockingPool {
    sender: RefCell<Option<mpsc::Sender<Runnable>>>,
    receiver: Arc<Mutex<mpsc::Receiver<Runnable>>>,
    threads: RefCell<Vec<JoinHandle<()>>>,
    unfinished: Cell<usize>,
}

impl BlockingPool {
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::channel();
        let (sender, receiver) = (RefCell::new(Some(sender)), Arc::new(Mutex::new(receiver)));
        Self { sender, receiver, threads: RefCell::default(), unfinished: Cell::new(0) }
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

    /// Waits for every job that has been given.
    pub fn shut_down(&self) {
        self.sender.take();
        self.threads.take().into_iter().for_each(|thread| _ = thread.join());
    }
}

/// Runs `job` on a helper. `kept` lives until the job has ended, also if this future is dropped.
pub async fn run_blocking<T: Send + 'static>(
    keep_alive: impl Sized + 'static,
    job: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    // It ends at its first poll, so it is never scheduled.
    let (runnable, task) = async_task::spawn(async { job() }, drop::<Runnable>);
    with_pool(|pool| pool.submit(runnable))?;
    // A task is dropped only with its executor, which dismisses the helpers first.
    spawn_with_result(async move {
        let result = task.await;
        drop(keep_alive);
        with_pool(|pool| pool.unfinished.update(|count| count - 1));
        result
    })
    .await
}
