//! Drives that are full or nearly so: defragmenting and rebalancing make all their free space usable.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::join;
use serde_json::Value;

use crate::admin::{Command, DriveCommand, NewDrive, Setting};
use crate::device::ZONE;
use crate::node::budget::Budget;
use crate::node::drives::initialize::Geometry;
use crate::runtime::{clock, join_all};
use crate::schema::{BLOCK, ObjectName};
use crate::shard::job_state::RoomProgress;
use crate::simulation::harness::{
    BUCKETS, Client, RunningNode, Shutdown, World, apply_placement, audit, for_each_seed, is_replay, within,
};

/// A world whose drives each have this many zones for objects, and whose writes may be refused.
fn world_of(seed: u64, drives: usize, shards: u16, zones: u64) -> World {
    let mut world = World::with_drives(seed, drives);
    world.rack.geometry = Geometry { shards, shard_log: 256 << 10, ..world.rack.geometry };
    world.rack.capacity = Geometry::min_capacity(shards) + zones * ZONE as u64;
    world.model.expects_full.set(true);
    let mut budget = Budget::new(64 << 20, 1, shards);
    budget.store.min_part_size = 0;
    World { budget: Some(budget), ..world }
}

fn name(client: &Client, key: String) -> ObjectName {
    ObjectName { bucket: client.catalog.snapshot().bucket(BUCKETS[0]).expect("it has been created").id, key }
}

/// Writes objects, `at_once` at a time, until several rounds in a row are refused. `size` is given the object's
/// number. Returns the names and sizes of those that were stored.
async fn fill(
    node: &mut RunningNode,
    prefix: &str,
    at_once: usize,
    size: impl Fn(usize) -> usize,
) -> Vec<(ObjectName, usize)> {
    node.client().create_buckets().await;
    let (mut stored, mut next, mut refused_rounds) = (Vec::new(), 0, 0);
    while refused_rounds < 4 {
        let puts = (next..next + at_once).map(|number| {
            let (mut client, size) = (node.client(), size(number));
            async move {
                let name = name(&client, format!("{prefix} {number}"));
                // The client's body breaks off at random, which is no refusal.
                (client.put(name.clone(), size).await || client.put(name.clone(), size).await)
                    .then_some((name, size))
            }
        });
        let before = stored.len();
        stored.extend(join_all(puts).await.into_iter().flatten());
        (next, refused_rounds) =
            (next + at_once, if stored.len() == before { refused_rounds + 1 } else { 0 });
    }
    stored
}

async fn delete_every_other(node: &mut RunningNode, objects: &[(ObjectName, usize)]) {
    for batch in objects.chunks(128) {
        let deletes = batch.iter().step_by(2).map(|(name, _)| {
            let mut client = node.client();
            async move { client.delete(name.clone()).await }
        });
        join_all(deletes).await;
    }
}

fn total(objects: &[(ObjectName, usize)]) -> u64 {
    objects.iter().map(|(_, size)| *size as u64).sum()
}

async fn status(node: &RunningNode) -> Value {
    node.execute(Command::Status).await
}

async fn rebalance(node: &RunningNode, is_paused: Option<bool>, pace: Option<u64>) -> Value {
    let bytes_per_second = pace.map(|pace| Setting { value: Some(pace) });
    node.execute(Command::Drive(DriveCommand::Rebalance { is_paused, bytes_per_second })).await
}

async fn spread(node: &RunningNode) -> u64 {
    let state = rebalance(node, None, None).await;
    state["fullest_percent"].as_u64().unwrap() - state["emptiest_percent"].as_u64().unwrap()
}

async fn add_drive(node: &RunningNode) {
    node.execute(Command::Drive(DriveCommand::Add(NewDrive { path: "new".into(), capacity: None }))).await;
}

