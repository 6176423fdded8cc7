//! Random requests about versions, locks, tags and conditions, each checked against its key's history.
//!
//! Only one client writes a key at a time, so the outcome of each request is known. Any client may read the
//! key meanwhile.

use std::rc::Rc;

use super::client::Client;
use super::model::{Condition, Entry, History, KeyVersions, Object, Request};
use crate::catalog::{Bucket, BucketSetting, LockMode, Retention, Settings, Tags, Versioning};
use crate::device::Fault;
use crate::runtime::clock::{self, UnixMillis};
use crate::runtime::join_all;
use crate::schema::{Attributes, ObjectName, VersionId, VersionLock};
use crate::shard::StoreError;
use crate::shard::objects::{
    ETagMatch, ListEntryKind, ListKind, ListedVersion, MetadataUpdate, NewObject, Preconditions, VersionRef,
};
use crate::store::ReceivedBody;

/// The bucket whose versioning is switched on and off.
const SWITCHED: &str = "switched";

/// The bucket with Object Lock.
const LOCKED: &str = "locked";
const KEYS: [&str; 3] = ["a", "a\0", "a/é"];

/// When retentions end, in milliseconds since 1970. No run lasts that long.
const FAR_FUTURE: u64 = 1 << 40;

fn preconditions(condition: Condition) -> Preconditions {
    match condition {
        Condition::Always => Preconditions::default(),
        Condition::IfAbsent => {
            Preconditions { if_none_match: Some(ETagMatch::Any), ..Preconditions::default() }
        }
        Condition::IfMatch(etag) => {
            Preconditions { if_match: Some(ETagMatch::OneOf(vec![etag])), ..Preconditions::default() }
        }
    }
}

/// Creates the two buckets, and now and then switches versioning. Call this only while no other client
/// runs.
pub async fn switch_versioning(client: &mut Client) {
    for (name, settings) in [(SWITCHED, Settings::default()), (LOCKED, Settings::with_object_lock())] {
        if client.catalog.snapshot().bucket(name).is_none() {
            client.model.allow_expected(client.create_bucket(name, settings).await);
        }
    }
    let bucket = client.catalog.snapshot().bucket(SWITCHED).filter(|_| client.random.u8(..6) == 0);
    if let Some(bucket) = bucket {
        let switched = client
            .catalog
            .configure_bucket(&bucket, BucketSetting::Versioning { enabled: client.random.bool() })
            .await;
        assert!(switched.is_ok() || client.model.expects_faults.get(), "{switched:?}");
    }
}

fn key_versions(client: &Client) -> Vec<(Rc<Bucket>, ObjectName, Rc<KeyVersions>)> {
    let buckets = [SWITCHED, LOCKED].into_iter().filter_map(|name| client.catalog.snapshot().bucket(name));
    let of_key = |bucket: &Rc<Bucket>, key: &str| {
        let versions =
            client.model.key_versions.borrow_mut().entry((bucket.id, key.into())).or_default().clone();
        (bucket.clone(), ObjectName { bucket: bucket.id, key: key.into() }, versions)
    };
    buckets.flat_map(|bucket| KEYS.map(|key| of_key(&bucket, key))).collect()
}

/// Changes a random key, or only reads it if another client is writing it.
pub async fn random_request(client: &mut Client) {
    let Some((bucket, name, versions)) = client.random.choice(key_versions(client)) else { return };
    if versions.busy.replace(true) {
        return read_during_a_write(client, &name, &versions).await;
    }
    let is_known = match observe(client, &name, &versions).await {
        Some(history) => change(client, &bucket, &name, &versions, history).await,
        None => true,
    };
    versions.busy.set(!is_known);
}

/// Checks every key's history, and reads every version. Returns `None` if an expected fault kept it from
/// that.
pub async fn audit_versions(client: &mut Client) -> Option<()> {
    let mut complete = Some(());
    for (_, name, versions) in key_versions(client) {
        let history = observe(client, &name, &versions).await;
        complete = complete.and(history.as_ref().map(drop));
        for entry in history.unwrap_or_default().0 {
            complete = complete.and(read_version(client, &name, &entry).await);
        }
    }
    complete
}

