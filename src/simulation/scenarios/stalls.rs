//! Drives that hang or are slow: which are taken out of service, and what the clients notice.

use std::time::Duration;

use crate::admin::Command;
use crate::array::{DriveId, Health, Member, MirrorSetId, Role};
use crate::device::simulated::Speed;
use crate::runtime::clock;
use crate::schema::ObjectName;
use crate::simulation::harness::{
    BUCKETS, Load, RunningNode, SIZE, Shutdown, apply_placement, audit, within, world_with_drives,
};

const LIMIT: Duration = Duration::from_secs(15);

fn drive_with_role(node: &RunningNode, role: Role) -> DriveId {
    node.membership().ids(|member| member.role(MirrorSetId::OF_CATALOG) == role)[0]
}

fn all_are_working(node: &RunningNode) -> bool {
    node.membership().members.iter().all(Member::is_working)
}

#[test]
fn a_drive_that_stalls_is_left_out_and_taken_back_and_no_request_fails_or_waits_long() {
    let speeds = [Speed::Frozen, Speed::FlushesHang, Speed::Hung, Speed::Throttled(20)];
    for (speed, role) in speeds.into_iter().flat_map(|speed| [(speed, Role::Mirror), (speed, Role::Data)]) {
        let mut world = world_with_drives(4);
        world.run_cleanly(async move |node| {
            let id = drive_with_role(node, role);
            let (drive, load) = (node.simulated_drive(id).await, Load::start(node).await);
            let healthy = load.rate_over(1).await;
            drive.set_speed(speed);
            let health = if speed == Speed::Throttled(20) { Health::Slow } else { Health::Hung };
            within(15, &format!("the {speed:?} {role:?} is out"), async || node.health_of(id) == health)
                .await;
            assert!(
                node.execute(Command::Status).await["problems"].to_string().contains(&format!("Drive {id} "))
            );
            clock::sleep(Duration::from_secs(1)).await;
            let rate = load.rate_over(2).await;
            assert!(10 * rate >= 7 * healthy, "{speed:?} {role:?}: {rate} of {healthy} requests a second");
            assert_eq!(node.health_of(id), health);

            drive.set_speed(Speed::Normal);
            within(15, "the drive is back", async || all_are_working(node)).await;
            load.rate_over(1).await;
            let longest = load.stop().await;
            assert!(longest < LIMIT, "{speed:?} {role:?}: a request took {longest:?}");
            audit(&mut node.client()).await.unwrap();
        });
        assert_eq!(world.check(), [""; 0]);
    }
}

#[test]
fn a_drive_stays_out_until_its_last_late_write_has_landed() {
    world_with_drives(2).run_cleanly(async |node| {
        let (id, load) = (DriveId(1), Load::start(node).await);
        let drive = node.simulated_drive(id).await;
        load.rate_over(1).await;
        drive.set_lateness(Duration::from_secs(600));
        drive.set_speed(Speed::Frozen);
        within(15, "the drive is out", async || node.health_of(id) == Health::Hung).await;
        load.stop().await;
        // New operations are quick again, but the old ones are still on their way.
        drive.set_speed(Speed::Normal);
        within(700, "the drive is back", async || all_are_working(node)).await;
        assert_eq!(drive.late_changes(), 0);
        node.run_clients().await;
        audit(&mut node.client()).await.unwrap();
    });
}

#[test]
fn a_slow_read_is_overtaken_by_another_copy_or_rebuilt() {
    for placement in ["copies = 2", "erasure = '2+1'"] {
        let mut world = world_with_drives(3);
        let names = world.run_cleanly(async move |node| {
            apply_placement(node, placement).await;
            let mut client = node.client();
            client.create_buckets().await;
            let bucket = client.catalog.snapshot().bucket(BUCKETS[0]).unwrap().id;
            let names = Vec::from_iter((0..12).map(|number| ObjectName { bucket, key: number.to_string() }));
            for name in &names {
                while !client.put(name.clone(), SIZE).await {}
            }
            for index in node.cores.iter().flat_map(|core| core.store.indices()) {
                index.checkpoint_now().await.unwrap();
            }
            names
        });
        // After a start nothing is cached, so the index is read from the drives too.
        world.budget.as_mut().unwrap().cache = 0;
        world.run_cleanly(async move |node| {
            let drive = node.simulated_drive(drive_with_role(node, Role::Mirror)).await;
            clock::sleep(Duration::from_secs(2)).await;
            drive.set_speed(Speed::Hung);
            let began = clock::now();
            for name in names {
                assert_eq!(node.client().read(name, true).await, Some(true));
            }
            assert!(clock::now().since(began) < Duration::from_secs(1), "{placement}");
            drive.set_speed(Speed::Normal);
        });
    }
}