#[test]
fn the_gaps_in_a_drive_that_was_wholly_full_take_large_objects() {
    // In the second case no object fits in any gap, so a zone must be borrowed from the reserve.
    for sizes in [[16 << 10, 16 << 10], [60 << 10, 68 << 10]] {
        let mut world = world_of(1, 1, 1, 16);
        world.run_cleanly(async move |node| {
            let mut small =
                fill(node, "small", 1 + 31 * usize::from(sizes[0] == sizes[1]), |number| sizes[number % 2])
                    .await;
            if sizes[0] != sizes[1] {
                small = small
                    .into_iter()
                    .filter(|(_, size)| *size == sizes[0])
                    .flat_map(|object| [object.clone(), object])
                    .collect();
            }
            delete_every_other(node, &small).await;
            let free = total(&small) / 2;
            // The first write waits for the room that it needs.
            let large = total(&fill(node, "large", 1, |_| 24 * BLOCK).await);
            assert!(100 * large >= 85 * free, "{sizes:?}: {large} of {free} free bytes were used");
            audit(&mut node.client()).await.unwrap();
        });
        assert_eq!(world.check(), [""; 0]);
    }
}

#[test]
fn columns_of_unequal_length_leave_no_gaps_and_fill_the_drives_evenly() {
    world_of(1, 3, 1, 12).run_cleanly(async |node| {
        apply_placement(node, "erasure = '2+1'").await;
        // One column has two blocks, and the others three. Nothing can be rebalanced, as each chunk is on
        // every drive.
        let stored = total(&fill(node, "odd", 8, |_| 5 * BLOCK).await);
        let moved = status(node).await["defragmenting"]["moved_bytes"].as_u64().unwrap();
        assert!(moved < stored / 4, "{moved} bytes were moved to store {stored}");
        assert!(spread(node).await <= 10);
    });
}

#[test]
fn each_shard_gives_its_gaps_back_to_the_drive_in_the_background() {
    world_of(1, 1, 3, 24).run_cleanly(async |node| {
        let objects = fill(node, "small", 32, |_| 32 << 10).await;
        delete_every_other(node, &objects).await;
        let (free, zones) =
            (total(&objects) / 2, node.drives().view().drives.values().next().unwrap().free_zones.clone());
        let is_joined = async || zones.free_bytes() + 3 * ZONE as u64 >= free;
        within(60, "less than a zone for each shard is left in gaps", is_joined).await;
    });
}

#[test]
fn after_drives_are_added_to_a_full_node_everything_ends_in_its_scheme() {
    let mut world = world_of(1, 3, 2, 12);
    world.run_cleanly(async |node| {
        apply_placement(node, "erasure = '2+1'").await;
        fill(node, "before", 4, |_| 20 * BLOCK).await;
        assert!(status(node).await["storable_bytes"].as_u64().unwrap() < 8 * ZONE as u64);
        // Two new drives are enough for interim copies, and too few for the code. Nothing can be rebalanced
        // while the clients take what they can.
        rebalance(node, Some(true), None).await;
        add_drive(node).await;
        add_drive(node).await;
        let mut more = total(&fill(node, "during", 4, |_| 20 * BLOCK).await);
        let at_risk = async || status(node).await["objects_at_risk"].as_u64().unwrap();
        assert_eq!(at_risk().await, 0, "two copies survive as much as 2+1");
        rebalance(node, Some(false), None).await;
        for round in 0..3 {
            more += total(&fill(node, &format!("after {round}"), 4, |_| 20 * BLOCK).await);
            clock::sleep(Duration::from_secs(20)).await;
        }
        let added = 2 * node.rack.capacity * 2 / 3;
        assert!(10 * more >= 7 * added, "{more} of {added} added bytes were used");
        assert!(spread(node).await <= 10);
        let client = node.client();
        for name in client.model.names() {
            if let Ok(report) = client.store.reports().placement_report(name.clone().into()).await {
                assert!(report.conforms, "{name:?}");
                for (_, columns) in report.chunks {
                    let mut drives = Vec::from_iter(
                        columns.iter().filter(|column| column.len > 0).map(|column| column.drive),
                    );
                    drives.sort_unstable();
                    assert!(drives.is_sorted_by(|one, next| one < next), "{name:?} is on {drives:?}");
                }
            }
        }
    });
    assert_eq!(world.check(), [""; 0]);
}

