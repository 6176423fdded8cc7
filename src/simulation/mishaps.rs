//! A node with several drives, to which one thing after another happens, with power cuts all along.
//!
//! No mishap exceeds the protection, so no read may fail. The node is made whole again before the next.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::join;
use serde_json::Value;

use super::world::{Ending, Life, World};
use crate::admin::{Command, DriveCommand, DriveRef, IlmCommand, NewDrive, Operator};
use crate::drive::simulated::FailureRates;
use crate::drive::{Health, Member, Membership};
use crate::index::Index;
use crate::placement::Scheme;
use crate::runtime::{clock, spawn};
use crate::store::JobKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mishap {
    NewPolicy,
    Loss,
    Absence,
    Rot,
    StaleImage,
    FailingDrive,
    Drain,
    LostWitness,
}

impl Mishap {
    pub const ALL: [Self; 8] = [
        Self::NewPolicy,
        Self::Loss,
        Self::Absence,
        Self::Rot,
        Self::StaleImage,
        Self::FailingDrive,
        Self::Drain,
        Self::LostWitness,
    ];
}

pub struct Appliance {
    pub world: World,
    /// How many drives it has when it is whole.
    size: usize,
    /// How many lost drives every object survives from the moment of its PUT.
    protection: usize,
    pub cuts_in_jobs: Rc<Cell<u64>>,
}

fn add_a_drive() -> Command {
    Command::Drive(DriveCommand::Add(NewDrive { path: "new".into(), capacity: None }))
}

fn drain(member: &Member, wait: bool) -> Command {
    Command::Drive(DriveCommand::Drain { drive: DriveRef::Id(member.id.0), wait })
}

fn apply(toml: &str) -> Command {
    Command::Ilm(IlmCommand::Apply { toml: toml.into(), dry_run: false })
}

impl Life {
    pub fn roster(&self) -> Membership {
        self.cores[0].store.drives().view().membership().clone()
    }

    pub async fn operate(&self, command: Command) -> Value {
        self.control
            .execute(command, Operator::Local(0))
            .await
            .expect("the command succeeds")
            .pop()
            .unwrap_or_default()
    }

    async fn add_drives_up_to(&self, size: usize) {
        while self.roster().count(Member::accepts_data) < size {
            self.operate(add_a_drive()).await;
        }
    }

    /// Replaces what is missing or has failed, and takes the drives that have left out of the rack.
    async fn make_whole(&self, size: usize) {
        self.add_drives_up_to(size).await;
        for member in self.roster().members.iter().filter(|member| !member.accepts_data()) {
            let drained = self.control.execute(drain(member, true), Operator::Local(0)).await;
            assert!(self.roster().member(member.id).is_none(), "{drained:?}");
        }
        clock::sleep(Duration::from_secs(1)).await;
        assert!(!self.cores.iter().flat_map(|core| core.store.indices()).any(Index::has_misplaced_tables));
        for command in [Command::Scrub, Command::Ilm(IlmCommand::Run { trust_clock: false })] {
            let results = self.operate(command).await;
            let is_none = |field| results.get(field).is_none_or(|count| count == 0);
            assert!(["failed", "lost", "waiting_for_drives"].into_iter().all(is_none), "{results}");
        }
        let (mut serials, members) = (self.rack.serials().await.into_iter(), self.roster().members);
        let is_member = |serial| members.iter().any(|member| Some(member.serial) == serial);
        self.rack.drives.borrow_mut().retain(|_| serials.next().is_some_and(is_member));
    }
}

impl Appliance {
    pub fn new(seed: u64) -> Self {
        let size = [2, 3, 3, 4, 6, 6, 7][(seed % 7) as usize];
        let world = World::with_drives(seed, size);
        let mut appliance = Self { world, size, protection: 1, cuts_in_jobs: Rc::default() };
        appliance.crash_often(async |_| {});
        appliance.make_whole();
        appliance.change_the_policy();
        appliance
    }

