//! Clients that keep writing and reading while a test does something else to the node.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, JoinHandle};

use super::content::{KIB, content};
use super::dataset::Dataset;
use super::node::Node;
use super::s3::{Client, Request};
use super::wait::eventually;

const CLIENTS: usize = 8;
/// Each client overwrites one key of each size in turn. The sizes cover the ways of storing a body.
const SIZES: [usize; 6] = [100, 4 * KIB, 5 * KIB, 20 * KIB, 100 * KIB, 1100 * KIB];

#[derive(Default)]
struct Shared {
    should_stop: AtomicBool,
    writes: AtomicUsize,
}

/// Every request must succeed at its first attempt, and every read must return the last write.
pub struct Load {
    shared: Arc<Shared>,
    clients: Vec<JoinHandle<Dataset>>,
}

fn run_client(client: Client, number: usize, shared: &Shared) -> Dataset {
    let (mut connection, mut written) = (client.connect(), Dataset::default());
    for size in SIZES.into_iter().cycle().take_while(|_| !shared.should_stop.load(SeqCst)) {
        let key = format!("load-{number}-{size}");
        if let Some(body) = written.0.get(&key) {
            connection.send(Request::get(&key)).expect_body(body);
        }
        let body = content(fastrand::u64(..), size);
        connection.send(Request::put(&key, &body)).expect(200);
        written.0.insert(key, body);
        shared.writes.fetch_add(1, SeqCst);
    }
    written
}

impl Load {
    pub fn start(node: &Node) -> Self {
        let (client, shared) = (**node, Arc::new(Shared::default()));
        let spawn = |number| {
            let shared = shared.clone();
            thread::spawn(move || run_client(client, number, &shared))
        };
        let load = Self { clients: (0..CLIENTS).map(spawn).collect(), shared };
        load.expect_progress();
        load
    }

    /// Waits until the clients have made a hundred more writes.
    #[track_caller]
    pub fn expect_progress(&self) {
        let before = self.shared.writes.load(SeqCst);
        eventually("the clients make progress", || {
            assert!(!self.clients.iter().any(JoinHandle::is_finished), "a request has failed");
            self.shared.writes.load(SeqCst) >= before + 100
        });
    }

    /// Waits for the requests in progress, and returns what the clients have stored.
    pub fn stop(mut self) -> Dataset {
        self.shared.should_stop.store(true, SeqCst);
        Dataset(self.clients.drain(..).flat_map(|client| client.join().unwrap().0).collect())
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.shared.should_stop.store(true, SeqCst);
    }
}
