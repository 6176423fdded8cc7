//! Healing, moves and the scrub: their order, their pace, and what they do when there are too few drives.

use std::time::Duration;

use futures_util::future::join;

use crate::admin::{Command, DriveCommand, IlmCommand, NewDrive};
use crate::array::{DriveId, Health};
use crate::catalog::Settings;
use crate::device::simulated::FailureRates;
use crate::runtime::clock;
use crate::schema::JobKind;
use crate::simulation::harness::{
    COPIES_THEN_CODE, RunningNode, SIZE, Shutdown, TestBucket, World, advance_to, apply, apply_placement, at,
    with_three_drives, world_with_drives,
};

#[test]
fn a_node_is_idle_until_its_monthly_scrub_which_repairs_corruption() {
    let mut world = world_with_drives(3);
    world.run_cleanly(async |node| {
        let mut bucket = TestBucket::new(node, Settings::default()).await;
        for key in ["a", "b", "c"] {
            bucket.put_large(key).await;
        }
        node.execute(Command::Scrub).await;
        advance_to(1, 0).await;
        node.rack.all()[0].corrupt_sectors(0.2);
        let before = node.rack.machine.fingerprint();
        advance_to(29, 0).await;
        assert_eq!(node.rack.machine.fingerprint(), before, "a node with no work uses its drives");
        advance_to(31, 0).await;
    });
    assert_eq!(world.check(), [""; 0]);
}

#[test]
fn healing_begins_with_what_is_least_protected_and_its_scans_count_as_one_pass() {
    let mut world = world_with_drives(4);
    // One shard, because the order holds only within a core: cores don't wait for each other.
    world.rack.geometry.shards = 1;
    let keys = || (0..24).map(|number| format!("{number}{}", ["", "-safer"][number % 2]));
    world.run_cleanly(async move |node| {
        let mut bucket = TestBucket::new(node, Settings::default()).await;
        let toml = "[[rule]]\nname = \"a\"\nmatch = { key_suffix = \"safer\" }\nplacement = [{ from_day = 0, copies = 3 }]\n\
                    [[rule]]\nname = \"b\"\nplacement = [{ from_day = 0, copies = 2 }]";
        node.execute(Command::Ilm(IlmCommand::Apply { toml: toml.into(), dry_run: false })).await;
        for key in keys() {
            bucket.put_large(&key).await;
        }
    });
    world.rack.drives.borrow_mut().remove(0);
    world.run_cleanly(async move |node| {
        let (bucket, mut healed) = (TestBucket::new(node, Settings::default()).await, Vec::new());
        let (mut degraded, mut shown) = (Vec::from_iter(keys()), Vec::new());
        for poll in 0.. {
            let progress = bucket.client.store.reports().progress(JobKind::Placement).await;
            shown.extend(progress.into_iter().filter(|shard| shard.is_healing));
            for key in std::mem::take(&mut degraded) {
                match bucket
                    .client
                    .store
                    .reports()
                    .placement_report(bucket.name(&key).into())
                    .await
                    .unwrap()
                    .conforms
                {
                    true if poll > 0 => healed.push((poll, key.ends_with("safer"))),
                    true => {}
                    false => degraded.push(key),
                }
            }
            if degraded.is_empty() {
                break;
            }
            clock::sleep(Duration::from_micros(100)).await;
        }
        healed.sort_unstable();
        assert!(healed.is_sorted_by_key(|(_, is_safer)| is_safer), "{healed:?}");
        assert!(!healed[0].1 && healed[healed.len() - 1].1, "{healed:?}");
        let (first, last) = (&shown[0], &shown[shown.len() - 1]);
        assert_eq!((first.pass_number, first.healing.bytes), (last.pass_number, last.healing.bytes));
        assert!(shown.is_sorted_by(|earlier, later| earlier.healing.bytes_left >= later.healing.bytes_left));
        assert!(last.healing.bytes_left < first.healing.bytes, "{last:?}");
    });
}

#[test]
fn healing_makes_one_scan_although_a_drive_is_added_meanwhile() {
    const OBJECTS: u64 = 2000;
    let mut world = world_with_drives(4);
    world.rack.geometry.shards = 1;
    world.run_cleanly(async |node| {
        let mut bucket = TestBucket::new(node, Settings::default()).await;
        apply_placement(node, "copies = 3").await;
        // Healing passes the empty objects first, and has the others to do when the drive is added.
        bucket.put_many(OBJECTS).await;
        for number in 0..12 {
            bucket.put_large(&format!("last {number}")).await;
        }
        node.execute(Command::Ilm(IlmCommand::Run { trust_clock: false })).await;
    });
    world.rack.drives.borrow_mut().remove(3);
    world.run_cleanly(async |node| {
        let store = node.cores[0].store.clone();
        let watch = async {
            let mut examined = Vec::new();
            loop {
                let progress = store.reports().progress(JobKind::Placement).await.remove(0);
                if progress.is_healing {
                    examined.push((progress.results.examined, progress.topology_version));
                } else if !examined.is_empty() {
                    assert_eq!(progress.healing.bytes_left, 0);
                    return examined;
                }
                clock::sleep(Duration::from_micros(20)).await;
            }
        };
        let add = Command::Drive(DriveCommand::Add(NewDrive { path: "new".into(), capacity: None }));
        let (examined, _) = join(watch, node.execute(add)).await;
        assert!(examined[0].1 < examined[examined.len() - 1].1, "the drive was added too late");
        assert!(examined.is_sorted_by_key(|&(count, _)| count), "the scan began again");
    });
}