#[test]
fn clients_that_take_all_new_room_leave_enough_to_convert_the_interim_copies() {
    world_of(1, 3, 2, 12).run_cleanly(async |node| {
        apply_placement(node, "erasure = '2+1'").await;
        fill(node, "before", 16, |_| 4 * BLOCK).await;
        rebalance(node, Some(true), None).await;
        add_drive(node).await;
        add_drive(node).await;
        // Each of these needs its room in one piece.
        let interim = fill(node, "during", 4, |_| 16 * BLOCK).await;
        rebalance(node, Some(false), None).await;
        fill(node, "after", 64, |_| 4 * BLOCK).await;
        let store = node.client().store;
        for (name, _) in interim {
            let conforms =
                async || store.reports().placement_report(name.clone().into()).await.unwrap().conforms;
            within(60, "the interim copies are converted", conforms).await;
        }
    });
}

#[test]
fn rebalancing_keeps_the_operators_pace_and_pause_across_a_restart() {
    const PACE: u64 = 1 << 20;
    let mut world = world_of(1, 2, 2, 16);
    world.run_cleanly(async |node| {
        fill(node, "full", 4, |_| 4 * BLOCK).await;
        rebalance(node, Some(true), Some(PACE)).await;
        add_drive(node).await;
    });
    world.run_cleanly(async |node| {
        clock::sleep(Duration::from_secs(10)).await;
        let paused = rebalance(node, None, None).await;
        assert!(paused["state"] == "paused" && paused["moved_bytes"] == 0, "{paused}");
        rebalance(node, Some(false), None).await;
        clock::sleep(Duration::from_secs(10)).await;
        let moved = rebalance(node, None, None).await["moved_bytes"].as_u64().unwrap();
        assert!((8 * PACE..=12 * PACE).contains(&moved), "{moved} bytes were moved");
        within(120, "the drives are even", async || spread(node).await <= 10).await;
    });
}

#[test]
fn power_cuts_while_defragmenting_and_rebalancing_lose_nothing_and_leak_nothing() {
    let (mut cuts_while_defragmenting, mut cuts_while_rebalancing) = (0, 0);
    for_each_seed(0..4, |seed| {
        let drives = [1, 3][seed as usize % 2];
        let mut world = world_of(seed, drives, 2, 4);
        world
            .run(Shutdown::Kill, async move |node| {
                if drives > 1 {
                    apply_placement(node, "erasure = '2+1'").await;
                }
                let objects =
                    fill(node, "mixed", 4, |number| [40_000, 300_000, 24 * BLOCK + 7][number % 3]).await;
                if drives > 1 {
                    add_drive(node).await;
                }
                delete_every_other(node, &objects).await;
            })
            .unwrap()
            .unwrap();
        for _ in 0..10 {
            let operations = world.random.u64(50..600);
            let last_seen = Rc::new(Cell::new(RoomProgress::default()));
            let seen = last_seen.clone();
            world.run(Shutdown::PowerCut, async move |node| {
                node.rack.machine.stop_after(operations);
                let clients = node.run_clients();
                let watch = async {
                    for _ in 0..3000 {
                        seen.set(node.cores[0].store.reports().room_progress().await);
                        clock::sleep(Duration::from_millis(1)).await;
                    }
                };
                join(clients, watch).await;
            });
            let last_seen = last_seen.get();
            cuts_while_defragmenting += u32::from(last_seen.is_defragmenting);
            cuts_while_rebalancing += u32::from(last_seen.is_rebalancing);
            assert!(
                world
                    .check()
                    .iter()
                    .all(|damage| damage.starts_with("the root of") || damage.contains("superblock"))
            );
        }
        world.empty_and_audit();
        true
    });
    assert!((cuts_while_defragmenting > 3 && cuts_while_rebalancing > 3) || is_replay());
}