/// Moves the clock past every retention, lifts the legal holds, and deletes all versions and both buckets.
pub async fn delete_all_versions(client: &mut Client) {
    clock::suspend_until(UnixMillis(2 * FAR_FUTURE));
    for (_, name, versions) in key_versions(client) {
        let mut listed = list_versions(client, &name).await.expect("the drive works");
        client.random.shuffle(&mut listed);
        for ListedVersion { version, object, .. } in listed {
            let reference = VersionRef { version: Some(version.id), ..name.clone().into() };
            if object.is_some() {
                client
                    .store
                    .update_metadata(reference.clone(), MetadataUpdate::LegalHold(false))
                    .await
                    .expect("a hold can be lifted");
            }
            client
                .store
                .delete(reference, Preconditions::default())
                .await
                .expect("a lock that has run out keeps nothing");
        }
        versions.confirm(History::default());
    }
    let buckets = [SWITCHED, LOCKED].map(|name| client.catalog.snapshot().bucket(name));
    for bucket in buckets.into_iter().flatten() {
        client.store.delete_bucket(&bucket).await.expect("an empty bucket can be deleted");
    }
}

async fn list_versions(client: &mut Client, name: &ObjectName) -> Option<Vec<ListedVersion>> {
    let entries = client.entries(ListKind::Versions { with_tags: true }, name.bucket, &name.key, "").await?;
    let of_key = entries.into_iter().filter(|entry| entry.name == name.key);
    Some(
        of_key
            .map(
                |entry| {
                    if let ListEntryKind::Version(listed) = entry.kind {
                        *listed
                    } else {
                        panic!("{entry:?}")
                    }
                },
            )
            .collect(),
    )
}

/// Finds out which of its possible histories the key has, and panics if it has none of them. Nobody may
/// write the key meanwhile.
async fn observe(client: &mut Client, name: &ObjectName, versions: &KeyVersions) -> Option<History> {
    let (listed, mut states) = (list_versions(client, name).await?, Vec::new());
    for (position, version) in listed.iter().enumerate() {
        assert_eq!(version.is_latest, position == 0, "{listed:?}");
        states.push(
            match client
                .store
                .head(VersionRef { version: Some(version.version.id), ..name.clone().into() })
                .await
            {
                Err(StoreError::DeleteMarker(_)) => None,
                found => client
                    .model
                    .allow_expected(found)
                    .map(|head| Some((head.attributes.tags, head.attributes.lock)))?,
            },
        );
    }
    let possible = versions.since(versions.first_possible.get());
    let fits = |history: &&History| {
        let has_all = history.0.iter().zip(listed.iter().zip(&states)).all(|(entry, (listed, state))| {
            entry.matches(listed)
                && *state == entry.object.as_ref().map(|object| (object.tags.clone(), object.lock))
        });
        has_all && history.0.len() == listed.len()
    };
    let mut history = possible
        .iter()
        .find(fits)
        .unwrap_or_else(|| panic!("{name:?} has {listed:?} with {states:?}, not one of {possible:?}"))
        .clone();
    history.0.iter_mut().zip(&listed).for_each(|(entry, listed)| entry.id = Some(listed.version.id));
    versions.confirm(history.clone());

    let current = match client.store.head(name.clone().into()).await {
        Err(StoreError::NoSuchKey) => None,
        Err(StoreError::DeleteMarker(marker)) => Some((marker.version.id, None)),
        found => client
            .model
            .allow_expected(found)
            .map(|head| Some((head.version.id, Some(head.attributes.tags))))?,
    };
    assert_eq!(
        current,
        listed.first().map(|newest| (newest.version.id, newest.object.map(|_| newest.tags.clone())))
    );
    Some(history)
}

async fn read_version(client: &mut Client, name: &ObjectName, entry: &Entry) -> Option<()> {
    let Some(expected) = &entry.object else { return Some(()) };
    let object = client
        .model
        .allow_expected(client.store.open(VersionRef { version: entry.id, ..name.clone().into() }).await)?;
    client.read_bytes(name, object, &expected.content, true).await
}

