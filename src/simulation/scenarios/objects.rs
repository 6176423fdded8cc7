//! Single behaviours of versions, access times and uploads that need a simulated clock or drive.

use std::time::Duration;

use crate::catalog::Settings;
use crate::runtime::clock::{self, UnixMillis};
use crate::runtime::join_all;
use crate::schema::{Attributes, ObjectName, SequenceNumber};
use crate::shard::objects::{ListKind, VersionRef};
use crate::simulation::harness::{
    BACKGROUND_WORK_TIME, HOUR, TestBucket, World, at, for_each_world, versioned, with_one_drive,
};

#[test]
fn a_read_is_recorded_once_an_hour() {
    with_one_drive(async |node| {
        let bucket = TestBucket::new(node, Settings::default()).await;
        bucket.put("key").await;
        let (store, name) = (&bucket.client.store, bucket.name("key"));
        let read_at = async |time: UnixMillis| {
            clock::suspend_until(time);
            store.record_access(&name, &store.head(name.clone().into()).await.unwrap()).await;
            store.head(name.clone().into()).await.unwrap().accessed.unwrap().0 / 60_000
        };
        let times = [at(1, 0), UnixMillis(at(1, 0).0 + HOUR / 2), at(1, 2)];
        assert_eq!(
            [read_at(times[0]).await, read_at(times[1]).await, read_at(times[2]).await],
            [1440, 1440, 1560]
        );
    });
}

#[test]
fn a_version_written_after_the_clock_was_set_back_is_still_the_newest() {
    with_one_drive(async |node| {
        let bucket = TestBucket::new(node, versioned(Vec::new())).await;
        let first = bucket.put("key").await;
        clock::suspend_until(at(0, 1));
        assert_eq!(
            bucket.put("key").await.sequence(),
            first.sequence().map(|SequenceNumber(number)| SequenceNumber(number + 8))
        );
    });
}

#[test]
fn a_key_with_100_000_versions_takes_about_as_much_io_as_a_key_with_one() {
    let mut world = World::of_real_size(1, 1);
    let oldest = world.run_cleanly(async |node| {
        let bucket = TestBucket::new(node, versioned(Vec::new())).await;
        let oldest = [("few", bucket.put("few").await), ("many", bucket.put("many").await)];
        for _ in 1..100_000 {
            bucket.put("many").await;
        }
        clock::sleep(Duration::from_secs(10)).await;
        oldest
    });
    // Each key gets its own boot, so that both begin with empty caches.
    let [few, many] = oldest.map(|(key, oldest)| {
        world.run_cleanly(async move |node| {
            let mut bucket = TestBucket::new(node, Settings::default()).await;
            clock::sleep(Duration::from_secs(10)).await;
            let before = node.rack.machine.operations();
            for version in [None, Some(oldest)] {
                bucket.client.store.head(VersionRef { version, ..bucket.name(key).into() }).await.unwrap();
            }
            let newest = bucket.put(key).await;
            bucket.delete(key, Some(newest)).await.unwrap();
            assert_eq!(bucket.listed(ListKind::Objects).await, ["few", "many"]);
            node.rack.machine.operations() - before
        })
    });
    // The long history's rows lie in a few more table blocks. Reading all of them would take thousands of
    // operations.
    assert!(many <= few + 12, "{many} operations against {few}");
}

#[test]
fn an_upload_aborted_just_before_its_bucket_is_deleted_is_subtracted_from_usage_once() {
    for_each_world(0..6, |mut world| {
        world.run_cleanly(async |node| {
            let (mut client, mut uploads) = (node.client(), Vec::new());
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
            // Deleting the first bucket starts a background scan for uploads to remove. That scan has begun
            // before the second bucket's uploads are aborted.
            client.store.delete_bucket(&uploads[0].0).await.unwrap();
            let (bucket, own) = uploads.remove(1);
            let aborted =
                join_all(own.into_iter().map(|(name, id)| client.store.abort_upload(name, id))).await;
            assert!(aborted.iter().all(Result::is_ok));
            client.store.delete_bucket(&bucket).await.unwrap();
            clock::sleep(BACKGROUND_WORK_TIME).await;
        });
        assert_eq!(world.check(), [""; 0]);
        true
    });
}