#[test]
fn no_drive_is_taken_out_when_all_are_slow_or_hang_alike() {
    for speed in [Speed::Throttled(20), Speed::Frozen, Speed::Hung] {
        world_with_drives(5).run_cleanly(async move |node| {
            let (load, version) = (Load::start(node).await, node.membership().topology_version);
            load.rate_over(1).await;
            node.rack.all().iter().for_each(|drive| drive.set_speed(speed));
            load.rate_over(30).await;
            // This is what makes the readiness check fail.
            assert_eq!(node.drives().view().hung_drives().next().is_some(), speed != Speed::Throttled(20));
            for drive in node.rack.all() {
                drive.set_speed(Speed::Normal);
                clock::sleep(Duration::from_millis(500)).await;
            }
            load.rate_over(3).await;
            load.stop().await;
            assert_eq!(node.membership().topology_version, version, "{speed:?}");
            assert_eq!(node.drives().view().hung_drives().next(), None);
        });
    }
}

#[test]
fn no_drive_is_taken_out_because_the_machine_was_paused() {
    world_with_drives(4).run_cleanly(async |node| {
        let (load, version) = (Load::start(node).await, node.membership().topology_version);
        let drive = node.simulated_drive(drive_with_role(node, Role::Mirror)).await;
        for _ in 0..3 {
            // The pause comes while this drive alone has operations in flight.
            drive.set_speed(Speed::Frozen);
            clock::sleep(Duration::from_millis(1500)).await;
            clock::pause_machine(Duration::from_secs(60));
            for _ in 0..15 {
                clock::sleep(Duration::from_millis(100)).await;
                assert_eq!(node.drives().view().hung_drives().next(), None, "the node must stay ready");
            }
            drive.set_speed(Speed::Normal);
            load.rate_over(2).await;
        }
        load.stop().await;
        assert_eq!(node.membership().topology_version, version);
    });
}

#[test]
fn the_last_mirror_is_waited_for_and_the_node_goes_on_when_it_answers() {
    world_with_drives(6).run_cleanly(async |node| {
        let mut mirrors = Vec::new();
        for id in node.membership().ids(|member| member.role(MirrorSetId::OF_CATALOG) == Role::Mirror) {
            mirrors.push(node.simulated_drive(id).await);
        }
        let load = Load::start(node).await;
        load.rate_over(1).await;
        mirrors.iter().for_each(|drive| drive.set_speed(Speed::Frozen));
        load.rate_over(20).await;
        let status = node.execute(Command::Status).await;
        assert!(status["problems"].to_string().contains("hangs, and requests wait for it"), "{status}");
        assert_eq!(status["verdict"], "at_risk");
        mirrors.iter().for_each(|drive| drive.set_speed(Speed::Normal));
        within(15, "all drives are back", async || all_are_working(node)).await;
        assert!(load.rate_over(2).await > 0);
        load.stop().await;
    });
}

#[test]
fn a_slow_drive_that_the_policy_needs_stays_in_service_and_is_reported() {
    world_with_drives(3).run_cleanly(async |node| {
        apply_placement(node, "copies = 3").await;
        let (drive, load) = (node.simulated_drive(DriveId(2)).await, Load::start(node).await);
        load.rate_over(6).await;
        drive.set_speed(Speed::Throttled(20));
        load.rate_over(15).await;
        assert!(all_are_working(node));
        assert_eq!(node.execute(Command::Status).await["drives"][2]["answers"], "slowly");
        drive.set_speed(Speed::Normal);
        load.rate_over(6).await;
        assert_eq!(node.execute(Command::Status).await["drives"][2]["answers"], "yes");
        load.stop().await;
    });
}

#[test]
fn a_node_starts_without_a_drive_that_hangs() {
    let mut world = world_with_drives(4);
    world.run_cleanly(async |node| node.run_clients().await);
    world.drive().set_speed(Speed::Frozen);
    world
        .run(Shutdown::PowerCut, async |node| {
            assert!(clock::now().since(clock::Instant::default()) < LIMIT);
            assert_eq!(node.health_of(DriveId(0)), Health::Hung);
            audit(&mut node.client()).await.unwrap();
            node.run_clients().await;
        })
        .unwrap()
        .unwrap();
    world.drive().set_speed(Speed::Normal);
    world.run_cleanly(async |node| {
        within(15, "the drive is back", async || all_are_working(node)).await;
        node.run_clients().await;
        audit(&mut node.client()).await.unwrap();
    });
    world.empty_and_audit();
}
