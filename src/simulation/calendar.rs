//! What takes days or a long history, with a calendar that the test moves.

use std::rc::Rc;
use std::time::Duration;

use futures_util::future::join_all;

use super::client::Client;
use super::world::{Ending, Life, World};
use crate::catalog::lifecycle::{Expiration, Filter, Lifecycle, NoncurrentExpiration, Rule};
use crate::catalog::{Bucket, BucketSetting, LockMode, Retention, Settings, Tags, Versioning};
use crate::jobs;
use crate::runtime::clock::{self, UnixMillis};
use crate::store::{
    Attributes, CompletedPart, Completion, ListEntryKind, ListKind, MetadataUpdate, NewObject, ObjectName,
    Preconditions, SequenceNumber, StoreError, VersionId, VersionLock, VersionRef,
};

const HOUR: u64 = 3_600_000;

pub fn at(day: u64, hour: u64) -> UnixMillis {
    UnixMillis(day * UnixMillis::DAY + hour * HOUR)
}

/// Long enough for a job that sleeps to notice.
pub async fn pass_to(day: u64, hour: u64) {
    clock::suspend_until(at(day, hour));
    clock::sleep(Duration::from_secs(620)).await;
}

/// The calendar is set, and no time passes but that for a job to notice.
pub async fn jump_to(day: u64, hour: u64) {
    clock::jump_wall(at(day, hour));
    clock::sleep(Duration::from_secs(620)).await;
}

fn rule(prefix: &str) -> Rule {
    Rule {
        enabled: true,
        filter: Filter { prefix: Some(prefix.into()), ..Filter::default() },
        ..Rule::default()
    }
}

pub fn expiring(prefix: &str, expiration: Expiration) -> Rule {
    Rule { expiration: Some(expiration), ..rule(prefix) }
}

pub fn noncurrent(days: u32, keep: Option<u32>) -> Rule {
    Rule {
        noncurrent: Some(NoncurrentExpiration { days: Some(days), newer_versions_to_keep: keep }),
        ..rule("")
    }
}

pub fn versioned(rules: Vec<Rule>) -> Settings {
    Settings { versioning: Versioning::Enabled, lifecycle: Lifecycle(rules), ..Settings::default() }
}

pub struct Owner {
    pub client: Client,
    bucket: Rc<Bucket>,
}

impl Owner {
    /// It begins at noon of day 0.
    pub async fn of(life: &mut Life, settings: Settings) -> Self {
        clock::suspend_until(at(0, 12));
        let client = life.client();
        client.create_bucket("aging", settings).await.unwrap();
        let bucket = client.catalog.snapshot().bucket("aging").unwrap();
        Self { client, bucket }
    }

    pub async fn with_jobs(life: &mut Life, settings: Settings) -> Self {
        let owner = Self::of(life, settings).await;
        life.cores.iter().for_each(|core| jobs::start_lifecycle(core.catalog.clone(), core.store.clone()));
        owner
    }

    pub fn name(&self, key: &str) -> ObjectName {
        ObjectName { bucket: self.bucket.id, key: key.into() }
    }

