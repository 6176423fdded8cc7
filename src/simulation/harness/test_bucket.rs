//! Short forms of the operations that scripted scenarios make on one bucket.

use std::rc::Rc;

use super::client::Client;
use super::node::RunningNode;
use super::wall_clock::at;
use crate::catalog::{Bucket, Settings};
use crate::jobs;
use crate::runtime::{clock, join_all};
use crate::schema::{Attributes, BLOCK, ObjectName, VersionId};
use crate::shard::StoreError;
use crate::shard::objects::{ListEntryKind, ListKind, NewObject, Preconditions, VersionRef};

/// Large enough to be erasure coded.
pub const SIZE: usize = 8 * BLOCK;

/// A bucket named `aging`, and a client for the scripted operations of a scenario.
pub struct TestBucket {
    pub client: Client,
    pub config: Rc<Bucket>,
}

impl TestBucket {
    /// Sets the wall clock to noon of day 0, and creates the bucket unless it exists.
    pub async fn new(node: &mut RunningNode, settings: Settings) -> Self {
        clock::suspend_until(at(0, 12));
        let client = node.client();
        client.create_bucket("aging", settings).await.unwrap();
        let config = client.catalog.snapshot().bucket("aging").unwrap();
        Self { client, config }
    }

    pub async fn with_lifecycle_job(node: &mut RunningNode, settings: Settings) -> Self {
        let bucket = Self::new(node, settings).await;
        node.cores.iter().for_each(|core| jobs::start_lifecycle(core.catalog.clone(), core.store.clone()));
        bucket
    }

    pub fn name(&self, key: &str) -> ObjectName {
        ObjectName { bucket: self.config.id, key: key.into() }
    }

    /// Writes an empty object.
    pub async fn put_with(&self, key: &str, attributes: Attributes) -> VersionId {
        let received = self.client.receive_empty(&self.name(key)).await;
        let object = NewObject {
            name: self.name(key),
            attributes,
            checksum: None,
            preconditions: Preconditions::default(),
            reserved_version: None,
        };
        self.client.store.put(object.into(), received).await.unwrap().version
    }

    pub async fn put(&self, key: &str) -> VersionId {
        self.put_with(key, Attributes::default()).await
    }

    /// Writes empty objects, 100 at a time.
    pub async fn put_many(&self, count: u64) {
        for first in (0..count).step_by(100) {
            join_all((first..first + 100).map(async |number| self.put(&format!("key {number}")).await)).await;
        }
    }

    pub async fn delete(&self, key: &str, version: Option<VersionId>) -> Result<(), StoreError> {
        self.client
            .store
            .delete(VersionRef { version, ..self.name(key).into() }, Preconditions::default())
            .await
            .map(drop)
    }

    /// Each version's key, with a `!` after a delete marker's.
    pub async fn listed(&mut self, kind: ListKind) -> Vec<String> {
        let entries = self.client.entries(kind, self.config.id, "", "").await.unwrap();
        let is_marker = |kind| matches!(kind, ListEntryKind::Version(listed) if listed.object.is_none());
        entries.into_iter().map(|entry| entry.name + if is_marker(entry.kind) { "!" } else { "" }).collect()
    }

    pub async fn versions(&mut self) -> Vec<String> {
        self.listed(ListKind::Versions { with_tags: false }).await
    }

    /// Writes [`SIZE`] bytes. It tries again when the client's body breaks off, which it does at random.
    pub async fn put_large(&mut self, key: &str) {
        while !self.client.put(self.name(key), SIZE).await {}
    }

    /// The scheme of the object's first chunk, such as `2 copies` or `2+1`.
    pub async fn stored_as(&self, key: &str) -> String {
        self.client.store.reports().placement_report(self.name(key).into()).await.unwrap().chunks[0]
            .0
            .to_string()
    }
}
