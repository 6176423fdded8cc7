//! Injects one fault after another into a node with several drives, with power cuts throughout.
//!
//! No fault exceeds the data's protection, so no read may fail. The node's redundancy is restored before the
//! next fault.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join;

use super::audit::audit;
use super::node::RunningNode;
use super::seeds::{is_replay, number_from_env};
use super::wall_clock::within;
use super::world::{Shutdown, World};
use crate::admin::{Command, DriveCommand, DriveRef, IlmCommand, NewDrive, Operator};
use crate::array::{Health, Member};
use crate::device::simulated::{FailureRates, Speed};
use crate::index::Index;
use crate::placement::Scheme;
use crate::runtime::{clock, spawn};
use crate::schema::JobKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum InjectedFault {
    NewPolicy,
    Loss,
    TemporaryLoss,
    Corruption,
    /// A drive's content is replaced with an older copy of it.
    StaleImage,
    FailingDrive,
    /// A drive hangs or is slow for a while, and its writes land late.
    Stall,
    /// A drive goes away while the node runs, and comes back.
    Unplugging,
    Drain,
    LostWitness,
}

impl InjectedFault {
    pub const ALL: [Self; 10] = [
        Self::NewPolicy,
        Self::Loss,
        Self::TemporaryLoss,
        Self::Corruption,
        Self::StaleImage,
        Self::FailingDrive,
        Self::Stall,
        Self::Unplugging,
        Self::Drain,
        Self::LostWitness,
    ];
}

/// A world with two to twelve drives, or as many as `PENSTOCK_DRIVES` says, and a random placement policy.
pub struct FaultInjector {
    pub world: World,
    /// How many drives the node has when none is missing.
    drive_count: usize,
    /// How many lost drives every object survives from the moment of its PUT.
    protection: usize,
    /// How many power cuts have interrupted a pass of healing or ILM.
    pub cuts_in_jobs: Rc<Cell<u64>>,
}

fn add_a_drive() -> Command {
    Command::Drive(DriveCommand::Add(NewDrive { path: "new".into(), capacity: None }))
}

fn drain(member: &Member, wait: bool) -> Command {
    Command::Drive(DriveCommand::Drain { drive: DriveRef::Id(member.id.0), wait })
}

fn apply_command(toml: &str) -> Command {
    Command::Ilm(IlmCommand::Apply { toml: toml.into(), dry_run: false })
}

async fn add_drives_up_to(node: &RunningNode, drive_count: usize) {
    while node.membership().count(Member::accepts_data) < drive_count {
        node.execute(add_a_drive()).await;
    }
}

/// Replaces the drives that are missing or have failed, waits for healing and a scrub, and takes the
/// drives that have left the node out of the rack.
async fn replace_and_heal(node: &RunningNode, drive_count: usize) {
    add_drives_up_to(node, drive_count).await;
    for member in node.membership().members.iter().filter(|member| !member.accepts_data()) {
        let drained = node.control.execute(drain(member, true), Operator::Local(0)).await;
        assert!(node.membership().member(member.id).is_none(), "{drained:?}");
    }
    clock::sleep(Duration::from_secs(1)).await;
    within(30, "the indices have been spread", async || node.membership().count(Member::is_joining) == 0)
        .await;
    clock::sleep(Duration::from_secs(1)).await;
    assert!(!node.cores.iter().flat_map(|core| core.store.indices()).any(Index::has_misplaced_tables));
    for command in [Command::Scrub, Command::Ilm(IlmCommand::Run { trust_clock: false })] {
        let results = node.execute(command).await;
        let is_none = |field| results.get(field).is_none_or(|count| count == 0);
        assert!(["failed", "lost", "waiting_for_drives"].into_iter().all(is_none), "{results}");
    }
    let (mut serials, members) = (node.rack.serials().await.into_iter(), node.membership().members);
    let is_member = |serial| members.iter().any(|member| Some(member.serial) == serial);
    node.rack.drives.borrow_mut().retain(|_| serials.next().is_some_and(is_member));
}

impl FaultInjector {
    pub fn new(seed: u64) -> Self {
        let drive_count = number_from_env("PENSTOCK_DRIVES")
            .unwrap_or([2, 3, 3, 4, 6, 12, 7][(seed % 7) as usize]) as usize;
        let world = World::with_drives(seed, drive_count);
        let mut injector = Self { world, drive_count, protection: 1, cuts_in_jobs: Rc::default() };
        injector.crash_often(async |_| {});
        injector.restore_redundancy();
        injector.change_the_policy();
        injector
    }

