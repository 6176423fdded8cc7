//! Random requests about versions, locks, tags and conditions, each checked against its key's history.
//!
//! One client writes a key at a time, so the outcome of each request is known. Any may read it meanwhile.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use futures_util::future::join_all;

use super::client::Client;
use super::history::{Condition, Entry, History, Object, Request};
use crate::catalog::{Bucket, BucketSetting, LockMode, Retention, Settings, Tags, Versioning};
use crate::drive::Fault;
use crate::runtime::clock::{self, UnixMillis};
use crate::store::{
    Attributes, ETagMatch, ListEntryKind, ListKind, ListedVersion, MetadataUpdate, NewObject, ObjectName,
    Preconditions, ReceivedBody, StoreError, VersionId, VersionLock, VersionRef,
};

const SWITCHED: &str = "switched";
const LOCKED: &str = "locked";
const KEYS: [&str; 3] = ["a", "a\0", "a/é"];
/// No life lasts that long.
const FAR_OFF: u64 = 1 << 40;

pub struct Chain {
    /// Each that the key has had or may have had, in order.
    histories: RefCell<Vec<History>>,
    /// Those before this one are past.
    first_possible: Cell<usize>,
    /// After a fault it stays so, since only the next start shows what happened.
    pub busy: Cell<bool>,
}

impl Default for Chain {
    fn default() -> Self {
        Self {
            histories: vec![History::default()].into(),
            first_possible: Cell::new(0),
            busy: Cell::new(false),
        }
    }
}

impl Chain {
    fn since(&self, first: usize) -> Vec<History> {
        self.histories.borrow()[first..].into()
    }

    fn settle(&self, history: History) {
        self.first_possible.set(self.histories.borrow().len());
        self.histories.borrow_mut().push(history);
    }
}

impl Entry {
    fn is(&self, listed: &ListedVersion) -> bool {
        self.id.map_or(listed.version.id != VersionId::Null, |id| id == listed.version.id)
            && match (&self.object, &listed.object) {
                (Some(object), Some(summary)) => object.content.matches(summary),
                (object, summary) => object.is_none() && summary.is_none(),
            }
    }
}

