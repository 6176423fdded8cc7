//! A drive among several that fails writes or flushes: the request goes on without it, and the node never
//! relies on what that drive lacks.

use std::time::Duration;

use crate::admin::Command;
use crate::array::{DriveId, Health};
use crate::catalog::Settings;
use crate::device::simulated::{FailureRates, Speed};
use crate::runtime::{clock, join_all};
use crate::schema::BLOCK;
use crate::shard::objects::ListKind;
use crate::simulation::harness::{
    Shutdown, TestBucket, World, apply_placement, audit, for_each_seed, world_with_drives,
};

const NONE: FailureRates = FailureRates { read: 0.0, write: 0.0, flush: 0.0 };

#[test]
fn a_body_that_one_drive_fails_is_stored_whole_on_the_others() {
    let cases = [
        (2, "copies = 2"),
        (4, "copies = 1"),
        (4, "copies = 2"),
        (3, "erasure = '2+1'"),
        (4, "erasure = '2+1'"),
    ];
    let faults = [
        FailureRates { write: 0.1, ..NONE },
        FailureRates { write: 1.0, ..NONE },
        FailureRates { flush: 1.0, ..NONE },
    ];
    for ((drives, placement), fault) in cases.into_iter().flat_map(|case| faults.map(|fault| (case, fault))) {
        // A failed flush can lose a single copy's bytes before they could be read back.
        if placement == "copies = 1" && fault.flush > 0.0 {
            continue;
        }
        let mut world = world_with_drives(drives);
        let outcome = world.run(Shutdown::PowerCut, async move |node| {
            apply_placement(node, placement).await;
            let bucket = TestBucket::new(node, Settings::default()).await;
            let id = node.membership().members.last().unwrap().id;
            let drive = node.simulated_drive(id).await;
            drive.set_failure_rates(fault);
            let puts = (0..16).map(|number| {
                let (mut client, name) = (node.client(), bucket.name(&number.to_string()));
                async move { while !client.put(name.clone(), [5000, 30 * BLOCK + 1][number % 2]).await {} }
            });
            join_all(puts).await;
            drive.set_failure_rates(NONE);
            node.execute(Command::Scrub).await
        });
        let scrubbed = outcome.unwrap().unwrap();
        assert_eq!([&scrubbed["repaired_blocks"], &scrubbed["lost"]], [0, 0], "{placement}: {scrubbed}");
        world.run_cleanly(async |node| audit(&mut node.client()).await.unwrap());
    }
}

#[test]
fn a_drive_that_can_no_longer_allocate_space_is_taken_out_and_the_upload_goes_on() {
    for size in [5000, 30 * BLOCK] {
        world_with_drives(2).run_cleanly(async move |node| {
            let bucket = TestBucket::new(node, Settings::default()).await;
            let id = node.membership().members[1].id;
            node.simulated_drive(id).await.unplug();
            while !node.client().put(bucket.name("key"), size).await {}
            assert_ne!(node.health_of(id), Health::Working);
        });
    }
}

#[test]
fn an_upload_whose_flush_hangs_does_not_rely_on_that_drive() {
    // The two indices leave the fifth drive to the objects.
    let mut world = world_with_drives(5);
    world.rack.geometry.shards = 1;
    let outcome = world.run(Shutdown::PowerCut, async |node| {
        let mut bucket = TestBucket::new(node, Settings::default()).await;
        let id = node.membership().members[4].id;
        for speed in [Speed::Normal, Speed::FlushesHang] {
            node.simulated_drive(id).await.set_speed(speed);
            let puts = (0..12).map(|number| {
                let (mut client, name) = (node.client(), bucket.name(&number.to_string()));
                async move { while !client.put(name.clone(), [5000, 3 * BLOCK][number % 2]).await {} }
            });
            join_all(puts).await;
            let bytes = node.cores[0].store.reports().bytes_by_drive().await;
            assert!(
                speed != Speed::Normal || bytes.contains_key(&id),
                "the drive has no space ready for uploads"
            );
        }
        assert_eq!(node.health_of(id), Health::Hung);
        assert_eq!(bucket.listed(ListKind::Objects).await.len(), 12);
        let at_risk = node.cores[0].store.reports().health_counts(Duration::from_secs(1)).await.at_risk;
        assert_eq!(at_risk, 0, "an object has a copy that was never flushed");
    });
    outcome.unwrap().unwrap();
}

/// A mirror misses a commit, and the power is cut as soon as that is acknowledged. The next start finds only
/// that mirror. It must not pass for up to date.
#[test]
fn a_mirror_that_has_missed_an_acknowledged_write_cannot_start_the_node_alone() {
    for_each_seed(0..6, |seed| {
        let (mut world, stale) = (World::with_drives(seed, 2), (seed % 2) as usize);
        let outcome = world.run(Shutdown::PowerCut, async move |node| {
            let bucket = TestBucket::new(node, Settings::default()).await;
            let drive = node.simulated_drive(DriveId(stale as u16)).await;
            clock::sleep(Duration::from_secs(2)).await;
            match seed / 2 {
                0 => drive.set_failure_rates(FailureRates { write: 1.0, ..NONE }),
                1 => drive.set_failure_rates(FailureRates { flush: 1.0, ..NONE }),
                _ => drive.set_speed(Speed::Frozen),
            }
            for number in 0..4 {
                bucket.put(&number.to_string()).await;
            }
        });
        outcome.unwrap().unwrap();
        world.rack.drives.borrow_mut().remove(1 - stale);
        world.drive().set_failure_rates(NONE);
        world.drive().set_speed(Speed::Normal);
        let listed = world.run(Shutdown::Clean, async |node| {
            TestBucket::new(node, Settings::default()).await.listed(ListKind::Objects).await
        });
        assert!(matches!(&listed, Some(Err(error)) if error.0.contains("NoMirror")), "{listed:?}");
        true
    });
}
