//! One simulated node, from its format through many boots.

use std::cell::Cell;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::{Either, select};

use super::audit::{audit, delete_everything};
use super::model::Model;
use super::node::RunningNode;
use super::rack::Rack;
use crate::array::Reserve;
use crate::device::ZONE;
use crate::device::simulated::{FailureRates, SimulatedDrive};
use crate::node::budget::Budget;
use crate::node::drives::check::{Finding, check_volume};
use crate::node::drives::initialize::Geometry;
use crate::node::{Error, Event};
use crate::runtime::{Executor, clock};
use crate::{index, store};

/// Ample time for the garbage collector, the compactions and the trimming of free space to finish.
pub const BACKGROUND_WORK_TIME: Duration = Duration::from_secs(6);

/// How a boot ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Shutdown {
    Clean,
    /// The process dies, but what it has written stays in the drives' caches.
    Kill,
    /// Unflushed writes are lost, reordered or torn.
    PowerCut,
}

/// Everything that outlasts a boot: the drives, the model of what they should hold, and the source of
/// randomness.
pub struct World {
    pub random: Rng,
    pub rack: Rack,
    pub model: Rc<Model>,
    /// How often the first drive's operations fail in [`World::boot_and_work`].
    pub failures: FailureRates,
    /// If this is `None`, each boot draws a random budget.
    pub budget: Option<Budget>,
    pub runs_jobs: bool,
    pub power_cuts: u64,
    pub cuts_in_recovery: u64,
}