    pub fn suffer_a_mishap(&mut self) -> Mishap {
        let mishap = self.world.random.choice(Mishap::ALL).expect("there are some");
        if super::is_replay() {
            eprintln!("{mishap:?}, with {} drives of which {} may be lost", self.size, self.protection);
        }
        match mishap {
            Mishap::NewPolicy => self.change_the_policy(),
            Mishap::Loss => self.lose_drives(false),
            Mishap::Absence => self.lose_drives(true),
            Mishap::Rot => self.rot(),
            Mishap::StaleImage => self.put_an_image_back(),
            Mishap::FailingDrive => self.let_a_drive_fail(),
            Mishap::Drain => self.drain(),
            Mishap::LostWitness => {
                self.crash_often(async |_| {});
                self.world.rack.witness.lock().unwrap().take();
                self.crash_often(async |_| {});
            }
        }
        self.make_whole();
        mishap
    }

    /// Clients work beside `errand` and the jobs, until the power is cut.
    fn crash_often(&mut self, errand: impl AsyncFn(&Life) + Clone + 'static) {
        for _ in 0..self.world.random.usize(1..5) {
            let random = &mut self.world.random;
            let ending = if random.u8(..8) == 0 { Ending::Kill } else { Ending::PowerCut };
            let longest = [100, 600, 3000][random.usize(..3)] * self.size as u64 / 2;
            let (stop_after, audits_first) = (random.u64(1..longest), random.bool());
            if !audits_first {
                self.world.rack.machine.stop_after(stop_after);
            }
            let (errand, is_in_job) = (errand.clone(), Rc::new(Cell::new(false)));
            let watched = is_in_job.clone();
            let outcome = self.world.run(ending, async move |life| {
                let store = life.cores[0].store.clone();
                spawn(async move {
                    loop {
                        watched.set(
                            store.progress(JobKind::Placement).await.iter().any(|shard| shard.is_running),
                        );
                        clock::sleep(Duration::from_millis(5)).await;
                    }
                });
                life.client().audit().await.expect("everything can be read");
                if audits_first {
                    life.rack.machine.stop_after(stop_after);
                }
                join(life.work(), errand(life)).await;
            });
            outcome.transpose().expect("the node starts");
            self.cuts_in_jobs.update(|cuts| cuts + u64::from(is_in_job.get() && ending == Ending::PowerCut));
        }
    }

    fn make_whole(&mut self) {
        let size = self.size;
        self.world.run_to_the_end(async move |life| {
            life.client().audit().await.expect("everything can be read");
            life.make_whole(size).await;
        });
        self.world.model.lacks_drives.set(false);
        assert_eq!(self.world.check(), [""; 0]);
    }

    fn any_drive(&mut self) -> usize {
        self.world.random.usize(..self.world.rack.all().len())
    }

    /// With the protection that it gives at once.
    fn any_policy(&mut self) -> (String, usize) {
        let (random, size) = (&mut self.world.random, self.size);
        let codes = Scheme::CODES.map(|(data, parity)| Scheme { data, parity });
        let least_parity = if size > 2 { random.u8(1..3) } else { 1 };
        let schemes = codes.into_iter().chain([2, 3].map(Scheme::copies));
        let schemes: Vec<_> =
            schemes.filter(|scheme| scheme.drives() <= size && scheme.parity >= least_parity).collect();
        let filters =
            ["noncurrent = true", "tags = { 0 = \"1\" }", "key_prefix = \"a/\"", "min_size = \"300KB\""];
        let filters: Vec<_> = filters.into_iter().filter(|_| random.bool()).collect();
        let mut toml = String::new();
        for (number, filter) in filters.into_iter().chain([""]).enumerate() {
            let ingests = if least_parity > 1 {
                &["strict", "balanced"][..]
            } else {
                &["strict", "balanced", "dual-commit"]
            };
            let (ingest, scheme) =
                (ingests[random.usize(..ingests.len())], schemes[random.usize(..schemes.len())]);
            let placement = match scheme.is_copies() {
                true => format!("copies = {}", scheme.drives()),
                false => format!("erasure = \"{scheme}\""),
            };
            toml += &format!(
                "[[rule]]\nname = \"{number}\"\nmatch = {{ {filter} }}\ningest = \"{ingest}\"\n\
                 placement = [{{ from_day = 0, {placement} }}]\n"
            );
        }
        (toml, least_parity.into())
    }

