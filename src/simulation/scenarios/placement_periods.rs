//! Placement rules that count days, with a wall clock that the test moves.

use crate::catalog::lifecycle::{Expiration, Lifecycle};
use crate::catalog::{BucketSetting, Settings};
use crate::schema::{Attributes, VersionId, VersionLock};
use crate::shard::objects::{MetadataUpdate, VersionRef};
use crate::simulation::harness::{
    COPIES_THEN_CODE, DELETE_ON_DAY_2, TestBucket, advance_to, apply, expiring, versioned, with_three_drives,
};

#[test]
fn days_count_from_the_ingest_or_from_the_last_read() {
    for (reference, of_the_read) in [("ingest", "2+1"), ("last-access", "2 copies")] {
        with_three_drives(async move |node| {
            let mut bucket = TestBucket::new(node, Settings::default()).await;
            apply(node, reference, COPIES_THEN_CODE).await;
            bucket.put_large("read").await;
            bucket.put_large("unread").await;
            advance_to(2, 0).await;
            assert_eq!(bucket.stored_as("unread").await, "2 copies");
            let (store, name) = (&bucket.client.store, bucket.name("read"));
            store.record_access(&name, &store.head(name.clone().into()).await.unwrap()).await;
            advance_to(3, 0).await;
            assert_eq!(
                [bucket.stored_as("read").await, bucket.stored_as("unread").await],
                [of_the_read, "2+1"]
            );
        });
    }
}

#[test]
fn noncurrent_days_count_from_the_next_version() {
    with_three_drives(async |node| {
        let mut bucket = TestBucket::new(node, versioned(Vec::new())).await;
        apply(node, "noncurrent", DELETE_ON_DAY_2).await;
        bucket.put("key").await;
        advance_to(10, 0).await;
        bucket.put("key").await;
        advance_to(12, 0).await;
        assert_eq!(bucket.versions().await.len(), 2);
        advance_to(13, 0).await;
        assert_eq!(bucket.versions().await.len(), 1);
    });
}

#[test]
fn a_lock_and_a_lifecycle_rule_outrank_deletion_by_rule() {
    with_three_drives(async |node| {
        let lifecycle = Lifecycle(vec![expiring("ruled", Expiration::Days(50))]);
        let mut bucket = TestBucket::new(node, Settings { lifecycle, ..Settings::with_object_lock() }).await;
        apply(node, "ingest", DELETE_ON_DAY_2).await;
        let lock = VersionLock { retention: None, legal_hold: Some(true) };
        bucket.put_with("held", Attributes { lock, ..Attributes::default() }).await;
        bucket.put("plain").await;
        bucket.put("ruled").await;
        advance_to(3, 0).await;
        assert_eq!(bucket.versions().await, ["held", "ruled"]);
        bucket
            .client
            .store
            .update_metadata(VersionRef::from(bucket.name("held")), MetadataUpdate::LegalHold(false))
            .await
            .unwrap();
        advance_to(4, 0).await;
        assert_eq!(bucket.versions().await, ["ruled"]);
    });
}

#[test]
fn deletion_by_rule_spares_an_older_null_version_while_versioning_is_suspended() {
    with_three_drives(async |node| {
        let mut bucket = TestBucket::new(node, Settings::default()).await;
        apply(node, "last-access", DELETE_ON_DAY_2).await;
        let set_versioning = async |enabled| {
            let catalog = &bucket.client.catalog;
            let config = catalog.snapshot().bucket("aging").unwrap();
            catalog.configure_bucket(&config, BucketSetting::Versioning { enabled }).await.unwrap();
        };
        bucket.put("key").await;
        set_versioning(true).await;
        bucket.put("key").await;
        set_versioning(false).await;
        advance_to(2, 0).await;
        let null = VersionRef { version: Some(VersionId::Null), ..bucket.name("key").into() };
        bucket.client.store.update_metadata(null, MetadataUpdate::Accessed).await.unwrap();
        advance_to(3, 0).await;
        assert_eq!(bucket.versions().await, ["key!", "key"]);
    });
}
