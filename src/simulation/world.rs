//! One simulated node, from its format through many lives.

use std::cell::Cell;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::{Either, join_all, select};

use super::client::{BUCKETS, Client};
use super::model::Model;
use super::rack::{Rack, Supplier};
use crate::admin::Control;
use crate::catalog::{Credentials, Edit};
use crate::drive::simulated::{FailureRates, SimulatedDrive};
use crate::drive::{FreeZones, ZONE};
use crate::node::barrier::Barrier;
use crate::node::budget::Budget;
use crate::node::check::{Finding, check_volume};
use crate::node::format::Geometry;
use crate::node::storage::{self, Storage};
use crate::node::{Context, Error, Event};
use crate::runtime::{Executor, clock, spawn_with_result};
use crate::store::ObjectName;
use crate::{index, jobs, store};

/// Ample for the reaper, the merges and the trimmer to end their work.
pub const SETTLE: Duration = Duration::from_secs(6);

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Clean,
    Kill,
    PowerCut,
}

pub struct World {
    pub random: Rng,
    pub rack: Rack,
    pub model: Rc<Model>,
    pub failures: FailureRates,
    /// If absent, each life draws one.
    pub budget: Option<Budget>,
    pub power_cuts: u64,
    pub cuts_in_recovery: u64,
}

/// A node that has started.
pub struct Life {
    pub random: Rng,
    model: Rc<Model>,
    pub rack: Rack,
    pub cores: Vec<Storage>,
    pub control: Rc<Control>,
}

/// So small that a few operations reach every limit.
fn any_budget(random: &mut Rng) -> Budget {
    Budget {
        arena: random.usize(..2),
        cache: random.usize(..40_000),
        connections: 0,
        request_slots: 0,
        index: index::Limits {
            memtable_bytes: random.usize(500..12_000),
            table_bytes: random.usize(200..8000),
        },
        store: store::StoreLimits { transfers: 100, page_blocks: random.u32(1..6), min_part_size: 0 },
    }
}

impl Life {
    async fn begin(
        random: Rng,
        model: Rc<Model>,
        rack: Rack,
        budget: Budget,
        cores: usize,
    ) -> Result<Self, Error> {
        let volume = rack.open().await?;
        let shares = storage::builders(&volume, budget, &Arc::new(Barrier::new(cores)), cores);
        let cores = join_all(shares.into_iter().map(|share| spawn_with_result(share.open()))).await;
        let cores = cores.into_iter().collect::<Result<Vec<_>, _>>()?;
        if !cores[0].catalog.snapshot().has_had_tenants() {
            let (credentials, quota) = (Credentials::random(), Some(1 << 40));
            let tenant = Edit::CreateTenant { name: "a".into(), allow_select: false, quota, credentials };
            cores[0].catalog.edit(tenant).await.context("cannot create a tenant")?;
        }
        if volume.array.view().membership().members.len() > 1 {
            cores.iter().for_each(|core| jobs::start_maintenance(&core.catalog, &core.store));
        }
        let control = Rc::new(cores[0].control(
            Supplier { rack: rack.clone(), array: volume.array },
            crate::audit::Log::new(None),
            None,
        ));
        Ok(Self { random, model, rack, cores, control })
    }

    pub fn client(&mut self) -> Client {
        let core = &self.cores[self.random.usize(..self.cores.len())];
        Client {
            random: self.random.fork(),
            model: self.model.clone(),
            store: core.store.clone(),
            catalog: core.catalog.clone(),
        }
    }

    pub fn work(&mut self) -> impl Future<Output = ()> + use<> {
        let mut first = self.client();
        let clients: Vec<_> = (0..self.random.usize(1..7)).map(|_| self.client()).collect();
        async move {
            first.switch_versioning().await;
            let work = |mut client: Client| {
                spawn_with_result(async move {
                    for _ in 0..35 {
                        client.act().await;
                    }
                })
            };
            join_all(clients.into_iter().map(work).collect::<Vec<_>>()).await;
        }
    }

    async fn seal(&self) {
        for core in &self.cores {
            let sealed = core.close_logs().await;
            assert!(sealed.is_ok() || self.model.expects_faults.get(), "{sealed:?}");
        }
    }

