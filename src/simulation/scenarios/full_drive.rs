//! A drive that has run out of space.

use crate::device::ZONE;
use crate::runtime::{join_all, spawn_with_result};
use crate::schema::ObjectName;
use crate::simulation::harness::{BUCKETS, World, for_each_world};

#[test]
fn a_full_drive_refuses_writes_and_still_reads_deletes_and_restarts() {
    for_each_world(0..6, |mut world| {
        fill(&mut world);
        world.crash_often(12);
        world.empty_and_audit();
        fill(&mut world);
        true
    });
}

#[test]
fn a_drive_that_is_full_of_index_can_still_be_emptied() {
    let mut world = World::of_real_size(0, 6);
    fill_the_index(&mut world);
    world.empty_and_audit();
}

/// Writes until the drive's capacity has run out or, for half of the seeds, the space in its file system.
fn fill(world: &mut World) {
    world.model.expects_full.set(true);
    let limit = world.random.bool().then(|| world.rack.capacity - world.random.u64(..2 * ZONE as u64));
    world.drive().limit_file_system(limit);
    let stored = world.run_cleanly(async |node| {
        let mut client = node.client();
        client.create_buckets().await;
        let bucket = client.catalog.snapshot().bucket(BUCKETS[0]).expect("an empty drive takes a bucket").id;
        let (mut stored, mut rejections) = (0, 0);
        for number in 0.. {
            let size = client.random.usize(..(2 << 20) >> (rejections / 4));
            match client.put(ObjectName { bucket, key: format!("filler {number}") }, size).await {
                true => stored += size,
                false if rejections == 32 => break,
                false => rejections += 1,
            }
        }
        stored
    });
    assert!(stored > ZONE, "only {stored} bytes fit");
}

/// Fills the drive with bodies that live in the index.
fn fill_the_index(world: &mut World) {
    world.model.expects_full.set(true);
    let stored: usize = world.run_cleanly(async |node| {
        node.client().create_buckets().await;
        let bucket =
            node.cores[0].catalog.snapshot().bucket(BUCKETS[0]).expect("an empty drive takes a bucket").id;
        let writers = (0..64).map(|writer| {
            let mut client = node.client();
            spawn_with_result(async move {
                let (mut stored, mut rejections) = (0, 0);
                while rejections < 20 {
                    let name = ObjectName { bucket, key: format!("{:x} {writer}", client.random.u64(..)) };
                    *if client.put(name, 2000).await { &mut stored } else { &mut rejections } += 1;
                }
                stored
            })
        });
        join_all(writers.collect::<Vec<_>>()).await.into_iter().sum()
    });
    assert!(stored * 2000 > world.rack.capacity as usize / 5, "only {stored} objects fit");
}
