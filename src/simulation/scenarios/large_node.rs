//! A node of 24 drives, 128 shards and 128 cores, beside one of a tenth the size.
//!
//! The drives are filled through the real allocators and indices, but no object's bytes are written, and no
//! row for it. To make up for those rows, the tables are so small that the space map alone needs about as
//! many as a billion objects would. `PENSTOCK_DRIVE_GB=30000` runs it at the full size.

use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;

use crate::array::{DriveId, Extent, Member};
use crate::catalog::Settings;
use crate::device::simulated::SimulatedDrive;
use crate::device::{SECTOR, ZONE};
use crate::index::{Batch, Index};
use crate::jobs;
use crate::node::budget::Budget;
use crate::node::drives::initialize::Geometry;
use crate::runtime::mailbox::MESSAGES_SENT;
use crate::runtime::{Executor, clock, join_all, spawn_with_result, yield_now};
use crate::schema::BLOCK;
use crate::shard::objects::ListKind;
use crate::simulation::harness::{Model, Rack, RunningNode, TestBucket, meter, number_from_env, within};

const DRIVES: usize = 24;
const SHARDS: u16 = 128;
/// The least that a core may have.
const MEMORY_PER_CORE: u64 = 32 << 20;
/// How many extents each shard frees before the checkpoint that is measured.
const CHANGES: usize = 96;

/// Starts the node on as many cores as it has shards, runs `body`, and then kills the node.
fn boot<T: 'static>(rack: &Rack, is_metered: bool, body: impl AsyncFnOnce(RunningNode) -> T + 'static) -> T {
    let (own, cores) = (rack.clone(), rack.geometry.shards);
    let mut budget = Budget::new(MEMORY_PER_CORE * u64::from(cores), cores.into(), cores);
    budget.index.tables.table_bytes = 8 << 10;
    let result = Executor::simulated(0).run(async move {
        if is_metered {
            meter::start();
            yield_now().await;
        }
        let volume = own.open().await.unwrap();
        // A real node opens its drives before its cores run.
        yield_now().await;
        meter::forget_polls();
        let model = Rc::new(Model::new(own.machine.clone()));
        let node =
            RunningNode::start(Rng::with_seed(1), model, volume, own, budget, cores.into()).await.unwrap();
        node.start_maintenance();
        node.cores.iter().for_each(|core| jobs::start_lifecycle(core.catalog.clone(), core.store.clone()));
        body(node).await
    });
    rack.all().iter().for_each(SimulatedDrive::kill_process);
    result
}

fn rack_of_devices(capacity: u64, geometry: Geometry) -> Rack {
    let rack = Rack::new(1, DRIVES, capacity, geometry);
    rack.all().iter().for_each(|drive| drive.make_device(capacity));
    rack
}

/// Allocates and records that many zones on each drive. Every tenth stays partly free, and a quarter of those
/// have many gaps. Returns [`CHANGES`] of the extents, from all over the drives.
async fn fill(index: Rc<Index>, drives: Vec<DriveId>, zones: usize, mut random: Rng) -> Vec<Extent> {
    let (mut batch, mut sample, total) = (Batch::default(), Vec::new(), zones * drives.len());
    for (count, &drive) in drives.iter().cycle().take(total).enumerate() {
        let is_partial = random.u8(..10) == 0;
        let len = ZONE - usize::from(is_partial) * random.usize(1..100) * SECTOR;
        let mut extent = index.space().allocate_on(drive, len, len).await.unwrap();
        for _ in 0..if is_partial && random.u8(..4) == 0 { random.usize(..40) } else { 0 } {
            batch.mark_used(extent.slice(0, 4 * SECTOR));
            index.space().release(extent.slice(4 * SECTOR, SECTOR));
            extent = extent.slice(5 * SECTOR, extent.len() - 5 * SECTOR);
        }
        batch.mark_used(extent);
        if count * CHANGES / total == sample.len() {
            sample.push(extent.slice(0, 32 * SECTOR));
        }
        if batch.len() > 8 << 10 || count + 1 == total {
            index.commit(std::mem::take(&mut batch)).await.unwrap();
        }
    }
    index.checkpoint_now().await.unwrap();
    sample
}

