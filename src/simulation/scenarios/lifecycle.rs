//! Lifecycle rules and the expiry of uploads, with a wall clock that the test moves.

use std::time::Duration;

use crate::catalog::lifecycle::{Expiration, Lifecycle, Rule};
use crate::catalog::{BucketSetting, LockMode, Retention, Settings, Tags};
use crate::jobs;
use crate::runtime::clock;
use crate::schema::{Attributes, VersionLock};
use crate::shard::StoreError;
use crate::shard::multipart::{CompletedPart, Completion};
use crate::shard::objects::{ListKind, MetadataUpdate, Preconditions, VersionRef};
use crate::simulation::harness::{
    Shutdown, TestBucket, World, advance_to, at, expiring, noncurrent, rule, versioned, with_one_drive,
};

#[test]
fn objects_expire_at_the_midnight_after_their_days_or_at_their_date() {
    with_one_drive(async |node| {
        let tags = Tags::new([("temporary".into(), "yes".into())], 1).unwrap();
        let mut by_tag = expiring("", Expiration::Days(1));
        by_tag.filter.tags = tags.clone();
        let off = Rule { enabled: false, ..expiring("kept", Expiration::Days(1)) };
        let rules = vec![
            expiring("days", Expiration::Days(2)),
            expiring("date", Expiration::Date(at(5, 0))),
            by_tag,
            off,
        ];
        let mut bucket = TestBucket::with_lifecycle_job(
            node,
            Settings { lifecycle: Lifecycle(rules), ..Settings::default() },
        )
        .await;
        for key in ["date", "days", "kept"] {
            bucket.put(key).await;
        }
        bucket.put_with("tagged", Attributes { tags, ..Attributes::default() }).await;
        advance_to(1, 23).await;
        assert_eq!(bucket.versions().await, ["date", "days", "kept", "tagged"]);
        advance_to(2, 23).await;
        assert_eq!(bucket.versions().await, ["date", "days", "kept"]);
        advance_to(3, 0).await;
        assert_eq!(bucket.versions().await, ["date", "kept"]);
        advance_to(5, 0).await;
        assert_eq!(bucket.versions().await, ["kept"]);
    });
}

#[test]
fn an_expired_version_gets_a_marker_then_goes_and_its_marker_follows() {
    with_one_drive(async |node| {
        let mut bucket = TestBucket::with_lifecycle_job(
            node,
            versioned(vec![expiring("", Expiration::Days(1)), noncurrent(3, None)]),
        )
        .await;
        bucket.put("key").await;
        advance_to(2, 1).await;
        assert_eq!(bucket.versions().await, ["key!", "key"]);
        advance_to(5, 1).await;
        assert_eq!(bucket.versions().await, ["key!", "key"], "its days count from when it became noncurrent");
        advance_to(6, 1).await;
        assert_eq!(bucket.versions().await, [""; 0]);
    });
}

#[test]
fn the_newest_noncurrent_versions_stay_however_long_the_history() {
    with_one_drive(async |node| {
        let rules = vec![noncurrent(1, Some(2)), expiring("", Expiration::ExpiredDeleteMarkers(true))];
        let mut bucket = TestBucket::with_lifecycle_job(node, versioned(rules)).await;
        let mut ids = Vec::new();
        for _ in 0..600 {
            ids.push(bucket.put("long").await);
        }
        bucket.put("hidden").await;
        bucket.delete("hidden", None).await.unwrap();
        bucket.delete("lone", None).await.unwrap();
        advance_to(2, 1).await;
        assert_eq!(bucket.versions().await, ["hidden!", "hidden", "long", "long", "long"]);
        for &id in &ids[597..] {
            bucket
                .client
                .store
                .head(VersionRef { version: Some(id), ..bucket.name("long").into() })
                .await
                .unwrap();
        }
    });
}

#[test]
fn lifecycle_waits_for_retention_to_run_out_and_for_a_hold_to_be_lifted() {
    with_one_drive(async |node| {
        let settings =
            Settings { lifecycle: Lifecycle(vec![noncurrent(1, None)]), ..Settings::with_object_lock() };
        let mut bucket = TestBucket::with_lifecycle_job(node, settings).await;
        let retained =
            |mode| VersionLock { retention: Some(Retention { mode, until: at(9, 0) }), legal_hold: None };
        let held = VersionLock { retention: None, legal_hold: Some(true) };
        let mut ids = Vec::new();
        for (key, lock) in
            [("c", retained(LockMode::Compliance)), ("g", retained(LockMode::Governance)), ("h", held)]
        {
            ids.push(bucket.put_with(key, Attributes { lock, ..Attributes::default() }).await);
            bucket.put(key).await;
        }
        advance_to(8, 23).await;
        assert_eq!(bucket.versions().await, ["c", "c", "g", "g", "h", "h"]);
        assert_eq!(bucket.delete("c", Some(ids[0])).await, Err(StoreError::Retained(LockMode::Compliance)));
        advance_to(9, 1).await;
        assert_eq!(bucket.versions().await, ["c", "g", "h", "h"]);
        let reference = VersionRef { version: Some(ids[2]), ..bucket.name("h").into() };
        bucket.client.store.update_metadata(reference, MetadataUpdate::LegalHold(false)).await.unwrap();
        advance_to(10, 1).await;
        assert_eq!(bucket.versions().await, ["c", "g", "h"]);
    });
}

