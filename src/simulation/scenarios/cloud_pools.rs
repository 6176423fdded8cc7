//! Tiering to cloud pools that misbehave: random workloads with power cuts, and scripts for single faults.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::catalog::Settings;
use crate::runtime::clock;
use crate::schema::{QueueEntry, QueueEntryKind, VersionId};
use crate::shard::StoreError;
use crate::shard::outbox::{LoadedEntry, free_local_copy};
use crate::simulation::harness::{
    Placement, PoolEpisode, RequestFault, RunningNode, ServiceKind, TestBucket, TieringWorld, World,
    apply_everywhere, for_each_seed, is_replay, number_from_env, put_remote, remote_id,
};

/// Runs worlds with new seeds until the power has been cut that often. `drive_counts` are used in turn.
fn cut_power_while_tiering(default_cuts: u64, drive_counts: &[usize]) {
    let wanted = number_from_env("PENSTOCK_POWER_CUTS");
    let first = wanted.map_or(0, |_| fastrand::u64(..1 << 48));
    let (mut cuts, mut strays, mut episodes, mut faults) = (0, 0, BTreeSet::new(), BTreeMap::new());
    for_each_seed(first..u64::MAX, |seed| {
        let mut tiering = TieringWorld::new(seed, drive_counts[seed as usize % drive_counts.len()]);
        episodes.extend((0..4).filter_map(|_| tiering.run_an_episode()));
        tiering.empty_and_audit();
        for (fault, count) in tiering.pools.iter().flat_map(|pool| pool.injected()) {
            *faults.entry(fault).or_insert(0) += count;
        }
        (cuts, strays) = (cuts + tiering.world.power_cuts, strays + tiering.strays);
        cuts < wanted.unwrap_or(default_cuts)
    });
    println!("{cuts} power cuts from seed {first}, among {faults:?}; late requests left {strays} strays");
    assert!(
        (episodes.len() == PoolEpisode::ALL.len() && faults.len() == RequestFault::ALL.len()) || is_replay()
    );
}

#[test]
fn power_cuts_while_tiering_from_one_drive_lose_and_leak_nothing() {
    cut_power_while_tiering(300, &[1]);
}

#[test]
fn power_cuts_while_tiering_from_several_drives_lose_and_leak_nothing() {
    cut_power_while_tiering(120, &[2, 3, 4]);
}

#[test]
fn a_seed_with_cloud_pools_replays_exactly() {
    let fingerprint = |seed| {
        let mut tiering = TieringWorld::new(seed, 1);
        tiering.run_an_episode();
        while tiering.pools.iter().all(|pool| pool.injected().is_empty()) {
            tiering.run_an_episode();
        }
        tiering.world.rack.machine.fingerprint()
    };
    assert_eq!(fingerprint(7), fingerprint(7));
    assert_ne!(fingerprint(7), fingerprint(8));
}

/// The sizes of an object that is sent with one PUT, and of one that is sent in parts.
const SMALL: usize = 10_000;
const LARGE: usize = 400_000;

async fn put_the_object(node: &mut RunningNode, size: usize) {
    let mut bucket = TestBucket::new(node, Settings::default()).await;
    while !bucket.client.put(bucket.name("key"), size).await {}
}

/// A world whose pools are of that kind, with one object of `size` bytes on its drive.
fn with_an_object(kind: ServiceKind, is_versioned: bool, size: usize) -> TieringWorld {
    let mut tiering = TieringWorld::with_pools(World::new(1), [(kind, is_versioned); 2]);
    tiering.run_cleanly(async move |node| put_the_object(node, size).await);
    tiering
}

#[test]
fn a_late_delete_of_a_failed_upload_spares_the_upload_that_replaced_it() {
    for (kind, fault) in [
        (ServiceKind::OpaqueETags, RequestFault::AnswerLost),
        (ServiceKind::Aws, RequestFault::ObjectCorrupted),
    ] {
        for is_versioned in [false, true] {
            let mut tiering = with_an_object(kind, is_versioned, SMALL);
            tiering.pools[0].inject("PUT", fault);
            tiering.pools[0].inject("DELETE", RequestFault::Late);
            tiering.place_and_check(Placement::Pool(0));
            assert_eq!(tiering.pools[0].injected()[&RequestFault::Late], 1);
        }
    }
}

#[test]
fn an_object_that_the_pool_keeps_corrupting_becomes_one_failure_and_is_sent_seldom() {
    let mut tiering = with_an_object(ServiceKind::Aws, false, SMALL);
    (0..100).for_each(|_| tiering.pools[0].inject("PUT", RequestFault::ObjectCorrupted));
    let backlog = tiering.run_cleanly(async |node| {
        apply_everywhere(node, Placement::Pool(0)).await;
        clock::sleep(Duration::from_secs(1800)).await;
        node.cores[0].store.outboxes().backlog(remote_id(node, 0)).await
    });
    assert_eq!((backlog.tiering_entries, backlog.failures, backlog.pool_copies), (1, 1, 1));
    let uploads = tiering.pools[0].injected()[&RequestFault::ObjectCorrupted];
    assert!((5..10).contains(&uploads), "{uploads} uploads in half an hour");
    tiering.place_and_check(Placement::Drives);
}

