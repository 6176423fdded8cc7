//! A node with two cloud pools. Its clients run while the placement policy keeps changing, the pools
//! misbehave and the power is cut.

use std::pin::pin;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::{join3, select};

use super::bucket::ServiceKind;
use super::placement::{
    POOL_NAMES, PlacedVersion, Placement, apply_random_policy, keys_in_pool, list_all_buckets,
    place_everything, put_remote,
};
use super::server::SimulatedPool;
use crate::remote::SimulatedNetwork;
use crate::runtime::clock::{self, UnixMillis};
use crate::runtime::{Buffer, SharedBuffer, spawn};
use crate::schema::ObjectName;
use crate::shard::StoreError;
use crate::shard::objects::{ListEntryKind, ListKind};
use crate::simulation::harness::audit::audit;
use crate::simulation::harness::client::Client;
use crate::simulation::harness::node::RunningNode;
use crate::simulation::harness::seeds::is_replay;
use crate::simulation::harness::world::{BACKGROUND_WORK_TIME, Shutdown, World};

/// How a series of boots that end in crashes begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PoolEpisode {
    /// The versions are wherever the last episode has left them.
    Plain,
    /// Every version is on the drives and in a pool, and then the pool loses some.
    PoolLosesObjects,
    /// Every version is on the drives and in a pool, and then some are damaged on the drives.
    DrivesLoseObjects,
}

impl PoolEpisode {
    pub const ALL: [Self; 3] = [Self::Plain, Self::PoolLosesObjects, Self::DrivesLoseObjects];
}

pub struct TieringWorld {
    pub world: World,
    pub pools: [SimulatedPool; 2],
    /// How many objects, delete markers and uploads late requests had left in the pools at the last check.
    pub strays: usize,
    boots: u64,
    _network: SimulatedNetwork,
}

impl TieringWorld {
    /// A world with pools of random kinds.
    pub fn new(seed: u64, drive_count: usize) -> Self {
        let mut world = World::with_drives(seed, drive_count);
        let random = &mut world.random;
        let kinds =
            [(); 2].map(|()| (ServiceKind::ALL[random.usize(..ServiceKind::ALL.len())], random.bool()));
        Self::with_pools(world, kinds)
    }

    /// `kinds` has each pool's kind of service, and whether its bucket keeps versions.
    pub fn with_pools(mut world: World, kinds: [(ServiceKind, bool); 2]) -> Self {
        if is_replay() {
            eprintln!("{} drives, and the pools {kinds:?}", world.rack.all().len());
        }
        let pools =
            kinds.map(|(kind, is_versioned)| SimulatedPool::new(world.random.fork(), kind, is_versioned));
        let hosts = pools.clone();
        let network = SimulatedNetwork::install(move |host| {
            hosts[POOL_NAMES.iter().position(|&name| name == host).expect("the host is a pool")].connect()
        });
        world.model.has_pools.set(true);
        world.run_cleanly(async |node| {
            for pool in 0..POOL_NAMES.len() {
                let part_size = random_part_size(&mut node.random);
                put_remote(node, pool, part_size).await;
            }
        });
        Self { world, pools, strays: 0, boots: 0, _network: network }
    }