    pub fn assert_nothing_leaked(&self) {
        for index in self.cores.iter().flat_map(|core| core.store.indices()) {
            assert_eq!(index.unaccounted_bytes(), 0, "space is neither free nor recorded");
        }
    }
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self::with_drives(seed, 1)
    }

    pub fn with_drives(seed: u64, count: usize) -> Self {
        let mut random = Rng::with_seed(seed);
        let shards = random.u16(1..4);
        let log = [64 << 10, 256 << 10][random.usize(..2)];
        let geometry = Geometry { shards, shard_log: log, catalog_log: 32 << 10 };
        let capacity = Geometry::min_capacity(shards) + if count == 1 { 3 } else { 40 } * ZONE as u64;
        let rack = Rack::new(random.u64(..), count, capacity, geometry);
        let model = Rc::new(Model::new(rack.machine.clone()));
        model.favours_large_bodies.set(count > 1);
        Self {
            model,
            rack,
            failures: FailureRates::default(),
            budget: None,
            power_cuts: 0,
            cuts_in_recovery: 0,
            random,
        }
    }

    /// Of a node that has one.
    pub fn drive(&self) -> SimulatedDrive {
        self.rack.all().remove(0)
    }

    /// Starts the node on any number of cores, and runs `body` unless the drives stop first.
    pub fn run<T: 'static>(
        &mut self,
        ending: Ending,
        body: impl AsyncFnOnce(&mut Life) -> T + 'static,
    ) -> Option<Result<T, Error>> {
        let (budget, cores) =
            (self.budget.unwrap_or_else(|| any_budget(&mut self.random)), self.random.usize(1..4));
        let (rack, random, model) = (self.rack.clone(), self.random.fork(), self.model.clone());
        let recovered = Rc::new(Cell::new(false));
        let has_recovered = recovered.clone();
        let outcome = Executor::simulated(budget.arena).run(async move {
            let live = async {
                let mut life = Life::begin(random, model, rack.clone(), budget, cores).await?;
                has_recovered.set(true);
                let result = body(&mut life).await;
                if ending == Ending::Clean {
                    life.seal().await;
                }
                Ok(result)
            };
            let hangs = async {
                clock::sleep(Duration::from_secs(3600)).await;
                panic!("the node hangs");
            };
            match select(pin!(live), select(pin!(rack.machine.stopped()), pin!(hangs))).await {
                Either::Left((outcome, _)) => Some(outcome),
                Either::Right(_) => None,
            }
        });
        if ending == Ending::PowerCut {
            self.rack.all().iter().for_each(SimulatedDrive::cut_power);
            self.power_cuts += 1;
            self.cuts_in_recovery += u64::from(!recovered.get());
        } else {
            self.rack.all().iter().for_each(SimulatedDrive::kill_process);
        }
        self.model.crash();
        outcome
    }

    pub fn run_to_the_end<T: 'static>(&mut self, body: impl AsyncFnOnce(&mut Life) -> T + 'static) -> T {
        self.run(Ending::Clean, body).expect("the drive goes on").expect("the node starts")
    }

    /// Starts, compares everything with the model, and works until the ending.
    pub fn live(&mut self, ending: Ending) {
        let FailureRates { read, write, flush } = self.failures;
        self.drive().set_failure_rates(self.failures);
        self.model.expects_faults.set(read + write + flush > 0.0);
        if ending != Ending::Clean && self.random.u8(..5) == 0 {
            self.rack.machine.stop_after(self.random.u64(1..80));
        }
        let stop_after = (ending != Ending::Clean).then(|| self.random.u64(1..500));
        let outcome = self.run(ending, async move |life| {
            life.client().audit().await;
            if let Some(operations) = stop_after {
                life.rack.machine.stop_after(operations);
            }
            life.work().await;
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

    pub fn crash_often(&mut self, lives: usize) {
        for _ in 0..lives {
            let ending = if self.random.u8(..8) == 0 { Ending::Kill } else { Ending::PowerCut };
            self.live(ending);
            if self.random.u8(..8) == 0 {
                // A root that was torn as it was written is mended by the next start.
                let damage: Vec<_> =
                    self.check().into_iter().filter(|damage| !damage.starts_with("the root of")).collect();
                assert!(damage.is_empty(), "{damage:?}");
            }
        }
    }

    /// What `penstock check` would report.
    pub fn check(&self) -> Vec<String> {
        let rack = self.rack.clone();
        Executor::simulated(0).run(async move {
            let mut damage = Vec::new();
            let note = |finding| {
                if let Finding::Event(Event::Damage { what, fault }) = finding {
                    damage.push(format!("{what}: {fault}"));
                }
            };
            match rack.open_to_read().await {
                Some(Ok(volume)) => check_volume(&volume, note).await,
                Some(Err(error)) => damage.push(error.0),
                None => {}
            }
            damage
        })
    }

    /// After one more life with no crash, all space must be accounted for, and come back once all is deleted.
    pub fn empty_and_audit(&mut self) {
        self.model.expects_faults.set(false);
        self.run_to_the_end(async |life| {
            life.client().audit().await;
            life.work().await;
            clock::sleep(SETTLE).await;
            life.assert_nothing_leaked();
            life.client().delete_everything().await;
            clock::sleep(SETTLE).await;
            life.assert_nothing_leaked();
            assert!(
                life.cores
                    .iter()
                    .flat_map(|core| core.store.indices())
                    .all(|index| index.space_map().bytes() == 0),
                "deleted data was not freed"
            );
        });
        assert_eq!(self.check(), [""; 0]);
        let Rack { geometry, capacity, .. } = self.rack;
        // The header, the reserve and the logs. On a drive that was full, an index may keep one more.
        let zones = 1
            + FreeZones::reserved_zones(capacity, geometry.log_zones())
            + geometry.log_zones()
            + (u32::from(geometry.shards) + 1) * u32::from(self.model.expects_full.get());
        for provisioned in self.rack.all().iter().map(SimulatedDrive::provisioned_bytes) {
            assert!(provisioned <= u64::from(zones) * ZONE as u64, "{provisioned} bytes were not given back");
        }
    }

    /// Writes until the capacity or, for half of the seeds, the file system has run out.
    pub fn fill(&mut self) {
        self.model.expects_full.set(true);
        let limit = self.random.bool().then(|| self.rack.capacity - self.random.u64(..2 * ZONE as u64));
        self.drive().limit_file_system(limit);
        let stored = self.run_to_the_end(async |life| {
            let mut client = life.client();
            client.create_buckets().await;
            let bucket =
                client.catalog.snapshot().bucket(BUCKETS[0]).expect("an empty drive takes a bucket").id;
            let (mut stored, mut refusals) = (0, 0);
            for number in 0.. {
                let size = client.random.usize(..(2 << 20) >> (refusals / 4));
                match client.put(ObjectName { bucket, key: format!("filler {number}") }, size).await {
                    true => stored += size,
                    false if refusals == 32 => break,
                    false => refusals += 1,
                }
            }
            stored
        });
        assert!(stored > ZONE, "only {stored} bytes fit");
    }

    /// With the logs and memtables of a real node.
    pub fn of_real_size(seed: u64, shards: u16) -> Self {
        let (capacity, mut budget) = (128 << 20, Budget::new(1 << 30, 1, shards));
        budget.store.min_part_size = 0;
        let world = Self::new(seed);
        let rack = Rack { capacity, geometry: Geometry::new(capacity, shards), ..world.rack.clone() };
        Self { rack, budget: Some(budget), ..world }
    }

    /// Fills the drive with bodies that live in the index.
    pub fn fill_the_index(&mut self) {
        self.model.expects_full.set(true);
        let stored: usize = self.run_to_the_end(async |life| {
            life.client().create_buckets().await;
            let bucket = life.cores[0]
                .catalog
                .snapshot()
                .bucket(BUCKETS[0])
                .expect("an empty drive takes a bucket")
                .id;
            let writers = (0..64).map(|writer| {
                let mut client = life.client();
                spawn_with_result(async move {
                    let (mut stored, mut refusals) = (0, 0);
                    while refusals < 20 {
                        let name =
                            ObjectName { bucket, key: format!("{:x} {writer}", client.random.u64(..)) };
                        *if client.put(name, 2000).await { &mut stored } else { &mut refusals } += 1;
                    }
                    stored
                })
            });
            join_all(writers.collect::<Vec<_>>()).await.into_iter().sum()
        });
        assert!(stored * 2000 > self.rack.capacity as usize / 5, "only {stored} objects fit");
    }

    /// Flips a bit or loses a write, and returns whether the node noticed.
    pub fn damage_and_read_back(&mut self) -> bool {
        self.model.expects_faults.set(true);
        self.model.expects_damage.set(true);
        if self.random.bool() {
            self.drive().flip_a_bit();
        } else {
            let writes = self.random.u64(..30);
            self.run_to_the_end(async move |life| {
                life.rack.all()[0].lose_a_write(writes);
                life.work().await;
            });
        }
        let is_reported = !self.check().is_empty();
        let audited =
            self.run(Ending::Clean, async |life| life.client().audit().await).expect("the drive goes on");
        assert!(
            is_reported || matches!(audited, Ok(Some(()))),
            "the check missed damage that a read then met"
        );
        is_reported
    }
}