#[test]
fn an_upload_that_the_pool_drops_or_corrupts_is_sent_again() {
    for kind in ServiceKind::ALL {
        for fault in [RequestFault::ObjectDropped, RequestFault::ObjectCorrupted] {
            // The first POST begins the multipart upload, and the second completes it.
            for (size, methods) in [(SMALL, &["PUT"][..]), (LARGE, &["POST", "POST"])] {
                let mut tiering = with_an_object(kind, false, size);
                methods.iter().for_each(|method| tiering.pools[0].inject(method, fault));
                tiering.place_and_check(Placement::Pool(0));
                assert_eq!(tiering.pools[0].injected()[&fault], methods.len() as u64);
            }
        }
    }
}

#[test]
fn a_part_that_is_altered_on_its_way_never_becomes_part_of_an_object() {
    for kind in ServiceKind::ALL {
        let mut tiering = with_an_object(kind, false, LARGE);
        tiering.pools[0].inject("PUT", RequestFault::BitFlipped);
        // This fault is injected only if the node has a corrupt object to delete.
        tiering.pools[0].inject("DELETE", RequestFault::Refused);
        tiering.place_and_check(Placement::Pool(0));
        assert_eq!(tiering.pools[0].injected(), BTreeMap::from([(RequestFault::BitFlipped, 1)]));
    }
}

#[test]
fn a_key_that_is_given_up_keeps_no_multipart_upload() {
    let mut tiering = with_an_object(ServiceKind::OpaqueETags, false, SMALL);
    let pool = tiering.pools[0].clone();
    pool.inject("PUT", RequestFault::Late);
    (0..1000).for_each(|_| pool.inject("PUT", RequestFault::Refused));
    tiering.run_cleanly(async |node| {
        apply_everywhere(node, Placement::Pool(0)).await;
        clock::sleep(Duration::from_secs(2)).await;
        put_remote(node, 0, SMALL as u64 / 2).await;
        clock::sleep(Duration::from_secs(10)).await;
    });
    // The single PUT arrives while the parts of a later attempt are still missing.
    pool.execute_late_requests();
    pool.cancel_faults();
    tiering.place_and_check(Placement::Pool(0));
    assert_eq!(tiering.strays, 0);
}

#[test]
fn a_recall_that_fails_is_finished_before_the_drives_count_as_a_copy() {
    let mut tiering = with_an_object(ServiceKind::Aws, false, LARGE);
    tiering.place_and_check(Placement::Pool(0));
    (0..12).for_each(|_| tiering.pools[0].inject("GET", RequestFault::Refused));
    tiering.place_and_check(Placement::DrivesAndPool(0));
    assert_eq!(tiering.pools[0].injected()[&RequestFault::Refused], 12);
}

/// A client may replace the object between the decision to free its local copy and that step. The random
/// workloads seldom hit so short a time, so this test takes the step itself.
#[test]
fn a_step_for_a_replaced_object_does_not_free_its_successor() {
    let mut tiering = with_an_object(ServiceKind::Aws, false, SMALL);
    let old = tiering.place_and_check(Placement::DrivesAndPool(0)).remove(0);
    let (name, copy, version) = (old.target.name, old.report.pool_copy.unwrap(), VersionId::Null);
    tiering.run_cleanly(async move |node| {
        put_the_object(node, SMALL).await;
        clock::sleep(Duration::from_secs(1)).await;
        let entry = QueueEntry::new(&name, QueueEntryKind::Tier { version, copy: copy.id }, 0);
        let stale = LoadedEntry { remote: copy.remote, id: copy.id, entry, retry_state: None };
        for shard in node.cores.iter().flat_map(|core| core.store.local_shards()) {
            assert_eq!(free_local_copy(shard, &stale, version).await, Err(StoreError::Changed));
        }
    });
    tiering.place_and_check(Placement::Drives);
}

#[test]
fn an_upload_that_arrives_after_its_key_was_deleted_stays_in_the_pool() {
    let mut tiering = with_an_object(ServiceKind::Aws, false, SMALL);
    tiering.pools[0].inject("PUT", RequestFault::Late);
    tiering.run_cleanly(async |node| {
        apply_everywhere(node, Placement::Pool(0)).await;
        clock::sleep(Duration::from_secs(10)).await;
    });
    tiering.place_and_check(Placement::Drives);
    assert_eq!(tiering.strays, 1);
}