/// A budget so small that a few operations reach every limit.
fn random_budget(random: &mut Rng) -> Budget {
    Budget {
        arena: random.usize(..2),
        cache: random.usize(..40_000),
        connections: 0,
        mailbox_credits: 32,
        http: Default::default(),
        index: index::Limits {
            memtable_bytes: random.usize(500..12_000),
            resident_zones: random.usize(..12),
            tables: index::TableLimits {
                table_bytes: random.usize(200..8000),
                partition_bytes: random.usize(..100),
                page_slices: random.usize(1..5),
            },
        },
        store: store::StoreLimits { transfers: 100, page_blocks: random.u32(1..6), min_part_size: 0 },
    }
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self::with_drives(seed, 1)
    }

    pub fn with_drives(seed: u64, count: usize) -> Self {
        let mut random = Rng::with_seed(seed);
        let shards = random.u16(1..if count < 8 { 4 } else { 14 });
        let log = [64 << 10, 256 << 10][random.usize(..2)];
        let geometry = Geometry { shards, shard_log: log, catalog_log: 32 << 10 };
        let capacity = Geometry::min_capacity(shards)
            + match count {
                1 => 3,
                2..8 => 40,
                // With so many, a region has several zones.
                _ => 400,
            } * ZONE as u64;
        let rack = Rack::new(random.u64(..), count, capacity, geometry);
        let model = Rc::new(Model::new(rack.machine.clone()));
        model.favours_large_bodies.set(count > 1);
        Self {
            model,
            rack,
            failures: FailureRates::default(),
            budget: None,
            runs_jobs: true,
            power_cuts: 0,
            cuts_in_recovery: 0,
            random,
        }
    }

    /// The first drive, for scenarios that have only one.
    pub fn drive(&self) -> SimulatedDrive {
        self.rack.all().remove(0)
    }

    /// Boots the node on one to three cores, runs `body`, and ends the boot as `shutdown` says. Returns
    /// `None` if the machine froze first, which is how a crash in the midst of I/O is simulated, and
    /// `Some(Err(_))` if the node could not start.
    pub fn run<T: 'static>(
        &mut self,
        shutdown: Shutdown,
        body: impl AsyncFnOnce(&mut RunningNode) -> T + 'static,
    ) -> Option<Result<T, Error>> {
        let (budget, cores) =
            (self.budget.unwrap_or_else(|| random_budget(&mut self.random)), self.random.usize(1..4));
        let (rack, random, model) = (self.rack.clone(), self.random.fork(), self.model.clone());
        let recovered = Rc::new(Cell::new(false));
        let (has_recovered, runs_jobs) = (recovered.clone(), self.runs_jobs);
        let outcome = Executor::simulated(budget.arena).run(async move {
            let boot = async {
                let mut node = RunningNode::boot(random, model, rack.clone(), budget, cores).await?;
                has_recovered.set(true);
                if runs_jobs {
                    node.start_maintenance();
                }
                let result = body(&mut node).await;
                if shutdown == Shutdown::Clean {
                    node.close_logs().await;
                }
                Ok(result)
            };
            let hangs = async {
                clock::sleep(Duration::from_secs(3600)).await;
                panic!("the node hangs");
            };
            match select(pin!(boot), select(pin!(rack.machine.stopped()), pin!(hangs))).await {
                Either::Left((outcome, _)) => Some(outcome),
                Either::Right(_) => None,
            }
        });
        if shutdown == Shutdown::PowerCut {
            self.rack.all().iter().for_each(SimulatedDrive::cut_power);
            self.power_cuts += 1;
            self.cuts_in_recovery += u64::from(!recovered.get());
        } else {
            self.rack.all().iter().for_each(SimulatedDrive::kill_process);
        }
        self.model.crash();
        outcome
    }

    /// As [`Self::run`], for a boot that must start, finish `body` and shut down cleanly.
    pub fn run_cleanly<T: 'static>(&mut self, body: impl AsyncFnOnce(&mut RunningNode) -> T + 'static) -> T {
        self.run(Shutdown::Clean, body).expect("the drive goes on").expect("the node starts")
    }

    /// Boots the node, compares everything with the model, and runs the clients. Unless the shutdown is
    /// clean, the machine freezes at a random operation, sometimes during the format or the recovery.
    pub fn boot_and_work(&mut self, shutdown: Shutdown) {
        let FailureRates { read, write, flush } = self.failures;
        self.drive().set_failure_rates(self.failures);
        self.model.expects_faults.set(read + write + flush > 0.0);
        if shutdown != Shutdown::Clean && self.random.u8(..5) == 0 {
            self.rack.machine.stop_after(self.random.u64(1..80));
        }
        let stop_after = (shutdown != Shutdown::Clean).then(|| self.random.u64(1..500));
        let outcome = self.run(shutdown, async move |node| {
            audit(&mut node.client()).await;
            if let Some(operations) = stop_after {
                node.rack.machine.stop_after(operations);
            }
            node.run_clients().await;
        });
        self.drive().set_failure_rates(FailureRates::default());
        if let Some(Err(error)) = outcome {
            assert!(
                self.model.expects_faults.get()
                    && !error.0.contains("damaged")
                    && !error.0.contains("checksum"),
                "{error}"
            );
        }
    }

    /// Boots that many times, each ending in a power cut or a kill. Now and then it checks the drive in
    /// between.
    pub fn crash_often(&mut self, boots: usize) {
        for _ in 0..boots {
            let shutdown = if self.random.u8(..8) == 0 { Shutdown::Kill } else { Shutdown::PowerCut };
            self.boot_and_work(shutdown);
            if self.random.u8(..8) == 0 {
                // A root that was torn while it was written is no damage: the next start repairs it.
                let damage: Vec<_> =
                    self.check().into_iter().filter(|damage| !damage.starts_with("the root of")).collect();
                assert!(damage.is_empty(), "{damage:?}");
            }
        }
    }

    /// The damage that `penstock check` would report.
    pub fn check(&self) -> Vec<String> {
        let rack = self.rack.clone();
        Executor::simulated(0).run(async move {
            let mut damage = Vec::new();
            let record = |finding| {
                if let Finding::Event(Event::Damage { what, fault }) = finding {
                    damage.push(format!("{what}: {fault}"));
                }
            };
            match rack.open_to_read().await {
                Some(Ok(volume)) => check_volume(&volume, record).await,
                Some(Err(error)) => damage.push(error.0),
                None => {}
            }
            damage
        })
    }

    /// Ends a run with one more boot, which doesn't crash. All space must be accounted for, and must come
    /// back once everything is deleted.
    pub fn empty_and_audit(&mut self) {
        self.model.expects_faults.set(false);
        self.run_cleanly(async |node| {
            audit(&mut node.client()).await;
            node.run_clients().await;
            clock::sleep(BACKGROUND_WORK_TIME).await;
            node.assert_nothing_leaked();
            delete_everything(&mut node.client()).await;
            clock::sleep(BACKGROUND_WORK_TIME).await;
            node.assert_nothing_leaked();
            assert!(
                node.cores
                    .iter()
                    .flat_map(|core| core.store.indices())
                    .all(|index| index.recorded_bytes() == 0),
                "deleted data was not freed"
            );
        });
        assert_eq!(self.check(), [""; 0]);
        let Rack { geometry, capacity, .. } = self.rack;
        // What may stay in use: the header, the reserve and the logs. On a drive that was full, each index
        // may keep one more zone.
        let zones = 1
            + Reserve::max_zones(capacity, geometry.log_zones())
            + geometry.log_zones()
            + (u32::from(geometry.shards) + 1) * u32::from(self.model.expects_full.get());
        for provisioned in self.rack.all().iter().map(SimulatedDrive::provisioned_bytes) {
            assert!(provisioned <= u64::from(zones) * ZONE as u64, "{provisioned} bytes were not given back");
        }
    }

    /// A world whose logs and memtables are as large as a real node's.
    pub fn of_real_size(seed: u64, shards: u16) -> Self {
        let (capacity, mut budget) = (128 << 20, Budget::new(1 << 30, 1, shards));
        budget.store.min_part_size = 0;
        let world = Self::new(seed);
        let rack = Rack { capacity, geometry: Geometry::new(capacity, shards), ..world.rack.clone() };
        Self { rack, budget: Some(budget), ..world }
    }
}

/// A world with a fixed seed and a real node's memory budget.
pub fn world_with_drives(count: usize) -> World {
    let mut world = World::with_drives(1, count);
    let mut budget = Budget::new(64 << 20, 1, world.rack.geometry.shards);
    budget.store.min_part_size = 0;
    world.budget = Some(budget);
    world
}

/// Runs `body` on a node with one drive, and then checks the drive for damage.
pub fn with_one_drive(body: impl AsyncFnOnce(&mut RunningNode) + 'static) {
    let mut world = World::new(1);
    world.run_cleanly(body);
    assert_eq!(world.check(), [""; 0]);
}

/// Runs `body` on a node with three drives, and then checks them for damage.
pub fn with_three_drives(body: impl AsyncFnOnce(&mut RunningNode) + 'static) {
    let mut world = world_with_drives(3);
    world.run_cleanly(body);
    assert_eq!(world.check(), [""; 0]);
}