async fn until_idle(node: &RunningNode) {
    let is_idle = async || node.indices().iter().all(|index| index.stats().compactions == 0);
    within(3000, "compaction has ended", is_idle).await;
    clock::sleep(Duration::from_secs(5)).await;
}

/// What is counted on one node. Each is a sum over the node, unless it says otherwise.
#[derive(Debug)]
struct Counts {
    percent_full: u64,
    slices: usize,
    start_read_bytes: u64,
    start_discards: u64,
    /// In the minute after the first five seconds.
    idle_operations: u64,
    /// After the start, and after the work that follows it.
    heap_bytes_per_core: [u64; 2],
    resident_zones: usize,
    /// The most that one shard's checkpoint has written after [`CHANGES`], with all its copies.
    checkpoint_bytes: u64,
    most_allocations_in_a_poll: u64,
}

fn measure(capacity: u64) -> Counts {
    let rack = rack_of_devices(capacity, Geometry::new(capacity, SHARDS));
    let samples = boot(&rack, false, async move |node| {
        let (drives, zones) = (node.membership().ids(Member::is_working), capacity as usize / ZONE * 8 / 10);
        let start = |(index, seed)| {
            spawn_with_result(fill(index, drives.clone(), zones / usize::from(SHARDS), Rng::with_seed(seed)))
        };
        let samples = join_all(node.indices().into_iter().zip(0..).map(start)).await;
        until_idle(&node).await;
        samples
    });
    rack.take_traffic();
    let content_bytes =
        |rack: &Rack| rack.all().iter().map(SimulatedDrive::content_bytes).sum::<usize>() as i64;
    let content_before = content_bytes(&rack);
    boot(&rack, true, async move |mut node| {
        let heap = |rack: &Rack| {
            (meter::read().heap_bytes + content_before - content_bytes(rack)) as u64 / u64::from(SHARDS)
        };
        clock::sleep(Duration::from_secs(5)).await;
        let (start, heap_at_start, operations) =
            (node.rack.take_traffic(), heap(&node.rack), node.rack.machine.operations());
        clock::sleep(Duration::from_secs(60)).await;
        let (idle_operations, mut checkpoint_bytes) = (node.rack.machine.operations() - operations, 0);
        for (index, sample) in node.indices().into_iter().zip(samples) {
            let mut batch = Batch::default();
            sample.iter().for_each(|&extent| batch.mark_free(extent));
            index.commit(batch).await.unwrap();
            sample.into_iter().for_each(|extent| index.space().release(extent));
            node.rack.take_traffic();
            index.checkpoint_now().await.unwrap();
            checkpoint_bytes = checkpoint_bytes.max(node.rack.take_traffic().written_bytes);
            until_idle(&node).await;
        }
        serve_requests(&mut node).await;
        until_idle(&node).await;
        let (reading, indices) = (meter::stop(), node.indices());
        println!(
            "{} of {} polls took more than 2 ms, and the longest {:?}",
            reading.long_polls, reading.polls, reading.longest_poll
        );
        Counts {
            percent_full: (indices.iter().map(|index| index.recorded_bytes()).sum::<u64>() * 100)
                .div_ceil(capacity * DRIVES as u64),
            slices: indices.iter().map(|index| index.slice_count()).sum(),
            start_read_bytes: start.read_bytes,
            start_discards: start.discards,
            idle_operations,
            heap_bytes_per_core: [heap_at_start, heap(&node.rack)],
            resident_zones: indices.iter().map(|index| index.space().resident_zones()).sum(),
            checkpoint_bytes,
            most_allocations_in_a_poll: reading.most_allocations,
        }
    })
}