    pub fn inject_a_fault(&mut self) -> InjectedFault {
        let fault = self.world.random.choice(InjectedFault::ALL).expect("there are some");
        if is_replay() {
            eprintln!("{fault:?}, with {} drives of which {} may be lost", self.drive_count, self.protection);
        }
        match fault {
            InjectedFault::NewPolicy => self.change_the_policy(),
            InjectedFault::Loss => self.lose_drives(false),
            InjectedFault::TemporaryLoss => self.lose_drives(true),
            InjectedFault::Corruption => self.corrupt_a_drive(),
            InjectedFault::StaleImage => self.put_an_image_back(),
            InjectedFault::FailingDrive => self.let_a_drive_fail(),
            InjectedFault::Stall => self.stall_a_drive(),
            InjectedFault::Unplugging => self.unplug_a_drive(),
            InjectedFault::Drain => self.drain(),
            InjectedFault::LostWitness => {
                self.crash_often(async |_| {});
                self.world.rack.witness.lock().unwrap().take();
                self.crash_often(async |_| {});
            }
        }
        self.restore_redundancy();
        fault
    }

    /// Boots the node one to four times. In each boot, clients run beside `task` and the background jobs
    /// until a crash.
    fn crash_often(&mut self, task: impl AsyncFn(&RunningNode) + Clone + 'static) {
        for _ in 0..self.world.random.usize(1..5) {
            let random = &mut self.world.random;
            let shutdown = if random.u8(..8) == 0 { Shutdown::Kill } else { Shutdown::PowerCut };
            let max_operations = [100, 600, 3000][random.usize(..3)] * self.drive_count as u64 / 2;
            let (stop_after, audits_first) = (random.u64(1..max_operations), random.bool());
            if !audits_first {
                self.world.rack.machine.stop_after(stop_after);
            }
            let (task, is_in_job) = (task.clone(), Rc::new(Cell::new(false)));
            let watched = is_in_job.clone();
            let outcome = self.world.run(shutdown, async move |node| {
                let store = node.cores[0].store.clone();
                spawn(async move {
                    loop {
                        watched.set(
                            store
                                .reports()
                                .progress(JobKind::Placement)
                                .await
                                .iter()
                                .any(|shard| shard.is_running),
                        );
                        clock::sleep(Duration::from_millis(5)).await;
                    }
                });
                audit(&mut node.client()).await.expect("everything can be read");
                if audits_first {
                    node.rack.machine.stop_after(stop_after);
                }
                join(node.run_clients(), task(node)).await;
            });
            outcome.transpose().expect("the node starts");
            self.cuts_in_jobs
                .update(|cuts| cuts + u64::from(is_in_job.get() && shutdown == Shutdown::PowerCut));
        }
    }

    fn restore_redundancy(&mut self) {
        let drive_count = self.drive_count;
        self.world.run_cleanly(async move |node| {
            audit(&mut node.client()).await.expect("everything can be read");
            replace_and_heal(node, drive_count).await;
        });
        self.world.model.lacks_drives.set(false);
        assert_eq!(self.world.check(), [""; 0]);
    }

    fn random_drive(&mut self) -> usize {
        self.world.random.usize(..self.world.rack.all().len())
    }

