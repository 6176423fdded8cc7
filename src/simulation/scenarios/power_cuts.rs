//! Random workloads with power cuts, on one drive and on several, and the proof that a seed replays exactly.

use std::collections::BTreeMap;

use crate::simulation::harness::{
    FaultInjector, InjectedFault, World, for_each_seed, for_each_world, is_replay, number_from_env,
};

#[test]
fn power_cuts_lose_nothing_acknowledged_and_leak_nothing() {
    let wanted = number_from_env("PENSTOCK_POWER_CUTS");
    let first = wanted.map_or(0, |_| fastrand::u64(..1 << 48));
    let (mut cuts, mut during_recovery, mut runs) = (0, 0, 0);
    for_each_world(first..u64::MAX, |mut world| {
        world.crash_often(40);
        world.empty_and_audit();
        (cuts, during_recovery, runs) =
            (cuts + world.power_cuts, during_recovery + world.cuts_in_recovery, runs + 1);
        cuts < wanted.unwrap_or(1000)
    });
    println!(
        "{cuts} power cuts, {during_recovery} of them during format or recovery, in {runs} runs from seed {first}"
    );
    assert!(during_recovery > 0 || is_replay());
}

#[test]
fn power_cuts_among_lost_corrupt_and_stale_drives_lose_nothing() {
    let wanted = number_from_env("PENSTOCK_POWER_CUTS");
    let first = wanted.map_or(0, |_| fastrand::u64(..1 << 48));
    let (mut cuts, mut in_jobs, mut injected) = (0, 0, BTreeMap::new());
    for_each_seed(first..u64::MAX, |seed| {
        let mut injector = FaultInjector::new(seed);
        for _ in 0..6 {
            *injected.entry(injector.inject_a_fault()).or_insert(0) += 1;
        }
        injector.world.empty_and_audit();
        (cuts, in_jobs) = (cuts + injector.world.power_cuts, in_jobs + injector.cuts_in_jobs.get());
        cuts < wanted.unwrap_or(300)
    });
    println!("{cuts} power cuts, {in_jobs} of them during a pass, from seed {first}, among {injected:?}");
    assert!((in_jobs > 0 && injected.len() == InjectedFault::ALL.len()) || is_replay());
}

#[test]
fn a_seed_replays_exactly() {
    let fingerprint = |seed| {
        let mut world = World::new(seed);
        world.crash_often(8);
        world.rack.machine.fingerprint()
    };
    assert_eq!(fingerprint(7), fingerprint(7));
    assert_ne!(fingerprint(7), fingerprint(8));
}