    pub async fn put_with(&self, key: &str, attributes: Attributes) -> VersionId {
        let received = self.client.receive_nothing(&self.name(key)).await;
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
    pub async fn listed(&mut self, subject: ListKind) -> Vec<String> {
        let entries = self.client.entries(subject, self.bucket.id, "", "").await.unwrap();
        let is_marker = |kind| matches!(kind, ListEntryKind::Version(listed) if listed.object.is_none());
        entries.into_iter().map(|entry| entry.name + if is_marker(entry.kind) { "!" } else { "" }).collect()
    }

    pub async fn versions(&mut self) -> Vec<String> {
        self.listed(ListKind::Versions { with_tags: false }).await
    }
}

pub fn in_a_world(body: impl AsyncFnOnce(&mut Life) + 'static) {
    let mut world = World::new(1);
    world.run_to_the_end(body);
    assert_eq!(world.check(), [""; 0]);
}

#[test]
fn objects_expire_at_the_midnight_after_their_days_or_at_their_date() {
    in_a_world(async |life| {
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
        let mut owner =
            Owner::with_jobs(life, Settings { lifecycle: Lifecycle(rules), ..Settings::default() }).await;
        for key in ["date", "days", "kept"] {
            owner.put(key).await;
        }
        owner.put_with("tagged", Attributes { tags, ..Attributes::default() }).await;
        pass_to(1, 23).await;
        assert_eq!(owner.versions().await, ["date", "days", "kept", "tagged"]);
        pass_to(2, 23).await;
        assert_eq!(owner.versions().await, ["date", "days", "kept"]);
        pass_to(3, 0).await;
        assert_eq!(owner.versions().await, ["date", "kept"]);
        pass_to(5, 0).await;
        assert_eq!(owner.versions().await, ["kept"]);
    });
}

#[test]
fn an_expired_version_gets_a_marker_then_goes_and_its_marker_follows() {
    in_a_world(async |life| {
        let mut owner =
            Owner::with_jobs(life, versioned(vec![expiring("", Expiration::Days(1)), noncurrent(3, None)]))
                .await;
        owner.put("key").await;
        pass_to(2, 1).await;
        assert_eq!(owner.versions().await, ["key!", "key"]);
        pass_to(5, 1).await;
        assert_eq!(owner.versions().await, ["key!", "key"], "its days count from when it became noncurrent");
        pass_to(6, 1).await;
        assert_eq!(owner.versions().await, [""; 0]);
    });
}

#[test]
fn the_newest_noncurrent_versions_stay_however_long_the_history() {
    in_a_world(async |life| {
        let rules = vec![noncurrent(1, Some(2)), expiring("", Expiration::ExpiredDeleteMarkers(true))];
        let mut owner = Owner::with_jobs(life, versioned(rules)).await;
        let mut ids = Vec::new();
        for _ in 0..600 {
            ids.push(owner.put("long").await);
        }
        owner.put("hidden").await;
        owner.delete("hidden", None).await.unwrap();
        owner.delete("lone", None).await.unwrap();
        pass_to(2, 1).await;
        assert_eq!(owner.versions().await, ["hidden!", "hidden", "long", "long", "long"]);
        for &id in &ids[597..] {
            owner
                .client
                .store
                .head(VersionRef { version: Some(id), ..owner.name("long").into() })
                .await
                .unwrap();
        }
    });
}

#[test]
fn lifecycle_waits_for_retention_to_run_out_and_for_a_hold_to_be_lifted() {
    in_a_world(async |life| {
        let settings =
            Settings { lifecycle: Lifecycle(vec![noncurrent(1, None)]), ..Settings::with_object_lock() };
        let mut owner = Owner::with_jobs(life, settings).await;
        let retained =
            |mode| VersionLock { retention: Some(Retention { mode, until: at(9, 0) }), legal_hold: None };
        let held = VersionLock { retention: None, legal_hold: Some(true) };
        let mut ids = Vec::new();
        for (key, lock) in
            [("c", retained(LockMode::Compliance)), ("g", retained(LockMode::Governance)), ("h", held)]
        {
            ids.push(owner.put_with(key, Attributes { lock, ..Attributes::default() }).await);
            owner.put(key).await;
        }
        pass_to(8, 23).await;
        assert_eq!(owner.versions().await, ["c", "c", "g", "g", "h", "h"]);
        assert_eq!(owner.delete("c", Some(ids[0])).await, Err(StoreError::Retained(LockMode::Compliance)));
        pass_to(9, 1).await;
        assert_eq!(owner.versions().await, ["c", "g", "h", "h"]);
        let which = VersionRef { version: Some(ids[2]), ..owner.name("h").into() };
        owner.client.store.update_metadata(which, MetadataUpdate::LegalHold(false)).await.unwrap();
        pass_to(10, 1).await;
        assert_eq!(owner.versions().await, ["c", "g", "h"]);
    });
}

#[test]
fn an_unfinished_upload_ends_by_its_rule_or_after_15_days_and_a_receipt_after_one() {
    in_a_world(async |life| {
        let lifecycle = Lifecycle(vec![Rule { abort_upload_days: Some(2), ..rule("early") }]);
        let mut owner = Owner::with_jobs(life, Settings { lifecycle, ..Settings::default() }).await;
        let (store, done) = (owner.client.store.clone(), owner.name("done"));
        let mut part = None;
        for name in [owner.name("early"), owner.name("late"), done.clone()] {
            let id = store.create_upload(name.clone(), Attributes::default(), None, None).await.unwrap();
            let received = owner.client.receive_nothing(&name).await;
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
        pass_to(1, 1).await;
        assert_eq!(complete().await, Ok(first));
        pass_to(2, 23).await;
        assert_eq!(complete().await, Err(StoreError::NoSuchUpload));
        assert_eq!(owner.listed(ListKind::Uploads).await, ["early", "late"]);
        pass_to(15, 23).await;
        assert_eq!(owner.listed(ListKind::Uploads).await, ["late"]);
        pass_to(16, 0).await;
        assert_eq!(owner.listed(ListKind::Uploads).await, [""; 0]);
    });
}

#[test]
fn a_pass_is_paced_and_goes_on_after_a_power_cut_where_it_was() {
    const KEYS: u64 = 30_000;
    let rules =
        || Settings { lifecycle: Lifecycle(vec![expiring("", Expiration::Days(1))]), ..Settings::default() };
    let left = async |owner: &Owner| {
        owner.client.store.usage_by_bucket(None).await.get(&owner.bucket.id).map_or(0, |usage| usage.objects)
    };
    let mut world = World::of_real_size(1, 1);
    let cut = world.run(Ending::PowerCut, async move |life| {
        let owner = Owner::of(life, rules()).await;
        owner.put_many(KEYS).await;
        clock::suspend_until(at(3, 0));
        life.cores.iter().for_each(|core| jobs::start_lifecycle(core.catalog.clone(), core.store.clone()));
        clock::sleep(Duration::from_secs(3)).await;
        let left = left(&owner).await;
        assert!((KEYS / 10..KEYS * 2 / 3).contains(&left), "{left} are left after three seconds");
    });
    cut.unwrap().unwrap();
    world.run_to_the_end(async move |life| {
        // A pass that began anew would find this one.
        let mut owner = Owner::of(life, rules()).await;
        owner.put("behind the pass").await;
        clock::suspend_until(at(3, 1));
        life.cores.iter().for_each(|core| jobs::start_lifecycle(core.catalog.clone(), core.store.clone()));
        clock::sleep(Duration::from_secs(60)).await;
        assert_eq!(owner.versions().await, ["behind the pass"]);

        let before = life.rack.machine.fingerprint();
        pass_to(3, 22).await;
        assert_eq!(life.rack.machine.fingerprint(), before, "a node with no work left uses its drive");
        pass_to(4, 0).await;
        assert_eq!(owner.versions().await, [""; 0]);
    });
}

#[test]
fn rules_that_are_taken_back_stop_their_pass() {
    World::of_real_size(1, 1).run_to_the_end(async |life| {
        let mut owner = Owner::with_jobs(life, Settings::default()).await;
        owner.put_many(3000).await;
        let (catalog, store) = (owner.client.catalog.clone(), owner.client.store.clone());
        let set = async |rules| {
            catalog.configure_bucket(&owner.bucket, BucketSetting::Lifecycle(Lifecycle(rules))).await.unwrap()
        };
        set(vec![expiring("", Expiration::Date(at(0, 0)))]).await;
        while store.usage_by_bucket(None).await[&owner.bucket.id].objects == 3000 {
            clock::sleep(Duration::from_millis(1)).await;
        }
        set(Vec::new()).await;
        pass_to(0, 13).await;
        assert!(owner.versions().await.len() > 2000);
    });
}

#[test]
fn a_read_is_noted_once_an_hour() {
    in_a_world(async |life| {
        let owner = Owner::of(life, Settings::default()).await;
        owner.put("key").await;
        let (store, name) = (&owner.client.store, owner.name("key"));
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
fn a_version_written_after_the_calendar_was_set_back_is_still_the_newest() {
    in_a_world(async |life| {
        let owner = Owner::of(life, versioned(Vec::new())).await;
        let first = owner.put("key").await;
        clock::suspend_until(at(0, 1));
        assert_eq!(
            owner.put("key").await.sequence(),
            first.sequence().map(|SequenceNumber(place)| SequenceNumber(place + 8))
        );
    });
}

#[test]
fn a_key_with_100_000_versions_takes_no_more_of_the_drive_than_a_key_with_one() {
    let mut world = World::of_real_size(1, 1);
    let oldest = world.run_to_the_end(async |life| {
        let owner = Owner::of(life, versioned(Vec::new())).await;
        let oldest = [("few", owner.put("few").await), ("many", owner.put("many").await)];
        for _ in 1..100_000 {
            owner.put("many").await;
        }
        clock::sleep(Duration::from_secs(10)).await;
        oldest
    });
    // Each in a life of its own, so that both begin with empty caches.
    let [few, many] = oldest.map(|(key, oldest)| {
        world.run_to_the_end(async move |life| {
            let mut owner = Owner::of(life, Settings::default()).await;
            clock::sleep(Duration::from_secs(10)).await;
            let before = life.rack.machine.operations();
            for version in [None, Some(oldest)] {
                owner.client.store.head(VersionRef { version, ..owner.name(key).into() }).await.unwrap();
            }
            let newest = owner.put(key).await;
            owner.delete(key, Some(newest)).await.unwrap();
            assert_eq!(owner.listed(ListKind::Objects).await, ["few", "many"]);
            life.rack.machine.operations() - before
        })
    });
    // Its rows lie in a few more blocks. Reading them all would take thousands.
    assert!(many <= few + 12, "{many} operations against {few}");
}