    /// A random placement policy, and how many lost drives an object survives under it from the moment of its
    /// PUT.
    fn random_policy(&mut self) -> (String, usize) {
        let (random, drive_count) = (&mut self.world.random, self.drive_count);
        let codes = Scheme::CODES.map(|(data, parity)| Scheme { data, parity });
        let min_parity = if drive_count > 2 { random.u8(1..3) } else { 1 };
        let schemes = codes.into_iter().chain([2, 3].map(Scheme::copies));
        let schemes: Vec<_> =
            schemes.filter(|scheme| scheme.drives() <= drive_count && scheme.parity >= min_parity).collect();
        let filters =
            ["noncurrent = true", "tags = { 0 = \"1\" }", "key_prefix = \"a/\"", "min_size = \"300KB\""];
        let filters: Vec<_> = filters.into_iter().filter(|_| random.bool()).collect();
        let mut toml = String::new();
        for (number, filter) in filters.into_iter().chain([""]).enumerate() {
            let ingests = if min_parity > 1 {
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
        (toml, min_parity.into())
    }

    fn change_the_policy(&mut self) {
        let (toml, protection) = self.random_policy();
        let applying = toml.clone();
        self.crash_often(async move |node| drop(node.execute(apply_command(&applying)).await));
        self.world.run_cleanly(async move |node| node.execute(apply_command(&toml)).await);
        self.protection = protection;
        if self.world.random.bool() {
            self.restore_redundancy();
        } else {
            self.protection = 1;
        }
    }

    fn lose_drives(&mut self, they_return: bool) {
        self.world.model.lacks_drives.set(true);
        self.crash_often(async |_| {});
        let mut lost = Vec::new();
        for _ in 0..self.world.random.usize(1..=self.protection) {
            let chosen = self.random_drive();
            lost.push(self.world.rack.drives.borrow_mut().remove(chosen));
            if self.world.random.bool() {
                self.crash_often(async |_| {});
            }
        }
        if they_return {
            self.world.rack.drives.borrow_mut().append(&mut lost);
        }
        let drive_count = if they_return { 0 } else { self.drive_count };
        self.crash_often(async move |node| add_drives_up_to(node, drive_count).await);
    }

    fn corrupt_a_drive(&mut self) {
        self.world.model.lacks_drives.set(true);
        self.crash_often(async |_| {});
        let (chosen, share) = (self.random_drive(), [0.02, 0.3, 1.0][self.world.random.usize(..3)]);
        self.world.rack.all()[chosen].corrupt_sectors(share);
        self.crash_often(async |node| drop(node.execute(Command::Scrub).await));
    }

    fn put_an_image_back(&mut self) {
        self.world.model.lacks_drives.set(true);
        self.crash_often(async |_| {});
        let chosen = self.random_drive();
        let put_back = self.world.rack.all()[chosen].snapshot();
        self.world.run_cleanly(async |node| node.run_clients().await);
        self.crash_often(async |_| {});
        put_back();
        self.crash_often(async |_| {});
    }

    fn let_a_drive_fail(&mut self) {
        let chosen = self.random_drive();
        let drive = self.world.rack.all().remove(chosen);
        let mut chance = || [0.0, 0.05, 1.0][self.world.random.usize(..3)];
        let failures = FailureRates { read: chance(), write: chance(), flush: chance() };
        self.world.model.lacks_drives.set(true);
        let failing = drive.clone();
        self.world.run_cleanly(async move |node| {
            failing.set_failure_rates(failures);
            audit(&mut node.client()).await.expect("everything can be read");
            node.run_clients().await;
            node.run_clients().await;
            let has_failed = node.membership().count(|member| member.health == Health::Failed) > 0;
            assert!(has_failed || failures.flush < 1.0, "a drive that fails its flushes is still in use");
        });
        drive.set_failure_rates(FailureRates::default());
        self.crash_often(async |_| {});
    }

    /// Boots the node a few times. In each boot, `disturb` gets a seed and runs beside the clients, and the
    /// power is cut at a random time in the next 25 seconds. `reset` runs after each boot.
    fn crash_while(&mut self, disturb: impl AsyncFn(u64) + Clone + 'static, reset: impl Fn()) {
        self.world.model.lacks_drives.set(true);
        for _ in 0..self.world.random.usize(1..4) {
            let (random, disturb) = (&mut self.world.random, disturb.clone());
            let (seed, uptime, operations) = (random.u64(..), random.u64(..25_000), random.u64(1..200));
            let outcome = self.world.run(Shutdown::PowerCut, async move |node| {
                audit(&mut node.client()).await.expect("everything can be read");
                let batches: Vec<_> = (0..5).map(|_| node.run_clients()).collect();
                let clients = async {
                    for batch in batches {
                        batch.await;
                        clock::sleep(Duration::from_secs(3)).await;
                    }
                };
                let cut = async {
                    clock::sleep(Duration::from_millis(uptime)).await;
                    node.rack.machine.stop_after(operations);
                };
                join(join(clients, cut), disturb(seed)).await;
            });
            outcome.transpose().expect("the node starts");
            reset();
        }
        self.world.run_cleanly(async |_| clock::sleep(Duration::from_secs(8)).await);
    }

    fn stall_a_drive(&mut self) {
        let chosen = self.random_drive();
        let drive = self.world.rack.all().remove(chosen);
        let stalling = drive.clone();
        let stall = async move |seed| {
            let mut random = Rng::with_seed(seed);
            let speeds = [Speed::Throttled(20), Speed::Frozen, Speed::FlushesHang, Speed::Hung];
            clock::sleep(Duration::from_millis(random.u64(..30))).await;
            stalling.set_lateness(Duration::from_secs(random.u64(..8)));
            stalling.set_speed(speeds[random.usize(..speeds.len())]);
            clock::sleep(Duration::from_millis(random.u64(3000..12_000))).await;
            stalling.set_speed(Speed::Normal);
        };
        self.crash_while(stall, || drive.set_speed(Speed::Normal));
    }

    fn unplug_a_drive(&mut self) {
        let chosen = self.random_drive();
        let drive = self.world.rack.all().remove(chosen);
        let unplug = async move |seed| {
            clock::sleep(Duration::from_millis(Rng::with_seed(seed).u64(..30))).await;
            drive.unplug();
        };
        self.crash_while(unplug, || {});
    }

    fn drain(&mut self) {
        let (drive_count, chosen) = (self.drive_count, self.random_drive());
        let old = self.world.run_cleanly(async move |node| node.membership().members[chosen].clone());
        self.crash_often(async move |node| {
            if node.membership().accepts_data(old.id) {
                add_drives_up_to(node, drive_count + 1).await;
                node.execute(drain(&old, true)).await;
            }
        });
    }
}
