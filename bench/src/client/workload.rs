//! warp's workloads, in a closed loop: a connection sends its next request when the last is answered.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::ValueEnum;

use super::error::WrongAnswer;
use super::{Client, Endpoint, JobStats, Objects, PageQuery, Payload, reactor};
use crate::interrupt;

/// A job gives up after this many errors, so that it doesn't keep calling a dead server until its time is up.
const MAX_ERRORS: u64 = 1000;
const KEYS_PER_DELETE: usize = 1000;
const DELETING_CONNECTIONS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Workload {
    /// Write new objects
    Put,
    /// Read whole objects
    Get,
    /// Read objects' metadata
    Head,
    /// Walk through the objects, 1,000 keys a page
    List,
    /// Delete the objects one by one
    Delete,
    /// 45% GET, 30% HEAD, 15% PUT and 10% DELETE
    Mixed,
}

#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub workload: Workload,
    pub objects: &'a Objects,
    pub connections: usize,
    pub payload: Payload,
    pub max_puts: u64,
}

#[derive(Clone, Copy)]
enum Step {
    Put(u64),
    Get(u64),
    Head(u64),
    Delete(u64),
    List,
}

#[derive(Default)]
struct Progress {
    stats: RefCell<JobStats>,
    puts: Cell<u64>,
}

/// How far one connection has paged through the listing.
struct ListingCursor<'a> {
    query: PageQuery<'a>,
    keys_seen: u64,
}

impl<'a> Job<'a> {
    /// A job that writes objects until there are `count` of them.
    pub fn fill(objects: &'a Objects, count: u64) -> Self {
        let connections = if objects.bodies.chunks() == 1 { 64 } else { 20 };
        let max_puts = count.saturating_sub(objects.count());
        Self { workload: Workload::Put, objects, connections, payload: Payload::Unsigned, max_puts }
    }

    pub fn run(self, endpoint: &Endpoint, duration: Duration) -> Result<JobStats> {
        self.run_beside(None, endpoint, duration)
    }

    /// Runs this job and `background` together. They start requests until `duration` has passed or either job
    /// has written its `max_puts`. Requests in flight then finish, and both they and their time are counted.
    pub fn run_beside(
        self,
        background: Option<Job>,
        endpoint: &Endpoint,
        duration: Duration,
    ) -> Result<JobStats> {
        let progress: [Progress; 2] = Default::default();
        let (began, duration) = (Instant::now(), Cell::new(duration));
        let duration = &duration;
        reactor::run_all([self].into_iter().chain(background).zip(&progress).flat_map(|(job, progress)| {
            (0..job.connections).map(move |_| job.work(endpoint, progress, began, duration))
        }));
        interrupt::check()?;
        let [mut stats, beside] = progress.map(|progress| progress.stats.into_inner());
        stats.add_failures(beside);
        Ok(stats)
    }

    async fn work(self, endpoint: &Endpoint, progress: &Progress, began: Instant, duration: &Cell<Duration>) {
        let mut client = Client::new(endpoint);
        let mut listing = ListingCursor {
            query: PageQuery { prefix: &self.objects.prefix, ..PageQuery::default() },
            keys_seen: 0,
        };
        while let Some(step) = self.next_step(progress) {
            let connected = client.connect();
            let sent = Instant::now();
            let outcome = match connected {
                Ok(()) => self.perform(step, &mut client, &mut listing).await,
                Err(error) => Err(error),
            };
            let answered = Instant::now();
            let mut stats = progress.stats.borrow_mut();
            stats.record(outcome, answered - sent);
            stats.elapsed = answered - began;
            if progress.puts.get() >= self.max_puts || stats.errors >= MAX_ERRORS {
                duration.set(Duration::ZERO);
            }
            if stats.elapsed >= duration.get() || interrupt::check().is_err() {
                return;
            }
        }
    }

    fn next_step(&self, progress: &Progress) -> Option<Step> {
        let existing = |step: fn(u64) -> Step| self.objects.check_out().map(step);
        let put = || {
            let allowed = progress.puts.replace(progress.puts.get() + 1) < self.max_puts;
            allowed.then(|| Step::Put(self.objects.new_id()))
        };
        match self.workload {
            Workload::Put => put(),
            Workload::Get => existing(Step::Get),
            Workload::Head => existing(Step::Head),
            Workload::Delete => existing(Step::Delete),
            Workload::List => Some(Step::List),
            Workload::Mixed => match fastrand::u8(..100) {
                0..45 => existing(Step::Get),
                45..75 => existing(Step::Head),
                75..85 => existing(Step::Delete),
                _ => None,
            }
            .or_else(put),
        }
    }

    /// Returns the bytes of object data moved.
    async fn perform(
        &self,
        step: Step,
        client: &mut Client<'_>,
        listing: &mut ListingCursor<'_>,
    ) -> Result<u64> {
        let (objects, size) = (self.objects, self.objects.bodies.size());
        let (id, outcome) = match step {
            Step::Put(id) => {
                client.put(objects, id, self.payload).await?;
                (id, Ok(size))
            }
            Step::Get(id) => (id, client.get(objects, id).await.map(|()| size)),
            Step::Head(id) => (id, client.head(objects, id).await.map(|()| 0)),
            Step::Delete(id) => return client.delete(objects, id).await.map(|()| 0),
            Step::List => return listing.advance(client, objects).await.map(|()| 0),
        };
        objects.check_in(id);
        outcome
    }
}

impl ListingCursor<'_> {
    async fn advance(&mut self, client: &mut Client<'_>, objects: &Objects) -> Result<()> {
        let page = client.list(&self.query).await?;
        self.keys_seen += page.keys;
        self.query.token = page.next_token;
        if self.query.token.is_none() {
            let (seen, count) = (std::mem::take(&mut self.keys_seen), objects.count());
            ensure!(seen == count, WrongAnswer(format!("a listing has {seen} keys of {count}")));
        }
        Ok(())
    }
}

pub fn delete_all(endpoint: &Endpoint, objects: &Objects, ids: impl Iterator<Item = u64>) -> Result<()> {
    let ids = RefCell::new(ids);
    let delete_batches = async |_| {
        let mut client = Client::new(endpoint);
        loop {
            let batch: Vec<_> = ids.borrow_mut().by_ref().take(KEYS_PER_DELETE).collect();
            if batch.is_empty() {
                return Ok(());
            }
            client.delete_many(objects, &batch).await?;
        }
    };
    reactor::run_all((0..DELETING_CONNECTIONS).map(delete_batches)).into_iter().collect()
}
