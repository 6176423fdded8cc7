//! The frozen store of format 1 on simulated drives, with a power cut at one step after another of its first
//! start.
//!
//! `PENSTOCK_POWER_CUTS` raises the number of steps that are tried in each case, up to all of them.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::rc::Rc;
use std::time::Duration;

use crate::array::fixture::drain_in_format_1;
use crate::array::{ArrayConfig, Health, Member};
use crate::cipher::WrappingKey;
use crate::device::ZONE;
use crate::device::simulated::SimulatedDrive;
use crate::index::Index;
use crate::node::budget::Budget;
use crate::node::data_dir::master_key::unseal_node_key;
use crate::node::drives::{catalog_slot, shard_slot};
use crate::remote::SimulatedNetwork;
use crate::runtime::{Executor, clock};
use crate::schema::{ObjectName, keys};
use crate::simulation::harness::{Model, Rack, RunningNode, Shutdown, World, number_from_env};
use crate::space::SpaceMap;

const DRIVES: usize = 6;
/// The position of a drive that has the indices.
const MIRROR: usize = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Case {
    Whole,
    /// No drive's file can grow.
    Full,
    MirrorMissing,
    MirrorDraining,
}

/// The store as its release has left it.
struct OldStore {
    drives: Vec<SimulatedDrive>,
    witness: ArrayConfig,
    master_key: [u8; 32],
    case: Case,
}

fn unpack(directory: &Path) {
    let archive = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/frozen/stores/format-1.tar.zst");
    let mut tar = Command::new("tar");
    tar.args(["--extract", "--no-same-owner", "--touch", "--file=-"]).current_dir(directory);
    let mut tar = tar.stdin(Stdio::piped()).spawn().expect("tar is installed");
    zstd::stream::copy_decode(File::open(archive).unwrap(), tar.stdin.take().unwrap()).unwrap();
    assert!(tar.wait().unwrap().success());
}

impl OldStore {
    fn new(case: Case) -> Self {
        let directory = tempfile::tempdir().unwrap();
        unpack(directory.path());
        let read = |name: &str| fs::read(directory.path().join("data").join(name)).unwrap();
        let read_hex = |name: &str| hex::decode(read(name).trim_ascii()).unwrap();
        let mut witness = ArrayConfig::from_witness(&read_hex("witness")).unwrap();
        assert!(!witness.membership.members[MIRROR].mirror_of.is_empty());
        if case == Case::MirrorDraining {
            witness.membership.members[MIRROR].is_draining = true;
            witness.membership.topology_version += 1;
        }
        // The store was frozen in the midst of a rotation of its key.
        let keys =
            ["master.key", "master.key.next"].map(|name| <[u8; 32]>::try_from(read_hex(name)).unwrap());
        let master_key =
            keys.into_iter().find(|key| unseal_node_key(&WrappingKey::from_bytes(key), &witness).is_some());
        let load = |position: usize| {
            let (drive, mut file) = (SimulatedDrive::new(0), read(&format!("drive-{}", position + 1)));
            for offset in [0, ZONE / 2].into_iter().filter(|_| case == Case::MirrorDraining) {
                drain_in_format_1(&mut file[offset..], MIRROR);
            }
            drive.load(&file);
            drive
        };
        let present = (0..DRIVES).filter(|&position| case != Case::MirrorMissing || position != MIRROR);
        Self { drives: present.map(load).collect(), witness, master_key: master_key.unwrap(), case }
    }

    fn copy(&self, seed: u64) -> World {
        let world = World::new(seed);
        let rack = Rack { master_key: self.master_key, ..Rack::new(seed, 0, 256 << 20, world.rack.geometry) };
        for (drive, number) in self.drives.iter().zip(0..) {
            let copy = drive.copy_into(&rack.machine, seed << 8 | number);
            copy.limit_file_system((self.case == Case::Full).then(|| copy.provisioned_bytes()));
            rack.drives.borrow_mut().push(copy);
        }
        *rack.witness.lock().unwrap() = Some(self.witness.clone());
        let (model, budget) =
            (Rc::new(Model::new(rack.machine.clone())), Budget::new(64 << 20, 1, self.witness.shards));
        // The store has work left for the jobs, which moves data. Without them, only the conversion could.
        let runs_jobs = matches!(self.case, Case::MirrorMissing | Case::MirrorDraining);
        World { rack, model, budget: Some(budget), runs_jobs, ..world }
    }
}

