//! Compares all that the store holds with the model, while nothing else changes it.

use std::collections::{BTreeMap, BTreeSet};

use super::client::{BUCKETS, Client};
use crate::catalog::BucketId;
use crate::store::{ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery, ObjectName, Summary};

impl Client {
    /// Every entry, read in pages of random lengths.
    pub async fn entries(
        &mut self,
        subject: ListKind,
        bucket: BucketId,
        prefix: &str,
        delimiter: &str,
    ) -> Option<Vec<ListEntry>> {
        let mut entries: Vec<ListEntry> = Vec::new();
        loop {
            let after = entries.last().map_or_else(ListMarker::default, ListEntry::marker);
            let query = ListQuery {
                kind: subject,
                bucket,
                prefix: prefix.into(),
                delimiter: delimiter.into(),
                after,
            };
            let page = self.model.excuse(self.store.list(query, self.random.usize(1..16)).await)?;
            entries.extend(page.entries);
            if !page.truncated {
                assert!(
                    entries.is_sorted_by(|a, b| a.marker() < b.marker()),
                    "a listing is out of order: {entries:?}"
                );
                return Some(entries);
            }
        }
    }

    pub async fn objects_listed(&mut self, bucket: BucketId) -> Option<BTreeMap<String, Summary>> {
        let summary = |entry: ListEntry| match entry.kind {
            ListEntryKind::Object(summary) => (entry.name, summary),
            other => panic!("a plain listing has {other:?}"),
        };
        Some(self.entries(ListKind::Objects, bucket, "", "").await?.into_iter().map(summary).collect())
    }

    /// Gives `None` if a fault kept it from reading everything.
    pub async fn audit(&mut self) -> Option<()> {
        for (name, exists) in BUCKETS.into_iter().zip(&self.model.buckets) {
            self.model.saw_exist(
                exists,
                self.model.tick(),
                self.catalog.snapshot().bucket(name).is_some(),
                name,
            );
        }
        let (mut present, mut complete) = (Vec::new(), Some(()));
        for name in self.model.names() {
            let exists = self.read(name.clone(), true).await;
            complete = complete.and(exists.map(drop));
            if !self.catalog.snapshot().has_bucket(name.bucket) {
                assert_ne!(exists, Some(true), "{name:?} has outlived its bucket");
                self.model.objects.borrow_mut().remove(&(name.bucket, name.key));
            } else if exists == Some(true) {
                present.push(name);
            }
        }
        let uploads = self.model.uploads.borrow().clone();
        for (id, upload) in uploads {
            self.parts(id, &upload).await;
        }
        complete.and(self.audit_versions().await)?;
        self.audit_listing(&present).await
    }

    async fn audit_listing(&mut self, present: &[ObjectName]) -> Option<()> {
        let Some(bucket) = self.catalog.snapshot().bucket(BUCKETS[0]) else { return Some(()) };
        let (prefix, delimiter) =
            (self.random.choice(["", "a", "a/", "é"])?, self.random.choice(["", "/", "1", "/b"])?);
        let rolled_up = |name: &ObjectName| {
            let rest = name.key.strip_prefix(prefix).filter(|_| name.bucket == bucket.id)?;
            let end = rest
                .find(delimiter)
                .filter(|_| !delimiter.is_empty())
                .map_or(rest.len(), |at| at + delimiter.len());
            Some(format!("{prefix}{}", &rest[..end]))
        };
        let expected: BTreeSet<String> = present.iter().filter_map(rolled_up).collect();
        let listed = self.entries(ListKind::Objects, bucket.id, prefix, delimiter).await?;
        assert!(
            listed.iter().map(|entry| &entry.name).eq(&expected),
            "{prefix:?} by {delimiter:?} lists {listed:?}, not {expected:?}"
        );
        Some(())
    }

    /// Also aborts the uploads whose creation a crash kept from being acknowledged.
    pub async fn delete_everything(&mut self) {
        for name in self.model.names() {
            self.delete(name).await;
        }
        for (name, exists) in BUCKETS.into_iter().zip(&self.model.clone().buckets) {
            let Some(bucket) = self.catalog.snapshot().bucket(name) else { continue };
            for entry in self.entries(ListKind::Uploads, bucket.id, "", "").await.expect("the drive works") {
                let ListEntryKind::Upload { id, .. } = entry.kind else {
                    panic!("a plain listing has {entry:?}")
                };
                self.store
                    .abort_upload(ObjectName { bucket: bucket.id, key: entry.name }, id)
                    .await
                    .expect("a listed upload can be aborted");
            }
            self.model
                .write(exists, false, self.store.delete_bucket(&bucket))
                .await
                .expect("an empty bucket can be deleted");
        }
        self.model.uploads.borrow_mut().clear();
        self.delete_all_versions().await;
    }
}