    /// As [`World::run`]. The wall clock goes on from boot to boot, since it says when a retry is due.
    fn run<T: 'static>(
        &mut self,
        shutdown: Shutdown,
        body: impl AsyncFnOnce(&mut RunningNode) -> T + 'static,
    ) -> Option<T> {
        self.boots += 1;
        let time = UnixMillis(self.boots * 60_000);
        let outcome = self.world.run(shutdown, async move |node| {
            clock::suspend_until(time);
            body(node).await
        });
        self.pools.iter().for_each(SimulatedPool::disconnect);
        outcome.transpose().expect("the node starts")
    }

    pub fn run_cleanly<T: 'static>(&mut self, body: impl AsyncFnOnce(&mut RunningNode) -> T + 'static) -> T {
        self.run(Shutdown::Clean, body).expect("the drives go on")
    }

    /// Sets a random episode up, crashes several times, and checks everything. Returns the episode, unless it
    /// found no object to harm.
    pub fn run_an_episode(&mut self) -> Option<PoolEpisode> {
        let random = &mut self.world.random;
        let (episode, pool) = (PoolEpisode::ALL[random.usize(..4) % 3], random.usize(..self.pools.len()));
        let mut placement = Placement::random(random);
        if is_replay() {
            eprintln!("{episode:?}, and then {placement:?}");
        }
        let mut has_harmed = true;
        match episode {
            PoolEpisode::Plain => {}
            PoolEpisode::PoolLosesObjects => {
                self.place_and_check(Placement::DrivesAndPool(pool));
                has_harmed = self.pools[pool].bucket().lose(|| self.world.random.bool()) > 0;
                // The node notices the loss only when it is about to rely on the pool.
                placement = Placement::Pool(pool);
            }
            PoolEpisode::DrivesLoseObjects => {
                let versions = self.place_and_check(Placement::DrivesAndPool(pool));
                has_harmed = self.run_cleanly(async move |node| damage_on_drives(node, &versions).await) > 0;
                // A read reports the damage if the memory for reading from pools is in use.
                self.world.model.expects_damage.set(true);
                placement = Placement::Drives;
            }
        }
        for _ in 0..self.world.random.usize(2..8) {
            self.boot_and_crash();
        }
        self.world.model.expects_damage.set(false);
        self.place_and_check(placement);
        assert_eq!(self.world.check(), [""; 0]);
        has_harmed.then_some(episode)
    }

    /// Runs clients and changes the policy until a crash. That comes at a random operation of the drives, or
    /// else at a random time, when they may be idle.
    fn boot_and_crash(&mut self) {
        let mut random = self.world.random.fork();
        let shutdown = if random.u8(..8) == 0 { Shutdown::Kill } else { Shutdown::PowerCut };
        self.pools.iter().for_each(|pool| pool.set_fault_rate([0.02, 0.1, 0.3][random.usize(..3)]));
        let max_operations = [300, 1500, 6000][random.usize(..3)] * self.world.rack.all().len() as u64;
        self.world.rack.machine.stop_after(random.u64(1..max_operations));
        let (uptime, mut operator) = (Duration::from_millis(random.u64(..8000)), random.fork());
        self.run(shutdown, async move |node| {
            let (mut auditor, slow_reader, clients) = (node.client(), node.client(), node.run_clients());
            let requests = async {
                // An audit takes long while the pools misbehave, so most boots go without.
                if random.u8(..4) == 0 {
                    audit(&mut auditor).await;
                }
                clock::sleep(Duration::from_millis(random.u64(..300))).await;
                clients.await;
            };
            let policies = async {
                loop {
                    let longest = [100, 1000, 4000][operator.usize(..3)];
                    clock::sleep(Duration::from_millis(operator.u64(..longest))).await;
                    apply_random_policy(node, &mut operator).await;
                    if operator.u8(..8) == 0 {
                        put_remote(node, operator.usize(..POOL_NAMES.len()), random_part_size(&mut operator))
                            .await;
                    }
                }
            };
            select(pin!(join3(requests, policies, read_slowly(slow_reader))), pin!(clock::sleep(uptime)))
                .await;
        });
        self.pools.iter().for_each(|pool| pool.set_fault_rate(0.0));
    }

    /// Lets the node finish placing everything, and then lets the late requests take effect. Every version
    /// must be readable, and neither the drives nor the pools may hold anything else.
    pub fn place_and_check(&mut self, placement: Placement) -> Vec<PlacedVersion> {
        let pools = self.pools.clone();
        let (versions, strays) = self.run_cleanly(async move |node| {
            let (versions, mut strays) = (place_everything(node, placement).await, 0);
            for (number, pool) in pools.iter().enumerate() {
                pool.execute_late_requests();
                pool.bucket().restore_all();
                let needed = keys_in_pool(node, &versions, number).await;
                strays += pool.bucket().assert_holds_only(&needed);
            }
            let connections = pools.each_ref().map(SimulatedPool::connections);
            audit(&mut node.client()).await.expect("everything can be read");
            if matches!(placement, Placement::Pool(_)) {
                assert_drives_hold_only(node, &versions).await;
            } else {
                assert_eq!(
                    pools.each_ref().map(SimulatedPool::connections),
                    connections,
                    "a read needed a pool"
                );
            }
            (versions, strays)
        });
        self.strays = strays;
        versions
    }

    /// Ends a run by deleting everything. Nothing may be left on the drives, and only strays in the pools.
    pub fn empty_and_audit(&mut self) {
        self.world.empty_and_audit();
        self.pools.iter().for_each(SimulatedPool::disconnect);
        assert!(self.place_and_check(Placement::Drives).is_empty());
    }
}

