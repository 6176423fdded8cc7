//! Runs defragmenting and rebalancing for the shards of one core, a step at a time.

use std::rc::Rc;
use std::time::Duration;

use super::balance::{Balance, Tolerance};
use super::defragment::Defragmenting;
use super::rebalance::Rebalancing;
use crate::array::Raised;
use crate::catalog::{self, Catalog};
use crate::runtime::clock::{self, Instant};
use crate::shard::Shard;
use crate::store::Store;

/// How often an idle worker looks at the drives.
const IDLE_INTERVAL: Duration = Duration::from_secs(1);
/// The same while a write is waiting.
const PRESSED_INTERVAL: Duration = Duration::from_millis(10);
/// The least and the most that one step of rebalancing moves, unless the operator's pace is lower.
const STEP_BYTES: (u64, u64) = (1 << 20, 64 << 20);

struct ShardWork {
    shard: Rc<Shard>,
    defragmenting: Defragmenting,
    rebalancing: Rebalancing,
}

pub struct RoomWorker {
    catalog: Rc<Catalog>,
    store: Rc<Store>,
    shards: Vec<ShardWork>,
    /// Whether the drives have been found uneven, and are not even yet.
    is_rebalancing: bool,
    /// The operator's settings and the topology version, as last seen.
    seen: (catalog::Rebalancing, u64),
    /// When the operator's pace allows the next step.
    next_rebalancing_step: Instant,
    room_is_coming: Option<Raised>,
}

impl RoomWorker {
    pub fn new(catalog: Rc<Catalog>, store: Rc<Store>) -> Self {
        let work = |shard: &Rc<Shard>| ShardWork {
            shard: shard.clone(),
            defragmenting: Defragmenting::new(shard.clone()),
            rebalancing: Rebalancing::new(shard.clone(), store.drives().clone()),
        };
        let (shards, (is_rebalancing, seen, next_rebalancing_step, room_is_coming)) =
            (store.local_shards().map(work).collect(), Default::default());
        Self { catalog, store, shards, is_rebalancing, seen, next_rebalancing_step, room_is_coming }
    }

    fn is_pressing(&self) -> bool {
        self.store.drives().array().space_demand.is_pressing()
    }

    /// The drives' balance, if they are uneven and rebalancing is not paused.
    fn uneven_balance(&self, tolerance: Tolerance) -> Option<Balance> {
        let view = self.store.drives().view();
        let may_run = view.drives.len() > 1 && !self.seen.0.is_paused;
        may_run.then(|| Balance::new(&view, tolerance)).filter(|balance| !balance.is_even())
    }

    fn tolerance(&self) -> Tolerance {
        match (self.is_pressing(), self.is_rebalancing) {
            (true, _) => Tolerance::Pressing,
            (false, true) => Tolerance::Running,
            (false, false) => Tolerance::Idle,
        }
    }

    /// Looks at the drives, publishes what it finds, and returns whether a step can be taken now.
    pub fn has_work(&mut self) -> bool {
        let now =
            (self.catalog.snapshot().rebalancing(), self.store.drives().view().membership().topology_version);
        if std::mem::replace(&mut self.seen, now) != now {
            self.next_rebalancing_step = Instant::default();
            self.shards.iter_mut().for_each(|work| work.rebalancing.reset());
        }
        let may_move = self.shards.iter().any(|work| work.rebalancing.may_move());
        self.is_rebalancing = may_move && self.uneven_balance(self.tolerance()).is_some();
        if !self.is_rebalancing {
            self.shards.iter_mut().for_each(|work| work.rebalancing.pause());
        }
        // The allocators raise this flag themselves, for what defragmenting can gain.
        let is_promising = self.shards.iter().any(|work| work.rebalancing.is_promising())
            && (self.is_rebalancing || self.uneven_balance(Tolerance::Pressing).is_some());
        self.store
            .drives()
            .array()
            .space_demand
            .room_is_coming
            .hold_if(is_promising, &mut self.room_is_coming);

        let (is_pressing, mut has_work) = (self.is_pressing(), false);
        for work in &mut self.shards {
            has_work |= work.defragmenting.has_work(is_pressing);
            let mut progress = work.shard.room.borrow_mut();
            progress.is_defragmenting = work.defragmenting.is_running();
            progress.is_rebalancing = self.is_rebalancing && work.rebalancing.may_move();
        }
        has_work || (self.is_rebalancing && clock::now() >= self.next_rebalancing_step)
    }

    /// Whether the work should not give way to clients: they wait for it, or the operator has set its pace.
    pub fn is_urgent(&self) -> bool {
        self.store.drives().array().space_demand.write_waits.is_raised()
            || (self.is_rebalancing && self.seen.0.bytes_per_second.is_some())
    }

    pub async fn wait_for_work(&mut self) {
        let store = self.store.clone();
        let write_waits = &store.drives().array().space_demand.write_waits;
        while !self.has_work() {
            let until_step =
                Some(self.next_rebalancing_step.since(clock::now())).filter(|_| self.is_rebalancing);
            let limit = until_step.map_or(IDLE_INTERVAL, |time| time.min(IDLE_INTERVAL));
            if write_waits.is_raised() {
                clock::sleep(limit.min(PRESSED_INTERVAL)).await;
            } else {
                clock::timeout(limit, write_waits.wait_until_raised()).await;
            }
        }
    }

    /// Takes one step on each shard that has work, and returns whether any data has moved.
    pub async fn step(&mut self) -> bool {
        let mut has_moved = false;
        for at in 0..self.shards.len() {
            let (is_pressing, work) = (self.is_pressing(), &mut self.shards[at]);
            if work.defragmenting.has_work(is_pressing) {
                let moved = work.defragmenting.step(is_pressing).await;
                work.shard.room.borrow_mut().defragmented_bytes += moved;
                has_moved |= moved > 0;
            }
        }
        if self.is_rebalancing && clock::now() >= self.next_rebalancing_step {
            has_moved |= self.rebalance().await;
        }
        has_moved
    }

    async fn rebalance(&mut self) -> bool {
        // Each shard gets an equal share of the node's pace.
        let pace = self.seen.0.bytes_per_second.map(|pace| pace as f64 / self.store.shard_count() as f64);
        let (began, mut total) = (clock::now(), 0);
        for at in 0..self.shards.len() {
            let Some(balance) = self.uneven_balance(self.tolerance()) else { break };
            let step_bytes = balance.step_bytes().clamp(STEP_BYTES.0, STEP_BYTES.1);
            let max_bytes = pace.map_or(step_bytes, |pace| step_bytes.min((pace / 4.0) as u64).max(1));
            let work = &mut self.shards[at];
            if work.rebalancing.may_move() {
                let moved = work.rebalancing.step(balance, max_bytes).await;
                work.shard.room.borrow_mut().rebalanced_bytes += moved;
                total += moved;
            }
        }
        if let Some(pace) = pace {
            self.next_rebalancing_step =
                began + Duration::from_secs_f64(total as f64 / (pace * self.shards.len() as f64));
        }
        total > 0
    }
}