fn terms(condition: Condition) -> Preconditions {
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

impl Client {
    /// For the start of a life, while nothing else runs.
    pub async fn switch_versioning(&mut self) {
        for (name, settings) in [(SWITCHED, Settings::default()), (LOCKED, Settings::with_object_lock())] {
            if self.catalog.snapshot().bucket(name).is_none() {
                self.model.excuse(self.create_bucket(name, settings).await);
            }
        }
        let bucket = self.catalog.snapshot().bucket(SWITCHED).filter(|_| self.random.u8(..6) == 0);
        if let Some(bucket) = bucket {
            let switched = self
                .catalog
                .configure_bucket(&bucket, BucketSetting::Versioning { enabled: self.random.bool() })
                .await;
            assert!(switched.is_ok() || self.model.expects_faults.get(), "{switched:?}");
        }
    }

    fn chains(&self) -> Vec<(Rc<Bucket>, ObjectName, Rc<Chain>)> {
        let buckets = [SWITCHED, LOCKED].into_iter().filter_map(|name| self.catalog.snapshot().bucket(name));
        let of_key = |bucket: &Rc<Bucket>, key: &str| {
            let chain = self.model.chains.borrow_mut().entry((bucket.id, key.into())).or_default().clone();
            (bucket.clone(), ObjectName { bucket: bucket.id, key: key.into() }, chain)
        };
        buckets.flat_map(|bucket| KEYS.map(|key| of_key(&bucket, key))).collect()
    }

    pub async fn act_on_versions(&mut self) {
        let Some((bucket, name, chain)) = self.random.choice(self.chains()) else { return };
        if chain.busy.replace(true) {
            return self.read_beside_a_writer(&name, &chain).await;
        }
        let is_sure = match self.observe(&name, &chain).await {
            Some(history) => self.change(&bucket, &name, &chain, history).await,
            None => true,
        };
        chain.busy.set(!is_sure);
    }

    pub async fn audit_versions(&mut self) -> Option<()> {
        let mut complete = Some(());
        for (_, name, chain) in self.chains() {
            let history = self.observe(&name, &chain).await;
            complete = complete.and(history.as_ref().map(drop));
            for entry in history.unwrap_or_default().0 {
                complete = complete.and(self.read_version(&name, &entry).await);
            }
        }
        complete
    }

    pub async fn delete_all_versions(&mut self) {
        clock::suspend_until(UnixMillis(2 * FAR_OFF));
        for (_, name, chain) in self.chains() {
            let mut listed = self.versions(&name).await.expect("the drive works");
            self.random.shuffle(&mut listed);
            for ListedVersion { version, object, .. } in listed {
                let which = VersionRef { version: Some(version.id), ..name.clone().into() };
                if object.is_some() {
                    self.store
                        .update_metadata(which.clone(), MetadataUpdate::LegalHold(false))
                        .await
                        .expect("a hold can be lifted");
                }
                self.store
                    .delete(which, Preconditions::default())
                    .await
                    .expect("a lock that has run out keeps nothing");
            }
            chain.settle(History::default());
        }
        let buckets = [SWITCHED, LOCKED].map(|name| self.catalog.snapshot().bucket(name));
        for bucket in buckets.into_iter().flatten() {
            self.store.delete_bucket(&bucket).await.expect("an empty bucket can be deleted");
        }
    }

    async fn versions(&mut self, name: &ObjectName) -> Option<Vec<ListedVersion>> {
        let entries =
            self.entries(ListKind::Versions { with_tags: true }, name.bucket, &name.key, "").await?;
        let of_key = entries.into_iter().filter(|entry| entry.name == name.key);
        Some(
            of_key
                .map(|entry| {
                    if let ListEntryKind::Version(listed) = entry.kind {
                        *listed
                    } else {
                        panic!("{entry:?}")
                    }
                })
                .collect(),
        )
    }

    /// Finds out which of its possible histories the key has, while nobody writes it.
    async fn observe(&mut self, name: &ObjectName, chain: &Chain) -> Option<History> {
        let (listed, mut states) = (self.versions(name).await?, Vec::new());
        for (position, version) in listed.iter().enumerate() {
            assert_eq!(version.is_latest, position == 0, "{listed:?}");
            states.push(
                match self
                    .store
                    .head(VersionRef { version: Some(version.version.id), ..name.clone().into() })
                    .await
                {
                    Err(StoreError::DeleteMarker(_)) => None,
                    found => self
                        .model
                        .excuse(found)
                        .map(|head| Some((head.attributes.tags, head.attributes.lock)))?,
                },
            );
        }
        let possible = chain.since(chain.first_possible.get());
        let fits = |history: &&History| {
            let has_all = history.0.iter().zip(listed.iter().zip(&states)).all(|(entry, (listed, state))| {
                entry.is(listed)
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
        chain.settle(history.clone());

        let current = match self.store.head(name.clone().into()).await {
            Err(StoreError::NoSuchKey) => None,
            Err(StoreError::DeleteMarker(marker)) => Some((marker.version.id, None)),
            found => {
                self.model.excuse(found).map(|head| Some((head.version.id, Some(head.attributes.tags))))?
            }
        };
        assert_eq!(
            current,
            listed.first().map(|newest| (newest.version.id, newest.object.map(|_| newest.tags.clone())))
        );
        Some(history)
    }

    async fn read_version(&mut self, name: &ObjectName, entry: &Entry) -> Option<()> {
        let Some(expected) = &entry.object else { return Some(()) };
        let object = self
            .model
            .excuse(self.store.open(VersionRef { version: entry.id, ..name.clone().into() }).await)?;
        self.read_bytes(name, object, &expected.content, true).await
    }

    /// A version that lasts through a listing is in it, and what is read is whole.
    async fn read_beside_a_writer(&mut self, name: &ObjectName, chain: &Chain) {
        let first = chain.first_possible.get();
        let Some(listed) = self.versions(name).await else { return };
        let histories = chain.since(first);
        let all = || histories.iter().flat_map(|history| &history.0);
        for version in &listed {
            assert!(
                all().any(|entry| entry.is(version)),
                "{name:?} lists {version:?}, which is in none of {histories:?}"
            );
        }
        // A null version may be replaced by its equal, which has another place.
        let lasts = |entry: &&Entry| {
            entry.id.is_some_and(|id| {
                id != VersionId::Null && histories.iter().all(|history| history.find(id).is_some())
            })
        };
        for entry in histories[0].0.iter().filter(lasts) {
            assert!(
                listed.iter().any(|version| entry.is(version)),
                "{name:?} lists {listed:?}, without {entry:?}"
            );
        }

        let version = self.random.choice(&listed).map(|listed| listed.version.id);
        let opened = self.store.open(VersionRef { version, ..name.clone().into() }).await;
        let histories = chain.since(first);
        let object = match (opened, version) {
            (Err(StoreError::NoSuchVersion), Some(id)) => {
                return assert!(
                    histories.iter().any(|history| history.find(id).is_none()),
                    "{name:?} has lost {id:?}"
                );
            }
            (Err(StoreError::NoSuchKey | StoreError::DeleteMarker(_)), _) => return,
            (opened, _) => self.model.excuse(opened),
        };
        let Some(object) = object else { return };
        let mut contents = histories
            .iter()
            .flat_map(|history| &history.0)
            .flat_map(|entry| &entry.object)
            .map(|known| &known.content);
        let content =
            contents.find(|content| content.matches(&object.head.summary)).expect("what is read was written");
        self.read_bytes(name, object, content, false).await;
    }

    fn any_tags(&mut self) -> Tags {
        Tags::new((0..self.random.u8(..3)).map(|key| (key.to_string(), self.random.u8(..).to_string())), 2)
            .unwrap()
    }

    fn any_retention(&mut self) -> Option<Retention> {
        let mode = if self.random.u8(..4) == 0 { LockMode::Compliance } else { LockMode::Governance };
        self.random.bool().then(|| Retention { mode, until: UnixMillis(FAR_OFF + self.random.u64(..3)) })
    }

    fn any_condition(&mut self, history: &History) -> Condition {
        let etags: Vec<_> = history
            .0
            .iter()
            .flat_map(|entry| &entry.object)
            .map(|object| object.content.etag)
            .take(2)
            .collect();
        match self.random.u8(..4) {
            0 => Condition::IfAbsent,
            1 => self.random.choice(etags).map_or(Condition::IfAbsent, Condition::IfMatch),
            _ => Condition::Always,
        }
    }

    async fn any_put(
        &mut self,
        bucket: &Bucket,
        name: &ObjectName,
        condition: Condition,
    ) -> Option<(Request, Option<(Attributes, ReceivedBody)>)> {
        // An id from before the newest version's place needs an alias.
        let reserved = (bucket.settings.versioning == Versioning::Enabled && self.random.bool())
            .then(VersionId::reserve);
        let lock = match bucket.settings.lock.filter(|_| self.random.u8(..3) == 0) {
            Some(_) => VersionLock {
                retention: self.any_retention(),
                legal_hold: self.random.choice([None, Some(true)])?,
            },
            None => VersionLock::default(),
        };
        let (attributes, size) =
            (Attributes { tags: self.any_tags(), lock, ..self.any_attributes() }, self.any_size());
        let (received, content) = self.receive(name, &attributes, size).await?;
        let object = Object { content, tags: attributes.tags.clone(), lock };
        Some((Request::Put { object, condition, reserved }, Some((attributes, received))))
    }

    /// Returns whether the outcome is known.
    async fn change(&mut self, bucket: &Bucket, name: &ObjectName, chain: &Chain, history: History) -> bool {
        let entry = self.random.choice(&history.0);
        let (id, bypass) = (entry.and_then(|entry| entry.id).unwrap_or_default(), self.random.bool());
        let (is_object, condition) =
            (entry.is_none_or(|entry| entry.object.is_some()), self.any_condition(&history));
        let locks = is_object && bucket.settings.lock.is_some();
        let mut requests = Vec::new();
        match self.random.usize(..12 + history.0.len()) {
            0..3 => requests.extend(self.any_put(bucket, name, condition).await),
            // They race, and just one may win.
            3 if history.current().is_none() => {
                for _ in 0..3 {
                    requests.extend(self.any_put(bucket, name, Condition::IfAbsent).await);
                }
            }
            4 | 5 if !matches!(condition, Condition::IfAbsent) => {
                requests.push((Request::Delete(condition), None))
            }
            6 | 7 if is_object => requests.push((Request::Tag(id, self.any_tags()), None)),
            8 | 9 if locks => {
                requests.push((Request::Retain { id, retention: self.any_retention(), bypass }, None))
            }
            10 | 11 if locks => requests.push((Request::Hold(id, self.random.u8(..4) == 0), None)),
            _ => requests.push((Request::Remove { id, bypass }, None)),
        }
        let expected: Vec<_> =
            requests.iter().map(|(request, _)| history.after(request, bucket.settings.versioning)).collect();
        chain.histories.borrow_mut().extend(expected.iter().flatten().cloned());
        let (is_race, mut next) = (requests.len() > 1, None);
        let outcomes =
            join_all(requests.into_iter().map(|(request, body)| self.send(name, request, body))).await;
        let faults = || {
            outcomes.iter().filter_map(|outcome| {
                if let Err(StoreError::Fault(fault)) = outcome { Some(fault) } else { None }
            })
        };
        if faults().any(|fault| *fault != Fault::Full) {
            faults().for_each(|fault| self.model.excuse(Err(fault.clone())).unwrap_or(()));
            return false;
        }
        for (outcome, expected) in outcomes.iter().zip(expected) {
            match (outcome, expected) {
                (Err(StoreError::Fault(fault)), _) => drop(self.model.excuse::<()>(Err(fault.clone()))),
                (Err(error @ StoreError::CannotPlace(_)), _) => {
                    self.model.excuse(Err(error.clone())).unwrap_or(())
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
        chain.settle(next.unwrap_or(history));
        true
    }

    /// Returns the id of the version that it adds.
    async fn send(
        &self,
        name: &ObjectName,
        request: Request,
        body: Option<(Attributes, ReceivedBody)>,
    ) -> Result<Option<VersionId>, StoreError> {
        let which = |id| VersionRef { version: Some(id), ..name.clone().into() };
        let amend =
            async |id, amendment| self.store.update_metadata(which(id), amendment).await.map(|_| None);
        match request {
            Request::Put { condition, reserved, .. } => {
                let (attributes, received) = body.expect("a put has a body");
                let object = NewObject {
                    name: name.clone(),
                    attributes,
                    checksum: None,
                    preconditions: terms(condition),
                    reserved_version: reserved,
                };
                Ok(Some(self.store.put(object.into(), received).await?.version))
            }
            Request::Delete(condition) => {
                Ok(self.store.delete(name.clone().into(), terms(condition)).await?.marker)
            }
            Request::Remove { id, bypass } => self
                .store
                .delete(which(id), Preconditions { bypass_governance: bypass, ..Preconditions::default() })
                .await
                .map(|_| None),
            Request::Tag(id, tags) => amend(id, MetadataUpdate::Tags(tags, Default::default())).await,
            Request::Retain { id, retention, bypass } => {
                amend(id, MetadataUpdate::Retention { retention, bypass_governance: bypass }).await
            }
            Request::Hold(id, on) => amend(id, MetadataUpdate::LegalHold(on)).await,
        }
    }
}
