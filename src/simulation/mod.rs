//! The real store on simulated drives, beside a trivial model, through seeded
//! random operations, faults and power cuts.
//!
//! `PENSTOCK_SEED=N` replays one run of each test. `PENSTOCK_POWER_CUTS=N` makes
//! the tests named `power_cuts` go on, with new seeds, until they have cut the power that often.

mod aging;
mod audit;
mod calendar;
mod client;
mod clock_jumps;
mod healing;
mod history;
mod mishaps;
mod model;
mod rack;
mod register;
mod versions;
mod world;

use std::collections::BTreeMap;

use futures_util::future::join_all;

use crate::catalog::Settings;
use crate::drive::simulated::FailureRates;
use crate::runtime::clock;
use crate::store::{Attributes, ObjectName};
use mishaps::{Appliance, Mishap};
use world::{Ending, SETTLE, World};

fn number_in(variable: &str) -> Option<u64> {
    std::env::var(variable)
        .ok()
        .map(|text| text.parse().unwrap_or_else(|_| panic!("{variable} is not a number")))
}

/// Runs the seeds while `run` asks for more, and names the one that fails.
fn for_seeds(seeds: std::ops::Range<u64>, mut run: impl FnMut(World) -> bool) {
    for_each_seed(seeds, |seed| run(World::new(seed)));
}

fn for_each_seed(seeds: std::ops::Range<u64>, mut run: impl FnMut(u64) -> bool) {
    struct Running(u64);

    impl Drop for Running {
        fn drop(&mut self) {
            if std::thread::panicking() {
                let test = std::thread::current().name().unwrap_or_default().to_owned();
                eprintln!("to replay: PENSTOCK_SEED={} cargo test --lib {test}", self.0);
            }
        }
    }

    for seed in number_in("PENSTOCK_SEED").map_or(seeds, |seed| seed..seed + 1) {
        let _running = Running(seed);
        if !run(seed) {
            break;
        }
    }
}

fn is_replay() -> bool {
    number_in("PENSTOCK_SEED").is_some()
}

#[test]
fn power_cuts_lose_nothing_acknowledged_and_leak_nothing() {
    let wanted = number_in("PENSTOCK_POWER_CUTS");
    let first = wanted.map_or(0, |_| fastrand::u64(..1 << 48));
    let (mut cuts, mut during_recovery, mut runs) = (0, 0, 0);
    for_seeds(first..u64::MAX, |mut world| {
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
fn power_cuts_among_lost_rotten_and_stale_drives_lose_nothing() {
    let wanted = number_in("PENSTOCK_POWER_CUTS");
    let first = wanted.map_or(0, |_| fastrand::u64(..1 << 48));
    let (mut cuts, mut in_jobs, mut mishaps) = (0, 0, BTreeMap::new());
    for_each_seed(first..u64::MAX, |seed| {
        let mut appliance = Appliance::new(seed);
        for _ in 0..6 {
            *mishaps.entry(appliance.suffer_a_mishap()).or_insert(0) += 1;
        }
        appliance.world.empty_and_audit();
        (cuts, in_jobs) = (cuts + appliance.world.power_cuts, in_jobs + appliance.cuts_in_jobs.get());
        cuts < wanted.unwrap_or(300)
    });
    println!("{cuts} power cuts, {in_jobs} of them during a pass, from seed {first}, among {mishaps:?}");
    assert!((in_jobs > 0 && mishaps.len() == Mishap::ALL.len()) || is_replay());
}

#[test]
fn failed_reads_writes_and_flushes_lose_nothing_acknowledged() {
    let mut faults = 0;
    for_seeds(0..12, |mut world| {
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
fn a_full_drive_refuses_writes_and_still_reads_deletes_and_restarts() {
    for_seeds(0..6, |mut world| {
        world.fill();
        world.crash_often(12);
        world.empty_and_audit();
        world.fill();
        true
    });
}

#[test]
fn a_drive_that_is_full_of_index_can_still_be_emptied() {
    let mut world = World::of_real_size(0, 6);
    world.fill_the_index();
    world.empty_and_audit();
}

#[test]
fn a_flipped_bit_or_a_lost_write_is_an_error_and_never_wrong_bytes() {
    let mut noticed = 0;
    for_seeds(0..120, |mut world| {
        world.live(Ending::Clean);
        noticed += u32::from(world.damage_and_read_back());
        true
    });
    assert!(noticed >= 20 || is_replay(), "only {noticed} faults hit anything in use");
}

#[test]
fn an_upload_aborted_just_before_its_bucket_is_deleted_is_counted_out_once() {
    for_seeds(0..6, |mut world| {
        world.run_to_the_end(async |life| {
            let (mut client, mut uploads) = (life.client(), Vec::new());
            for (bucket, count) in [("swept first", 200), ("aborted", 30)] {
                client.create_bucket(bucket, Settings::default()).await.unwrap();
                let bucket = client.catalog.snapshot().bucket(bucket).unwrap();
                let mut own = Vec::new();
                for number in 0..count {
                    let name = ObjectName { bucket: bucket.id, key: number.to_string() };
                    let id = client
                        .store
                        .create_upload(name.clone(), Attributes::default(), None, None)
                        .await
                        .unwrap();
                    if let Some((part, _)) = client.receive(&name, &Attributes::default(), 9).await {
                        client.store.put_part(name.clone(), id, 1, part, None).await.unwrap();
                    }
                    own.push((name, id));
                }
                uploads.push((bucket, own));
            }
            // The first bucket's sweep has begun its scan before the second's uploads end.
            client.store.delete_bucket(&uploads[0].0).await.unwrap();
            let (bucket, own) = uploads.remove(1);
            let aborted =
                join_all(own.into_iter().map(|(name, id)| client.store.abort_upload(name, id))).await;
            assert!(aborted.iter().all(Result::is_ok));
            client.store.delete_bucket(&bucket).await.unwrap();
            clock::sleep(SETTLE).await;
        });
        assert_eq!(world.check(), [""; 0]);
        true
    });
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