/// What a stopped node holds.
struct Contents {
    /// The keys of the rows of all objects and their versions.
    objects: Vec<Vec<u8>>,
    space: SpaceMap,
    is_converted: bool,
}

fn contents(rack: &Rack) -> Contents {
    let rack = rack.clone();
    Executor::simulated(0).run(async move {
        let volume = rack.open_to_read().await.unwrap().unwrap();
        let core_volume = volume.core_volume(&Budget::new(64 << 20, 1, volume.shard_count()));
        let mut contents = Contents { objects: Vec::new(), space: SpaceMap::default(), is_converted: true };
        for slot in volume.shards().map(shard_slot).chain([catalog_slot()]) {
            let recovered = Index::recover(core_volume.index_context(slot)).await.unwrap();
            contents.is_converted &= !recovered.has_checkpoint_of_format_1();
            for kind in [keys::HEADS, keys::HISTORY] {
                let mut rows = recovered.index.scan(kind, &[kind[0] + 1]).await.unwrap();
                while let Some((key, _)) = rows.next().await.unwrap() {
                    contents.objects.push(key.into());
                }
            }
            let space = recovered.index.read_space_map().await.unwrap();
            space.extents().for_each(|extent| contents.space.mark(extent, true).unwrap());
        }
        contents
    })
}

async fn finish_first_start(node: &mut RunningNode) {
    // A write that is logged before the first checkpoint has ended must mix with what format 1 has logged.
    let mut client = node.client();
    let bucket = client.catalog.snapshot().bucket("plain").unwrap().id;
    let name = ObjectName { bucket, key: "new".into() };
    client.model.expects_full.set(true);
    client.model.objects.borrow_mut().clear();
    let _ = client.store.delete(name.clone().into(), Default::default()).await;
    client.put(name.clone(), 5000).await;
    client.delete(name).await;
    clock::sleep(Duration::from_secs(2)).await;
}

fn cut_power_at_each_step(case: Case) {
    // The store has remotes, which are all down here.
    let (store, _network) = (OldStore::new(case), SimulatedNetwork::install(|_| None));
    let (mut uncut, cuts) = (store.copy(0), number_from_env("PENSTOCK_POWER_CUTS").unwrap_or(12));
    let old = contents(&uncut.rack);
    assert!(!old.is_converted && old.objects.len() > 100);
    let before = uncut.rack.machine.operations();
    uncut.run_cleanly(finish_first_start);
    let steps = 2 * (uncut.rack.machine.operations() - before);
    for step in (1..steps).step_by(steps.div_ceil(cuts) as usize) {
        let mut world = store.copy(step);
        world.rack.machine.stop_after(step);
        world.run(Shutdown::PowerCut, finish_first_start).transpose().expect("the node starts");
        let membership = world.run_cleanly(async |node| {
            finish_first_start(node).await;
            node.membership()
        });
        let (new, context) =
            (contents(&world.rack), format!("{case:?}, with a cut at step {step} of {steps}"));
        assert!(new.is_converted && new.objects == old.objects, "{context}");
        assert_eq!(world.check(), [""; 0], "{context}");
        assert_eq!(membership.count(Member::is_working), store.drives.len(), "{context}");
        let mirror = &membership.members[MIRROR];
        match case {
            Case::MirrorMissing => assert!(mirror.health == Health::Missing && !membership.lacks_mirrors()),
            Case::MirrorDraining => assert!(mirror.is_draining && mirror.sets().is_empty()),
            Case::Whole | Case::Full => {
                let mut unused = old.space.clone();
                assert!(
                    new.space.extents().all(|extent| unused.mark(extent, false).is_ok()),
                    "{context}: data has moved"
                );
            }
        }
    }
    println!("{case:?}: {} of {steps} steps", (steps - 1).div_ceil(steps.div_ceil(cuts)));
}

#[test]
fn a_store_of_format_1_is_converted_in_place_across_power_cuts() {
    [Case::Whole, Case::Full].into_iter().for_each(cut_power_at_each_step);
}

#[test]
fn a_store_of_format_1_is_converted_with_a_mirror_missing_or_draining() {
    [Case::MirrorMissing, Case::MirrorDraining].into_iter().for_each(cut_power_at_each_step);
}