/// The largest is more than the node buffers, so that such parts are streamed.
fn random_part_size(random: &mut Rng) -> u64 {
    [50_000, 150_000, 300_000][random.usize(..3)]
}

/// Keeps beginning downloads that stall for up to three seconds, while their objects move or are deleted.
async fn read_slowly(client: Client) {
    let Client { mut random, model, store, catalog } = client;
    loop {
        clock::sleep(Duration::from_millis(random.u64(..300))).await;
        let Some(name) = random.choice(model.names()) else { continue };
        let client = Client {
            random: random.fork(),
            model: model.clone(),
            store: store.clone(),
            catalog: catalog.clone(),
        };
        spawn(stalled_download(client, name));
    }
}

async fn stalled_download(mut client: Client, name: ObjectName) {
    let (register, began) = (client.model.object(&name), client.model.tick());
    let object = match client.store.open(name.clone().into()).await {
        Err(StoreError::NoSuchKey) => None,
        opened => client.model.allow_expected(opened),
    };
    let Some(object) = object else { return };
    let content = client.model.check_read(&register, began, Some(&object.head.summary), &name).unwrap();
    clock::sleep(Duration::from_millis(client.random.u64(..3000))).await;
    client.read_bytes(&name, object, &content, false).await;
}

/// Overwrites all columns of one chunk, for about half of the versions that are in a pool too. Returns for
/// how many.
async fn damage_on_drives(node: &mut RunningNode, versions: &[PlacedVersion]) -> usize {
    let (store, random, mut damaged): (_, &mut Rng, _) = (&node.cores[0].store, &mut node.random, 0);
    for version in versions.iter().filter(|version| version.report.pool_copy.is_some()) {
        let report = store.reports().placement_report(version.target.clone()).await.unwrap();
        let Some((_, columns)) = random.choice(report.chunks).filter(|_| random.bool()) else { continue };
        for extent in columns {
            let garbage = SharedBuffer::new(Buffer::padded(&vec![0xdb; extent.len()]));
            store.drives().write(extent, &garbage, 0).await.unwrap();
            store.drives().flush([extent.drive]).await.unwrap();
        }
        damaged += 1;
    }
    // These reads fall back on the pool, and report the damage. Without them, the node has to find it itself.
    if node.random.bool() {
        audit(&mut node.client()).await.expect("everything can be read");
    }
    damaged
}

/// Aborts the clients' uploads. After that, the only space in use must be that of the versions which have
/// not moved to a pool.
async fn assert_drives_hold_only(node: &mut RunningNode, versions: &[PlacedVersion]) {
    let mut client = node.client();
    for (name, entry) in list_all_buckets(&mut client, ListKind::Uploads).await {
        let ListEntryKind::Upload { id, .. } = entry else { panic!("a listing of uploads has {entry:?}") };
        client.store.abort_upload(name, id).await.unwrap();
    }
    client.model.uploads.borrow_mut().clear();
    clock::sleep(BACKGROUND_WORK_TIME).await;
    node.assert_nothing_leaked();
    let mut needed = 0;
    for version in versions.iter().filter(|version| version.report.pool_copy.is_none()) {
        let report = client.store.reports().placement_report(version.target.clone()).await.unwrap();
        needed += report
            .chunks
            .iter()
            .flat_map(|(_, columns)| columns)
            .map(|extent| extent.len() as u64)
            .sum::<u64>();
    }
    let indices = node.cores.iter().flat_map(|core| core.store.indices());
    let used: u64 = indices.map(|index| index.recorded_bytes()).sum();
    assert_eq!(used, needed, "versions that have moved to a pool still take space on the drives");
}
