//! A core's threads for the system calls that block and that no ring can make for it.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle};

use async_task::Runnable;

use crate::runtime::task::spawn_with_result;

/// Without a ring, this is how many transfers a core can have in flight.
const MOST_THREADS: usize = 32;

thread_local! {
    static CURRENT: RefCell<Option<Rc<Helpers>>> = const { RefCell::new(None) };
}

/// Sets or clears this thread's blocking pool.
pub fn set_current(pool: Option<Rc<Helpers>>) {
    CURRENT.set(pool);
}

fn with_pool<T>(action: impl FnOnce(&Helpers) -> T) -> T {
    CURRENT.with_borrow(|pool| action(pool.as_ref().expect("this thread runs an executor")))
}

/// Threads start when they are first needed, on the CPU of their core.
pub struct Helpers {
    jobs: RefCell<Option<mpsc::Sender<Runnable>>>,
    queue: Arc<Mutex<mpsc::Receiver<Runnable>>>,
    threads: RefCell<Vec<JoinHandle<()>>>,
    unfinished: Cell<usize>,
}

impl Helpers {
    pub fn new() -> Self {
        let (jobs, queue) = mpsc::channel();
        let (jobs, queue) = (RefCell::new(Some(jobs)), Arc::new(Mutex::new(queue)));
        Self { jobs, queue, threads: RefCell::default(), unfinished: Cell::new(0) }
    }

    fn give(&self, job: Runnable) -> io::Result<()> {
        let mut threads = self.threads.borrow_mut();
        if self.unfinished.get() >= threads.len() && threads.len() < MOST_THREADS {
            let queue = self.queue.clone();
            let jobs = std::iter::from_fn(move || queue.lock().ok()?.recv().ok());
            match thread::Builder::new().name("io-helper".into()).spawn(|| jobs.for_each(|job| _ = job.run()))
            {
                Ok(thread) => threads.push(thread),
                Err(error) if threads.is_empty() => return Err(error),
                Err(_) => {}
            }
        }
        self.jobs.borrow().as_ref().and_then(|jobs| jobs.send(job).ok()).expect("the helpers are at work");
        self.unfinished.update(|count| count + 1);
        Ok(())
    }

    /// Waits for every job that has been given.
    pub fn dismiss(&self) {
        self.jobs.take();
        self.threads.take().into_iter().for_each(|thread| _ = thread.join());
    }
}

/// Runs `job` on a helper. `kept` lives until the job has ended, also if this future is dropped.
pub async fn run_blocking<T: Send + 'static>(
    kept: impl Sized + 'static,
    job: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    // It ends at its first poll, so it is never scheduled.
    let (runnable, task) = async_task::spawn(async { job() }, drop::<Runnable>);
    with_pool(|pool| pool.give(runnable))?;
    // A task is dropped only with its executor, which dismisses the helpers first.
    spawn_with_result(async move {
        let result = task.await;
        drop(kept);
        with_pool(|pool| pool.unfinished.update(|count| count - 1));
        result
    })
    .await
}
