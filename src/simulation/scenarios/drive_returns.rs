//! Drives that come back while the node runs: after an absence, after a failure, and too often.

use std::time::Duration;

use crate::admin::{Command, DriveCommand, DriveRef};
use crate::array::{DriveId, Health};
use crate::catalog::Settings;
use crate::device::Fault;
use crate::device::simulated::{FailureRates, Speed};
use crate::runtime::clock;
use crate::schema::Attributes;
use crate::shard::StoreError;
use crate::shard::objects::{NewObject, Preconditions};
use crate::simulation::harness::{
    Load, RunningNode, SIZE, Shutdown, TestBucket, audit, within, world_with_drives,
};

async fn reinstate(node: &RunningNode, id: DriveId) {
    let reply = node.execute(Command::Drive(DriveCommand::Reinstate(DriveRef::Id(id.0)))).await;
    assert_eq!(reply["state"], "working");
}

async fn advises_reinstating(node: &RunningNode) -> bool {
    node.execute(Command::Status).await["commands"].to_string().contains("drive reinstate")
}

async fn until_mirrored(node: &RunningNode) {
    within(30, "the index is on two drives", async || node.membership().fewest_mirrors(|_| true) == 2).await;
}

#[test]
fn a_drive_that_was_missing_at_the_start_is_taken_back_with_its_data() {
    let mut world = world_with_drives(2);
    world.run_cleanly(async |node| {
        let mut bucket = TestBucket::new(node, Settings::default()).await;
        for number in 0..30 {
            bucket.put_large(&number.to_string()).await;
        }
    });
    let absent = world.rack.drives.borrow_mut().remove(1);
    world.run_cleanly(async move |node| {
        node.run_clients().await;
        node.rack.drives.borrow_mut().push(absent);
        within(15, "the drive is back", async || node.health_of(DriveId(1)) == Health::Working).await;
        node.run_clients().await;
        until_mirrored(node).await;
        let scrubbed = node.execute(Command::Scrub).await;
        assert_eq!(scrubbed["repaired_blocks"], 0, "{scrubbed}");
    });
    world.empty_and_audit();
}

#[test]
fn a_drive_that_keeps_hanging_stays_out_until_it_is_reinstated() {
    world_with_drives(2).run_cleanly(async |node| {
        let id = DriveId(1);
        let (drive, load) = (node.simulated_drive(id).await, Load::start(node).await);
        for _ in 0..4 {
            within(15, "the drive is in service", async || node.health_of(id) == Health::Working).await;
            drive.set_speed(Speed::Frozen);
            within(15, "the drive is out", async || node.health_of(id) != Health::Working).await;
            drive.set_speed(Speed::Normal);
        }
        load.stop().await;
        clock::sleep(Duration::from_secs(60)).await;
        assert_eq!(node.health_of(id), Health::Failed);
        assert!(advises_reinstating(node).await);
        reinstate(node, id).await;
        node.run_clients().await;
    });
}

#[test]
fn reinstating_is_advised_only_for_a_failed_drive_that_can_be_read() {
    world_with_drives(2).run_cleanly(async |node| {
        let drive = node.simulated_drive(DriveId(1)).await;
        drive.set_failure_rates(FailureRates { read: 1.0, write: 1.0, flush: 1.0 });
        node.run_clients().await;
        clock::sleep(Duration::from_secs(10)).await;
        assert!(!advises_reinstating(node).await);
        drive.set_failure_rates(FailureRates::default());
        clock::sleep(Duration::from_secs(10)).await;
        assert!(advises_reinstating(node).await);
        assert_eq!(node.health_of(DriveId(1)), Health::Failed);
    });
}

#[test]
fn a_mirror_that_returns_gets_a_new_copy_of_the_whole_index() {
    let mut world = world_with_drives(2);
    let outcome = world.run(Shutdown::PowerCut, async |node| {
        let drive = node.simulated_drive(DriveId(1)).await;
        let bucket = TestBucket::new(node, Settings::default()).await;
        let put_back = drive.snapshot();
        bucket.put_many(200).await;
        for index in node.cores.iter().flat_map(|core| core.store.indices()) {
            index.checkpoint_now().await.unwrap();
        }
        clock::sleep(Duration::from_secs(3)).await;
        // It comes back without the tables that were written to it.
        drive.unplug();
        put_back();
        within(15, "the drive has been opened anew", async || node.membership().scrub_requests > 0).await;
        until_mirrored(node).await;
        for index in node.cores.iter().flat_map(|core| core.store.indices()) {
            assert_eq!(index.verify_copies(async || {}).await, []);
        }
    });
    outcome.unwrap().unwrap();
    world.rack.drives.borrow_mut().remove(0);
    world.run_cleanly(async |node| audit(&mut node.client()).await.unwrap());
}

#[test]
fn a_body_that_was_written_before_a_drive_was_opened_anew_is_not_committed() {
    world_with_drives(2).run_cleanly(async |node| {
        let (mut bucket, attributes) =
            (TestBucket::new(node, Settings::default()).await, Attributes::default());
        let name = bucket.name("key");
        let received = loop {
            if let Some((received, _)) = bucket.client.receive(&name, &attributes, SIZE).await {
                break received;
            }
        };
        node.simulated_drive(DriveId(1)).await.unplug();
        within(15, "the drive has been opened anew", async || node.membership().scrub_requests > 0).await;
        within(15, "the drive is back", async || node.health_of(DriveId(1)) == Health::Working).await;
        let object = NewObject {
            name,
            attributes,
            checksum: None,
            preconditions: Preconditions::default(),
            reserved_version: None,
        };
        let put = bucket.client.store.put(object.into(), received).await;
        assert!(matches!(put, Err(StoreError::Fault(Fault::Io(_)))));
    });
}