#[test]
fn an_unfinished_upload_ends_by_its_rule_or_after_15_days_and_a_receipt_after_one() {
    with_one_drive(async |node| {
        let lifecycle = Lifecycle(vec![Rule { abort_upload_days: Some(2), ..rule("early") }]);
        let mut bucket =
            TestBucket::with_lifecycle_job(node, Settings { lifecycle, ..Settings::default() }).await;
        let (store, done) = (bucket.client.store.clone(), bucket.name("done"));
        let mut part = None;
        for name in [bucket.name("early"), bucket.name("late"), done.clone()] {
            let id = store.create_upload(name.clone(), Attributes::default(), None, None).await.unwrap();
            let received = bucket.client.receive_empty(&name).await;
            part = Some((id, store.put_part(name, id, 1, received, None).await.unwrap().summary.etag.md5));
        }
        let (id, md5) = part.unwrap();
        let complete = async || {
            let completion = Completion {
                parts: vec![CompletedPart { number: 1, md5, checksum: None }],
                checksum: None,
                size: None,
            };
            store
                .complete_upload(done.clone(), id, completion, Preconditions::default())
                .await
                .map(|receipt| receipt.summary)
        };
        let first = complete().await.unwrap();
        advance_to(1, 1).await;
        assert_eq!(complete().await, Ok(first));
        advance_to(2, 23).await;
        assert_eq!(complete().await, Err(StoreError::NoSuchUpload));
        assert_eq!(bucket.listed(ListKind::Uploads).await, ["early", "late"]);
        advance_to(15, 23).await;
        assert_eq!(bucket.listed(ListKind::Uploads).await, ["late"]);
        advance_to(16, 0).await;
        assert_eq!(bucket.listed(ListKind::Uploads).await, [""; 0]);
    });
}

#[test]
fn a_pass_is_rate_limited_and_resumes_after_a_power_cut() {
    const KEYS: u64 = 30_000;
    let rules =
        || Settings { lifecycle: Lifecycle(vec![expiring("", Expiration::Days(1))]), ..Settings::default() };
    let left = async |bucket: &TestBucket| {
        bucket
            .client
            .store
            .usage_by_bucket(None)
            .await
            .get(&bucket.config.id)
            .map_or(0, |usage| usage.objects)
    };
    let mut world = World::of_real_size(1, 1);
    let cut = world.run(Shutdown::PowerCut, async move |node| {
        let bucket = TestBucket::new(node, rules()).await;
        bucket.put_many(KEYS).await;
        clock::suspend_until(at(3, 0));
        node.cores.iter().for_each(|core| jobs::start_lifecycle(core.catalog.clone(), core.store.clone()));
        clock::sleep(Duration::from_secs(3)).await;
        let left = left(&bucket).await;
        assert!((KEYS / 10..KEYS * 2 / 3).contains(&left), "{left} are left after three seconds");
    });
    cut.unwrap().unwrap();
    world.run_cleanly(async move |node| {
        // This key sorts before the saved position, so only a pass that began anew would find it.
        let mut bucket = TestBucket::new(node, rules()).await;
        bucket.put("behind the pass").await;
        clock::suspend_until(at(3, 1));
        node.cores.iter().for_each(|core| jobs::start_lifecycle(core.catalog.clone(), core.store.clone()));
        clock::sleep(Duration::from_secs(60)).await;
        assert_eq!(bucket.versions().await, ["behind the pass"]);

        let before = node.rack.machine.fingerprint();
        advance_to(3, 22).await;
        assert_eq!(node.rack.machine.fingerprint(), before, "a node with no work left uses its drive");
        advance_to(4, 0).await;
        assert_eq!(bucket.versions().await, [""; 0]);
    });
}

#[test]
fn removing_the_rules_stops_their_pass() {
    World::of_real_size(1, 1).run_cleanly(async |node| {
        let mut bucket = TestBucket::with_lifecycle_job(node, Settings::default()).await;
        bucket.put_many(3000).await;
        let (catalog, store) = (bucket.client.catalog.clone(), bucket.client.store.clone());
        let set = async |rules| {
            catalog
                .configure_bucket(&bucket.config, BucketSetting::Lifecycle(Lifecycle(rules)))
                .await
                .unwrap()
        };
        set(vec![expiring("", Expiration::Date(at(0, 0)))]).await;
        while store.usage_by_bucket(None).await[&bucket.config.id].objects == 3000 {
            clock::sleep(Duration::from_millis(1)).await;
        }
        set(Vec::new()).await;
        advance_to(0, 13).await;
        assert!(bucket.versions().await.len() > 2000);
    });
}
