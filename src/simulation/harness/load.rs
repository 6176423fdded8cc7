//! A steady load of requests, which measures how long they take.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use super::client::{BUCKETS, Client};
use super::node::RunningNode;
use crate::runtime::{clock, join_all, oneshot, spawn_with_result};
use crate::schema::ObjectName;

const CLIENTS: usize = 4;
/// How long a client waits between its requests. Without a pause, a simulated minute would take too long.
const PAUSE: Duration = Duration::from_millis(25);

#[derive(Default)]
struct Counts {
    requests: Cell<u64>,
    longest_wait: Cell<Duration>,
    is_stopping: Cell<bool>,
}

/// Clients that write and read objects of all sizes until they are stopped. The model checks every answer.
pub struct Load {
    counts: Rc<Counts>,
    clients: Vec<oneshot::Receiver<()>>,
}

async fn run_client(mut client: Client, counts: Rc<Counts>) {
    let bucket = client.catalog.snapshot().bucket(BUCKETS[0]).expect("it has been created").id;
    while !counts.is_stopping.get() {
        let (name, began) =
            (ObjectName { bucket, key: format!("load {}", client.random.u8(..24)) }, clock::now());
        if client.random.bool() {
            let size =
                if client.random.u8(..8) == 0 { client.random_size() } else { client.random.usize(..9000) };
            client.put(name, size).await;
        } else {
            client.read(name, true).await;
        }
        counts.requests.update(|count| count + 1);
        counts.longest_wait.update(|longest| longest.max(clock::now().since(began)));
        clock::sleep(PAUSE).await;
    }
}

impl Load {
    pub async fn start(node: &mut RunningNode) -> Self {
        node.client().create_buckets().await;
        let counts = Rc::<Counts>::default();
        let clients =
            (0..CLIENTS).map(|_| spawn_with_result(run_client(node.client(), counts.clone()))).collect();
        Self { counts, clients }
    }

    /// Waits for that many seconds, and returns the requests that ended in each, on average.
    pub async fn rate_over(&self, seconds: u64) -> u64 {
        let before = self.counts.requests.get();
        clock::sleep(Duration::from_secs(seconds)).await;
        (self.counts.requests.get() - before) / seconds
    }

    /// Waits for the requests in progress, and returns the longest that any request has taken.
    pub async fn stop(self) -> Duration {
        self.counts.is_stopping.set(true);
        join_all(self.clients).await;
        self.counts.longest_wait.get()
    }
}
