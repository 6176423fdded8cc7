//! What is deleted after the wall clock jumps, and when.

use crate::admin::{Command, IlmCommand};
use crate::catalog::lifecycle::{Expiration, Lifecycle};
use crate::catalog::{LockMode, Retention, Settings};
use crate::runtime::clock;
use crate::schema::{Attributes, VersionLock};
use crate::shard::StoreError;
use crate::shard::multipart::{CompletedPart, Completion};
use crate::shard::objects::{ListKind, MetadataUpdate, Preconditions, VersionRef};
use crate::simulation::harness::{
    DELETE_ON_DAY_2, TestBucket, advance_to, apply, at, expiring, jump_to, noncurrent, versioned,
    with_one_drive, with_three_drives,
};

#[test]
fn a_clock_that_is_a_year_ahead_for_a_while_deletes_nothing_and_delays_nothing() {
    with_one_drive(async |node| {
        let rules = vec![expiring("", Expiration::Days(3)), noncurrent(3, None)];
        let mut bucket = TestBucket::with_lifecycle_job(node, versioned(rules)).await;
        bucket.put("key").await;
        bucket.put("key").await;
        bucket.delete("lone", None).await.unwrap();
        let (store, name) = (bucket.client.store.clone(), bucket.name("parts"));
        let create =
            async || store.create_upload(name.clone(), Attributes::default(), None, None).await.unwrap();
        let (_unfinished, id) = (create().await, create().await);
        let received = bucket.client.receive_empty(&name).await;
        let md5 = store.put_part(name.clone(), id, 1, received, None).await.unwrap().summary.etag.md5;
        let parts = vec![CompletedPart { number: 1, md5, checksum: None }];
        let completion = Completion { parts, checksum: None, size: None };
        store.complete_upload(name.clone(), id, completion, Preconditions::default()).await.unwrap();

        jump_to(365, 12).await;
        assert!(node.cores.iter().all(|core| core.catalog.clock_jump().is_some()));
        // The jobs look again at midnight, with the clock still wrong.
        advance_to(366, 1).await;
        assert_eq!(bucket.versions().await, ["key", "key", "lone!", "parts"]);
        assert_eq!(bucket.listed(ListKind::Uploads).await, ["parts"]);
        assert!(store.find_receipt(name, id).await.unwrap().is_some());

        jump_to(1, 2).await;
        assert_eq!(bucket.client.catalog.clock_jump(), None);
        advance_to(4, 0).await;
        assert_eq!(bucket.versions().await, ["key!", "key", "parts!", "parts"]);
    });
}

#[test]
fn a_jump_is_trusted_after_a_day_and_what_is_due_anyway_expires_meanwhile() {
    with_one_drive(async |node| {
        let lifecycle = Lifecycle(vec![
            expiring("due", Expiration::Date(at(1, 0))),
            expiring("later", Expiration::Days(30)),
        ]);
        let mut bucket =
            TestBucket::with_lifecycle_job(node, Settings { lifecycle, ..Settings::default() }).await;
        bucket.put("due").await;
        bucket.put("later").await;
        jump_to(365, 12).await;
        advance_to(366, 11).await;
        assert_eq!(bucket.versions().await, ["later"]);
        advance_to(366, 13).await;
        assert_eq!(bucket.versions().await, [""; 0]);
    });
}

#[test]
fn retention_outlasts_a_jump() {
    with_one_drive(async |node| {
        let bucket = TestBucket::with_lifecycle_job(node, Settings::with_object_lock()).await;
        let retention = Some(Retention { mode: LockMode::Compliance, until: at(30, 0) });
        let lock = VersionLock { retention, legal_hold: None };
        let version = Some(bucket.put_with("key", Attributes { lock, ..Attributes::default() }).await);
        // The lock must hold even before any job has noticed the jump.
        clock::jump_wall(at(365, 12));
        let retained = Err(StoreError::Retained(LockMode::Compliance));
        assert_eq!(bucket.delete("key", version).await, retained);
        let (reference, lifting) = (
            VersionRef { version, ..bucket.name("key").into() },
            MetadataUpdate::Retention { retention: None, bypass_governance: false },
        );
        assert_eq!(bucket.client.store.update_metadata(reference, lifting).await.map(drop), retained);
        node.cores[0].catalog.trust_clock().await.unwrap();
        assert_eq!(bucket.delete("key", version).await, Ok(()));
    });
}

#[test]
fn a_placement_rule_deletes_after_a_jump_only_once_the_operator_has_confirmed_it() {
    with_three_drives(async |node| {
        let mut bucket = TestBucket::with_lifecycle_job(node, Settings::default()).await;
        bucket.put("key").await;
        jump_to(365, 12).await;
        apply(node, "ingest", DELETE_ON_DAY_2).await;
        advance_to(365, 13).await;
        let pass = node.execute(Command::Ilm(IlmCommand::Run { trust_clock: false })).await;
        assert!(pass["clock"].as_str().unwrap().contains("The clock has jumped"), "{pass}");
        assert_eq!(bucket.versions().await, ["key"]);
        node.execute(Command::Ilm(IlmCommand::Run { trust_clock: true })).await;
        assert_eq!(bucket.versions().await, [""; 0]);
    });
}

#[test]
fn a_clock_that_is_behind_is_reported_and_does_not_backdate_access_times() {
    with_three_drives(async |node| {
        let mut bucket = TestBucket::with_lifecycle_job(node, Settings::default()).await;
        advance_to(365, 12).await;
        apply(node, "last-access", DELETE_ON_DAY_2).await;
        bucket.put("key").await;
        jump_to(1, 12).await;
        let status = node.execute(Command::Status).await;
        assert!(status["problems"].to_string().contains("364.0 days back"), "{status}");
        let (store, name) = (&bucket.client.store, bucket.name("key"));
        for _ in 0..2 {
            store.record_access(&name, &store.head(name.clone().into()).await.unwrap()).await;
        }
        jump_to(365, 13).await;
        node.execute(Command::Ilm(IlmCommand::Run { trust_clock: false })).await;
        assert_eq!(bucket.versions().await, ["key"]);
        advance_to(368, 0).await;
        assert_eq!(bucket.versions().await, [""; 0]);
    });
}

#[test]
fn a_pass_saved_with_a_future_date_does_not_keep_later_ones_from_running() {
    with_one_drive(async |node| {
        let lifecycle = Lifecycle(vec![expiring("", Expiration::Days(1))]);
        let mut bucket =
            TestBucket::with_lifecycle_job(node, Settings { lifecycle, ..Settings::default() }).await;
        advance_to(365, 12).await;
        jump_to(1, 12).await;
        bucket.put("key").await;
        advance_to(3, 0).await;
        assert_eq!(bucket.versions().await, [""; 0]);
    });
}