    fn change_the_policy(&mut self) {
        let (toml, protection) = self.any_policy();
        let applying = toml.clone();
        self.crash_often(async move |life| drop(life.operate(apply(&applying)).await));
        self.world.run_to_the_end(async move |life| life.operate(apply(&toml)).await);
        self.protection = protection;
        if self.world.random.bool() {
            self.make_whole();
        } else {
            self.protection = 1;
        }
    }

    fn lose_drives(&mut self, they_return: bool) {
        self.world.model.lacks_drives.set(true);
        self.crash_often(async |_| {});
        let mut lost = Vec::new();
        for _ in 0..self.world.random.usize(1..=self.protection) {
            let chosen = self.any_drive();
            lost.push(self.world.rack.drives.borrow_mut().remove(chosen));
            if self.world.random.bool() {
                self.crash_often(async |_| {});
            }
        }
        if they_return {
            self.world.rack.drives.borrow_mut().append(&mut lost);
        }
        let size = if they_return { 0 } else { self.size };
        self.crash_often(async move |life| life.add_drives_up_to(size).await);
    }

    fn rot(&mut self) {
        self.world.model.lacks_drives.set(true);
        self.crash_often(async |_| {});
        let (chosen, share) = (self.any_drive(), [0.02, 0.3, 1.0][self.world.random.usize(..3)]);
        self.world.rack.all()[chosen].corrupt_sectors(share);
        self.crash_often(async |life| drop(life.operate(Command::Scrub).await));
    }

    fn put_an_image_back(&mut self) {
        self.world.model.lacks_drives.set(true);
        self.crash_often(async |_| {});
        let chosen = self.any_drive();
        let put_back = self.world.rack.all()[chosen].snapshot();
        self.world.run_to_the_end(async |life| life.work().await);
        self.crash_often(async |_| {});
        put_back();
        self.crash_often(async |_| {});
    }

    fn let_a_drive_fail(&mut self) {
        let (chosen, model) = (self.any_drive(), self.world.model.clone());
        let drive = self.world.rack.all().remove(chosen);
        let mut chance = || [0.0, 0.05, 1.0][self.world.random.usize(..3)];
        let failures = FailureRates { read: chance(), write: chance(), flush: chance() };
        model.lacks_drives.set(true);
        let failing = drive.clone();
        self.world.run_to_the_end(async move |life| {
            failing.set_failure_rates(failures);
            life.client().audit().await.expect("everything can be read");
            // Only the writes that are in flight may fail.
            model.expects_faults.set(true);
            life.work().await;
            life.work().await;
            let has_failed = life.roster().count(|member| member.health == Health::Failed) > 0;
            assert!(has_failed || failures.flush < 1.0, "a drive that fails its flushes is still in use");
            if has_failed {
                clock::sleep(Duration::from_secs(1)).await;
                model.expects_faults.set(false);
                life.work().await;
            }
        });
        self.world.model.expects_faults.set(false);
        drive.set_failure_rates(FailureRates::default());
        self.crash_often(async |_| {});
    }

    fn drain(&mut self) {
        let (size, chosen) = (self.size, self.any_drive());
        let old = self.world.run_to_the_end(async move |life| life.roster().members[chosen].clone());
        self.crash_often(async move |life| {
            if life.roster().accepts_data(old.id) {
                life.add_drives_up_to(size + 1).await;
                life.operate(drain(&old, true)).await;
            }
        });
    }
}