#[test]
fn a_pass_yields_to_clients_shows_an_estimate_and_resumes_after_a_power_cut() {
    const KEYS: u64 = 30_000;
    let mut world = World::of_real_size(1, 1);
    let progress =
        async |node: &RunningNode| node.cores[0].store.reports().progress(JobKind::Placement).await.remove(0);
    let cut = world.run(Shutdown::PowerCut, async move |node| {
        let bucket = TestBucket::new(node, Settings::default()).await;
        bucket.put_many(KEYS).await;
        node.execute(Command::Drive(DriveCommand::Add(NewDrive { path: "new".into(), capacity: None })))
            .await;
        for _ in 0..250 {
            bucket.client.store.head(bucket.name("key 0").into()).await.unwrap();
            clock::sleep(Duration::from_millis(10)).await;
        }
        progress(node).await
    });
    let before = cut.unwrap().unwrap();
    assert!(
        before.is_running && before.done > before.total / 2 && before.seconds_left == Some(1),
        "{before:?}"
    );
    world.run_cleanly(async move |node| {
        clock::suspend_until(at(0, 12));
        while progress(node).await.total == 0 {
            clock::sleep(Duration::from_micros(10)).await;
        }
        assert!(progress(node).await.done > before.done / 2);
        clock::sleep(Duration::from_secs(2)).await;
        assert_eq!(progress(node).await.results.examined, KEYS);
    });
}

#[test]
fn a_reader_pins_the_old_extents_of_an_object_that_is_moved() {
    with_three_drives(async |node| {
        let mut bucket = TestBucket::new(node, Settings::default()).await;
        apply(node, "ingest", COPIES_THEN_CODE).await;
        bucket.put_large("key").await;
        let object = bucket.client.store.open(bucket.name("key").into()).await.unwrap();
        advance_to(3, 0).await;
        assert_eq!(bucket.stored_as("key").await, "2+1");
        let mut reader = object.read(0..SIZE as u64, None).unwrap();
        while reader.next().await.unwrap().is_some() {}
    });
}

#[test]
fn what_only_a_failed_drive_has_is_listed_as_lost_also_after_a_scrub() {
    world_with_drives(3).run_cleanly(async |node| {
        let mut bucket = TestBucket::new(node, Settings::default()).await;
        apply(node, "ingest", "{ from_day = 0, copies = 1 }").await;
        for number in 0..30 {
            bucket.put_large(&number.to_string()).await;
        }
        node.rack.all()[2].set_failure_rates(FailureRates { read: 1.0, ..FailureRates::default() });
        let mut unreadable = 0;
        for number in 0..30 {
            let object = bucket.client.store.open(bucket.name(&number.to_string()).into()).await.unwrap();
            let mut reader = object.read(0..SIZE as u64, None).unwrap();
            while reader.next().await.inspect_err(|_| unreadable += 1).is_ok_and(|piece| piece.is_some()) {}
        }
        clock::sleep(Duration::from_secs(10)).await;
        assert!(unreadable > 0 && node.membership().members[2].health == Health::Failed);
        assert_eq!(node.execute(Command::Scrub).await["lost"], unreadable);
        assert_eq!(
            bucket.client.store.reports().lost_objects(Default::default()).await.unwrap().0.len(),
            unreadable
        );
    });
}

#[test]
fn copies_are_healed_while_there_is_no_space_to_erasure_code_them() {
    let mut world = world_with_drives(4);
    world.run_cleanly(async |node| {
        let mut bucket = TestBucket::new(node, Settings::default()).await;
        let toml = "[[rule]]\nname = 'all'\nplacement = [{ from_day = 0, erasure = '2+1' }]";
        node.rack.all()[3].limit_file_system(Some(0));
        for number in 0..10 {
            bucket.put_large(&number.to_string()).await;
        }
        node.rack.all()[2].limit_file_system(Some(0));
        node.rack.all()[2].set_failure_rates(FailureRates { write: 1.0, ..FailureRates::default() });
        node.execute(Command::Ilm(IlmCommand::Apply { toml: toml.into(), dry_run: false })).await;
    });
    world.rack.drives.borrow_mut().remove(2);
    world.run_cleanly(async |node| {
        clock::sleep(Duration::from_secs(10)).await;
        assert_eq!(node.cores[0].store.reports().bytes_by_drive().await[&DriveId(2)], 0);
    });
}