/// Reads a key while another client writes it. A version that exists throughout a listing must be in it,
/// and a version that is read must be whole.
async fn read_during_a_write(client: &mut Client, name: &ObjectName, versions: &KeyVersions) {
    let first = versions.first_possible.get();
    let Some(listed) = list_versions(client, name).await else { return };
    let histories = versions.since(first);
    let all = || histories.iter().flat_map(|history| &history.0);
    for version in &listed {
        assert!(
            all().any(|entry| entry.matches(version)),
            "{name:?} lists {version:?}, which is in none of {histories:?}"
        );
    }
    // The null version is left out: it may be replaced by another, which has a different position in the
    // listing.
    let lasts = |entry: &&Entry| {
        entry.id.is_some_and(|id| {
            id != VersionId::Null && histories.iter().all(|history| history.find(id).is_some())
        })
    };
    for entry in histories[0].0.iter().filter(lasts) {
        assert!(
            listed.iter().any(|version| entry.matches(version)),
            "{name:?} lists {listed:?}, without {entry:?}"
        );
    }

    let version = client.random.choice(&listed).map(|listed| listed.version.id);
    let opened = client.store.open(VersionRef { version, ..name.clone().into() }).await;
    let histories = versions.since(first);
    let object = match (opened, version) {
        (Err(StoreError::NoSuchVersion), Some(id)) => {
            return assert!(
                histories.iter().any(|history| history.find(id).is_none()),
                "{name:?} has lost {id:?}"
            );
        }
        (Err(StoreError::NoSuchKey | StoreError::DeleteMarker(_)), _) => return,
        (opened, _) => client.model.allow_expected(opened),
    };
    let Some(object) = object else { return };
    let mut contents = histories
        .iter()
        .flat_map(|history| &history.0)
        .flat_map(|entry| &entry.object)
        .map(|known| &known.content);
    let content =
        contents.find(|content| content.matches(&object.head.summary)).expect("what is read was written");
    client.read_bytes(name, object, content, false).await;
}

fn random_tags(client: &mut Client) -> Tags {
    Tags::new((0..client.random.u8(..3)).map(|key| (key.to_string(), client.random.u8(..).to_string())), 2)
        .unwrap()
}

fn random_retention(client: &mut Client) -> Option<Retention> {
    let mode = if client.random.u8(..4) == 0 { LockMode::Compliance } else { LockMode::Governance };
    client.random.bool().then(|| Retention { mode, until: UnixMillis(FAR_FUTURE + client.random.u64(..3)) })
}

fn random_condition(client: &mut Client, history: &History) -> Condition {
    let etags: Vec<_> =
        history.0.iter().flat_map(|entry| &entry.object).map(|object| object.content.etag).take(2).collect();
    match client.random.u8(..4) {
        0 => Condition::IfAbsent,
        1 => client.random.choice(etags).map_or(Condition::IfAbsent, Condition::IfMatch),
        _ => Condition::Always,
    }
}

async fn random_put(
    client: &mut Client,
    bucket: &Bucket,
    name: &ObjectName,
    condition: Condition,
) -> Option<(Request, Option<(Attributes, ReceivedBody)>)> {
    // A reserved id that is older than the key's newest version needs an alias row, which this exercises.
    let reserved =
        (bucket.settings.versioning == Versioning::Enabled && client.random.bool()).then(VersionId::reserve);
    let lock = match bucket.settings.lock.filter(|_| client.random.u8(..3) == 0) {
        Some(_) => VersionLock {
            retention: random_retention(client),
            legal_hold: client.random.choice([None, Some(true)])?,
        },
        None => VersionLock::default(),
    };
    let (attributes, size) =
        (Attributes { tags: random_tags(client), lock, ..client.random_attributes() }, client.random_size());
    let (received, content) = client.receive(name, &attributes, size).await?;
    let object = Object { content, tags: attributes.tags.clone(), lock };
    Some((Request::Put { object, condition, reserved }, Some((attributes, received))))
}

