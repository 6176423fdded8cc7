//! A single drive that fails operations, flips a bit or loses a write.

use crate::device::simulated::FailureRates;
use crate::simulation::harness::{Shutdown, World, audit, for_each_world, is_replay};

#[test]
fn failed_reads_writes_and_flushes_lose_nothing_acknowledged() {
    let mut faults = 0;
    for_each_world(0..12, |mut world| {
        world.failures = FailureRates { read: 0.003, write: 0.005, flush: 0.003 };
        world.crash_often(30);
        world.failures = FailureRates::default();
        world.empty_and_audit();
        faults += world.model.faults.get();
        true
    });
    assert!(faults > 0 || is_replay());
}

#[test]
fn a_flipped_bit_or_a_lost_write_is_an_error_and_never_wrong_bytes() {
    let mut noticed = 0;
    for_each_world(0..120, |mut world| {
        world.boot_and_work(Shutdown::Clean);
        noticed += u32::from(damage_and_read_back(&mut world));
        true
    });
    assert!(noticed >= 20 || is_replay(), "only {noticed} faults hit anything in use");
}

/// Flips a bit or loses a write, and returns whether `penstock check` reports it. If it doesn't, every
/// read must succeed.
fn damage_and_read_back(world: &mut World) -> bool {
    world.model.expects_faults.set(true);
    world.model.expects_damage.set(true);
    if world.random.bool() {
        world.drive().flip_a_bit();
    } else {
        let writes = world.random.u64(..30);
        world.run_cleanly(async move |node| {
            node.rack.all()[0].lose_a_write(writes);
            node.run_clients().await;
        });
    }
    let is_reported = !world.check().is_empty();
    let audited =
        world.run(Shutdown::Clean, async |node| audit(&mut node.client()).await).expect("the drive goes on");
    assert!(is_reported || matches!(audited, Ok(Some(()))), "the check missed damage that a read then met");
    is_reported
}
