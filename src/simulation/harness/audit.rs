//! Compares all that the store holds with the model, while nothing else changes it.

use std::collections::BTreeSet;

use super::client::{BUCKETS, Client};
use super::version_workload::{audit_versions, delete_all_versions};
use crate::schema::ObjectName;
use crate::shard::objects::{ListEntryKind, ListKind};

/// Checks every bucket, object, upload and version. Returns `None` if an expected fault kept it from
/// reading everything.
pub async fn audit(client: &mut Client) -> Option<()> {
    for (name, exists) in BUCKETS.into_iter().zip(&client.model.buckets) {
        client.model.check_exists(
            exists,
            client.model.tick(),
            client.catalog.snapshot().bucket(name).is_some(),
            name,
        );
    }
    let (mut present, mut complete) = (Vec::new(), Some(()));
    for name in client.model.names() {
        let exists = client.read(name.clone(), true).await;
        complete = complete.and(exists.map(drop));
        if !client.catalog.snapshot().has_bucket(name.bucket) {
            assert_ne!(exists, Some(true), "{name:?} has outlived its bucket");
            client.model.objects.borrow_mut().remove(&(name.bucket, name.key));
        } else if exists == Some(true) {
            present.push(name);
        }
    }
    let uploads = client.model.uploads.borrow().clone();
    for (id, upload) in uploads {
        client.check_upload(id, &upload).await;
    }
    complete.and(audit_versions(client).await)?;
    audit_listing(client, &present).await
}

async fn audit_listing(client: &mut Client, present: &[ObjectName]) -> Option<()> {
    let Some(bucket) = client.catalog.snapshot().bucket(BUCKETS[0]) else { return Some(()) };
    let (prefix, delimiter) =
        (client.random.choice(["", "a", "a/", "é"])?, client.random.choice(["", "/", "1", "/b"])?);
    let rolled_up = |name: &ObjectName| {
        let rest = name.key.strip_prefix(prefix).filter(|_| name.bucket == bucket.id)?;
        let end = rest
            .find(delimiter)
            .filter(|_| !delimiter.is_empty())
            .map_or(rest.len(), |at| at + delimiter.len());
        Some(format!("{prefix}{}", &rest[..end]))
    };
    let expected: BTreeSet<String> = present.iter().filter_map(rolled_up).collect();
    let listed = client.entries(ListKind::Objects, bucket.id, prefix, delimiter).await?;
    assert!(
        listed.iter().map(|entry| &entry.name).eq(&expected),
        "{prefix:?} by {delimiter:?} lists {listed:?}, not {expected:?}"
    );
    Some(())
}

/// Deletes every object, version and bucket. It finds the uploads by listing them, since the model
/// doesn't know those whose creation a crash kept from being acknowledged.
pub async fn delete_everything(client: &mut Client) {
    for name in client.model.names() {
        client.delete(name).await;
    }
    for (name, exists) in BUCKETS.into_iter().zip(&client.model.clone().buckets) {
        let Some(bucket) = client.catalog.snapshot().bucket(name) else { continue };
        for entry in client.entries(ListKind::Uploads, bucket.id, "", "").await.expect("the drive works") {
            let ListEntryKind::Upload { id, .. } = entry.kind else {
                panic!("a plain listing has {entry:?}")
            };
            client
                .store
                .abort_upload(ObjectName { bucket: bucket.id, key: entry.name }, id)
                .await
                .expect("a listed upload can be aborted");
        }
        client
            .model
            .write(exists, false, client.store.delete_bucket(&bucket))
            .await
            .expect("an empty bucket can be deleted");
    }
    client.model.uploads.borrow_mut().clear();
    delete_all_versions(client).await;
}