/// Makes a random change to the key, and compares the result with the model's. Returns false if a fault
/// has left the outcome unknown.
async fn change(
    client: &mut Client,
    bucket: &Bucket,
    name: &ObjectName,
    versions: &KeyVersions,
    history: History,
) -> bool {
    let entry = client.random.choice(&history.0);
    let (id, bypass) = (entry.and_then(|entry| entry.id).unwrap_or_default(), client.random.bool());
    let (is_object, condition) =
        (entry.is_none_or(|entry| entry.object.is_some()), random_condition(client, &history));
    let locks = is_object && bucket.settings.lock.is_some();
    let mut requests = Vec::new();
    match client.random.usize(..12 + history.0.len()) {
        0..3 => requests.extend(random_put(client, bucket, name, condition).await),
        // Three conditional writes race, and only one may win.
        3 if history.current().is_none() => {
            for _ in 0..3 {
                requests.extend(random_put(client, bucket, name, Condition::IfAbsent).await);
            }
        }
        4 | 5 if !matches!(condition, Condition::IfAbsent) => {
            requests.push((Request::Delete(condition), None))
        }
        6 | 7 if is_object => requests.push((Request::Tag(id, random_tags(client)), None)),
        8 | 9 if locks => {
            requests.push((Request::Retain { id, retention: random_retention(client), bypass }, None))
        }
        10 | 11 if locks => requests.push((Request::Hold(id, client.random.u8(..4) == 0), None)),
        _ => requests.push((Request::Remove { id, bypass }, None)),
    }
    let expected: Vec<_> =
        requests.iter().map(|(request, _)| history.after(request, bucket.settings.versioning)).collect();
    versions.histories.borrow_mut().extend(expected.iter().flatten().cloned());
    let (is_race, mut next) = (requests.len() > 1, None);
    let outcomes =
        join_all(requests.into_iter().map(|(request, body)| send(client, name, request, body))).await;
    let faults = || {
        outcomes.iter().filter_map(|outcome| {
            if let Err(StoreError::Fault(fault)) = outcome { Some(fault) } else { None }
        })
    };
    if faults().any(|fault| *fault != Fault::Full) {
        faults().for_each(|fault| client.model.allow_expected(Err(fault.clone())).unwrap_or(()));
        return false;
    }
    for (outcome, expected) in outcomes.iter().zip(expected) {
        match (outcome, expected) {
            (Err(StoreError::Fault(fault)), _) => drop(client.model.allow_expected::<()>(Err(fault.clone()))),
            (Err(error @ StoreError::CannotPlace(_)), _) => {
                client.model.allow_expected(Err(error.clone())).unwrap_or(())
            }
            (Err(StoreError::IfNoneMatchFailed), _) if is_race => {
                assert!(outcomes.iter().any(Result::is_ok), "all lost")
            }
            (Ok(id), Ok(mut after)) => {
                if let Some(added) = after.0.first_mut().filter(|entry| entry.id.is_none()) {
                    added.id = *id;
                }
                assert!(next.replace(after).is_none(), "two writes won a race for {name:?}");
            }
            (outcome, expected) => {
                assert_eq!(outcome.as_ref().err(), expected.err().as_ref(), "{name:?} had {history:?}")
            }
        }
    }
    versions.confirm(next.unwrap_or(history));
    true
}

/// Returns the id of the version or delete marker that the request has added, if any.
async fn send(
    client: &Client,
    name: &ObjectName,
    request: Request,
    body: Option<(Attributes, ReceivedBody)>,
) -> Result<Option<VersionId>, StoreError> {
    let reference = |id| VersionRef { version: Some(id), ..name.clone().into() };
    let update = async |id, change| client.store.update_metadata(reference(id), change).await.map(|_| None);
    match request {
        Request::Put { condition, reserved, .. } => {
            let (attributes, received) = body.expect("a put has a body");
            let object = NewObject {
                name: name.clone(),
                attributes,
                checksum: None,
                preconditions: preconditions(condition),
                reserved_version: reserved,
            };
            Ok(Some(client.store.put(object.into(), received).await?.version))
        }
        Request::Delete(condition) => {
            Ok(client.store.delete(name.clone().into(), preconditions(condition)).await?.marker)
        }
        Request::Remove { id, bypass } => client
            .store
            .delete(reference(id), Preconditions { bypass_governance: bypass, ..Preconditions::default() })
            .await
            .map(|_| None),
        Request::Tag(id, tags) => update(id, MetadataUpdate::Tags(tags, Default::default())).await,
        Request::Retain { id, retention, bypass } => {
            update(id, MetadataUpdate::Retention { retention, bypass_governance: bypass }).await
        }
        Request::Hold(id, on) => update(id, MetadataUpdate::LegalHold(on)).await,
    }
}
