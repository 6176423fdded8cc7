//! Placement rules that count days, with a calendar that the test moves.

use super::calendar::{Owner, expiring, pass_to, versioned};
use super::world::{Life, World};
use crate::admin::{Command, IlmCommand};
use crate::catalog::lifecycle::{Expiration, Lifecycle};
use crate::catalog::{BucketSetting, Settings};
use crate::node::budget::Budget;
use crate::store::{Attributes, BLOCK, MetadataUpdate, VersionId, VersionLock, VersionRef};

pub const COPIES_THEN_CODE: &str = "{ from_day = 0, copies = 2 }, { from_day = 2, erasure = \"2+1\" }";
pub const DELETE_ON_DAY_2: &str = "{ from_day = 0, copies = 2 }, { from_day = 2, delete = true }";
pub const SIZE: usize = 8 * BLOCK;

pub async fn apply(life: &Life, reference: &str, periods: &str) {
    let filter = if reference == "noncurrent" { "noncurrent = true" } else { "bucket = \"aging\"" };
    let toml = format!(
        "[[rule]]\nname = \"aging\"\nmatch = {{ {filter} }}\nreference_time = \"{reference}\"\nplacement = [{periods}]\n\
         [[rule]]\nname = \"rest\"\nplacement = [{{ from_day = 0, copies = 2 }}]"
    );
    life.operate(Command::Ilm(IlmCommand::Apply { toml, dry_run: false })).await;
}

impl Owner {
    pub async fn put_large(&mut self, key: &str) {
        while !self.client.put(self.name(key), SIZE).await {}
    }

    pub async fn kept_as(&self, key: &str) -> String {
        self.client.store.placement_report(self.name(key).into()).await.unwrap().chunks[0].0.to_string()
    }
}

pub fn with_drives(count: usize) -> World {
    let mut world = World::with_drives(1, count);
    world.budget = Some(Budget::new(64 << 20, 1, world.rack.geometry.shards));
    world
}

pub fn with_three_drives(body: impl AsyncFnOnce(&mut Life) + 'static) {
    let mut world = with_drives(3);
    world.run_to_the_end(body);
    assert_eq!(world.check(), [""; 0]);
}

#[test]
fn days_count_from_the_ingest_or_from_the_last_read() {
    for (reference, of_the_read) in [("ingest", "2+1"), ("last-access", "2 copies")] {
        with_three_drives(async move |life| {
            let mut owner = Owner::of(life, Settings::default()).await;
            apply(life, reference, COPIES_THEN_CODE).await;
            owner.put_large("read").await;
            owner.put_large("unread").await;
            pass_to(2, 0).await;
            assert_eq!(owner.kept_as("unread").await, "2 copies");
            let (store, name) = (&owner.client.store, owner.name("read"));
            store.record_access(&name, &store.head(name.clone().into()).await.unwrap()).await;
            pass_to(3, 0).await;
            assert_eq!([owner.kept_as("read").await, owner.kept_as("unread").await], [of_the_read, "2+1"]);
        });
    }
}

#[test]
fn noncurrent_days_count_from_the_next_version() {
    with_three_drives(async |life| {
        let mut owner = Owner::of(life, versioned(Vec::new())).await;
        apply(life, "noncurrent", DELETE_ON_DAY_2).await;
        owner.put("key").await;
        pass_to(10, 0).await;
        owner.put("key").await;
        pass_to(12, 0).await;
        assert_eq!(owner.versions().await.len(), 2);
        pass_to(13, 0).await;
        assert_eq!(owner.versions().await.len(), 1);
    });
}

#[test]
fn a_lock_and_a_lifecycle_rule_outrank_deletion_by_rule() {
    with_three_drives(async |life| {
        let lifecycle = Lifecycle(vec![expiring("ruled", Expiration::Days(50))]);
        let mut owner = Owner::of(life, Settings { lifecycle, ..Settings::with_object_lock() }).await;
        apply(life, "ingest", DELETE_ON_DAY_2).await;
        let lock = VersionLock { retention: None, legal_hold: Some(true) };
        owner.put_with("held", Attributes { lock, ..Attributes::default() }).await;
        owner.put("plain").await;
        owner.put("ruled").await;
        pass_to(3, 0).await;
        assert_eq!(owner.versions().await, ["held", "ruled"]);
        owner
            .client
            .store
            .update_metadata(VersionRef::from(owner.name("held")), MetadataUpdate::LegalHold(false))
            .await
            .unwrap();
        pass_to(4, 0).await;
        assert_eq!(owner.versions().await, ["ruled"]);
    });
}

#[test]
fn deletion_by_rule_spares_an_older_null_version_while_versioning_is_suspended() {
    with_three_drives(async |life| {
        let mut owner = Owner::of(life, Settings::default()).await;
        apply(life, "last-access", DELETE_ON_DAY_2).await;
        let set_versioning = async |enabled| {
            let catalog = &owner.client.catalog;
            let bucket = catalog.snapshot().bucket("aging").unwrap();
            catalog.configure_bucket(&bucket, BucketSetting::Versioning { enabled }).await.unwrap();
        };
        owner.put("key").await;
        set_versioning(true).await;
        owner.put("key").await;
        set_versioning(false).await;
        pass_to(2, 0).await;
        let null = VersionRef { version: Some(VersionId::Null), ..owner.name("key").into() };
        owner.client.store.update_metadata(null, MetadataUpdate::Accessed).await.unwrap();
        pass_to(3, 0).await;
        assert_eq!(owner.versions().await, ["key!", "key"]);
    });
}