/// Writes, reads and deletes small and large objects through random cores. Returns how many requests that
/// were.
async fn serve_requests(node: &mut RunningNode) -> u64 {
    const OBJECTS: u64 = 300;
    let bucket = TestBucket::new(node, Settings::default()).await;
    for number in 0..OBJECTS {
        let name = bucket.name(&number.to_string());
        node.client().put(name.clone(), [100, 5000, 3 * BLOCK][number as usize % 3]).await;
        node.client().read(name.clone(), true).await;
        node.client().delete(name).await;
    }
    3 * OBJECTS
}

#[test]
fn a_node_ten_times_as_large_starts_and_checkpoints_with_about_the_same_work() {
    let capacity = number_from_env("PENSTOCK_DRIVE_GB").unwrap_or(400) * 1_000_000_000;
    let [small, large] = [capacity / 10, capacity].map(measure);
    println!("a tenth: {small:#?}\nthe whole: {large:#?}");
    assert!(large.percent_full >= 78 && large.slices > 2 * small.slices);
    assert!(large.start_read_bytes < small.start_read_bytes * 5 / 4);
    assert!(large.checkpoint_bytes < 2 * small.checkpoint_bytes);
    assert!(large.heap_bytes_per_core.iter().all(|&bytes| bytes < MEMORY_PER_CORE / 4));
    for counts in [small, large] {
        assert!(counts.resident_zones < 1200 * usize::from(SHARDS));
        assert!(counts.most_allocations_in_a_poll < 5000);
        assert!(counts.start_discards < 10 * DRIVES as u64 && counts.idle_operations == 0);
    }
}

#[test]
fn a_request_takes_no_more_messages_on_128_cores_than_on_16_and_an_idle_node_takes_none() {
    let [few, many] = [16, SHARDS].map(|shards| {
        let rack = rack_of_devices(64 << 30, Geometry { shards, shard_log: 64 << 10, catalog_log: 64 << 10 });
        boot(&rack, false, async move |mut node| {
            // The first requests create the bucket and open the tenant's quota, which involves every core.
            serve_requests(&mut node).await;
            MESSAGES_SENT.take();
            let requests = serve_requests(&mut node).await;
            until_idle(&node).await;
            let per_request = MESSAGES_SENT.take() as f64 / requests as f64;
            clock::sleep(Duration::from_secs(600)).await;
            assert_eq!(MESSAGES_SENT.take(), 0, "an idle node of {shards} cores sends messages");

            // A listing must ask every shard, since keys are spread by their hashes.
            let mut bucket = TestBucket::new(&mut node, Settings::default()).await;
            MESSAGES_SENT.take();
            bucket.listed(ListKind::Objects).await;
            assert_eq!(MESSAGES_SENT.take(), 2 * u64::from(shards - 1));
            per_request
        })
    });
    println!("messages for each request: {few:.2} on 16 cores, and {many:.2} on 128");
    // On fewer cores, more requests find their shard on their own.
    assert!(many < few * 1.15, "{many} against {few}");
}

#[test]
fn the_indices_of_64_shards_share_their_writes_and_reads_among_12_drives() {
    let capacity = 8 << 30;
    let rack =
        Rack::new(1, 12, capacity, Geometry { shards: 64, shard_log: 64 << 10, catalog_log: 64 << 10 });
    boot(&rack, false, async |mut node| {
        TestBucket::new(&mut node, Settings::default()).await.put_many(6000).await
    });
    let written = Vec::from_iter(rack.all().iter().map(|drive| drive.take_traffic().written_bytes));
    let read = boot(&rack, false, async |mut node| {
        let bucket = TestBucket::new(&mut node, Settings::default()).await;
        node.rack.take_traffic();
        for number in 0..6000 {
            bucket.client.store.head(bucket.name(&format!("key {number}")).into()).await.unwrap();
        }
        Vec::from_iter(node.rack.all().iter().map(|drive| drive.take_traffic().read_bytes))
    });
    for bytes in [written, read] {
        assert!(
            bytes.iter().all(|&own| own > 0 && own * 12 < bytes.iter().sum::<u64>() * 3 / 2),
            "{bytes:?}"
        );
    }
}
