//! Carries out the buckets' lifecycle rules: once a day, and whenever they change.
//!
//! Each shard notes how far it has come in each bucket, so a restart repeats only a few seconds' work.

use std::rc::Rc;

use foldhash::HashMap;
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::{BATCH, PAUSE, only_faults};
use crate::catalog::lifecycle::{Candidate, Lifecycle};
use crate::catalog::{Bucket, BucketId, Catalog};
use crate::drive::Fault;
use crate::jobs::schedule::today;
use crate::runtime::clock::{self, UnixMillis};
use crate::runtime::yield_now;
use crate::store::{
    ExpiryKind, ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery, ListedVersion, LocalShard,
    ObjectName, Store,
};

/// After this many batches a bucket's progress is noted, and the other buckets get their turn.
const BATCHES_PER_TURN: usize = 32;

#[derive(PartialEq)]
pub enum Outcome {
    Done,
    Unfinished,
}

/// What one pass over a bucket is for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Errand {
    day: u64,
    revision: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Note {
    errand: Errand,
    /// The last key that has been dealt with, or `None` once all have.
    after: Option<String>,
}

#[derive(Default)]
pub struct Pass {
    /// The errands that all of this core's shards have ended.
    done: HashMap<BucketId, Errand>,
}

impl Pass {
    /// Gives one turn to each bucket that has work left.
    pub async fn advance(&mut self, catalog: &Catalog, store: &Store) -> Result<Outcome, Fault> {
        self.done.retain(|bucket, _| catalog.snapshot().has_bucket(*bucket));
        let has_rules = |bucket: &&Bucket| bucket.settings.lifecycle.common_prefix().is_some();
        let buckets: Vec<_> =
            catalog.snapshot().buckets().filter(has_rules).map(|bucket| bucket.id).collect();
        let (mut outcome, mut first_fault) = (Outcome::Done, None);
        for id in buckets {
            let Some(bucket) = catalog.snapshot().bucket_with_id(id).cloned() else { continue };
            let errand = Errand { day: today(catalog), revision: bucket.settings.lifecycle_revision };
            if self.done.get(&id) == Some(&errand) {
                continue;
            }
            let mut is_done = true;
            for shard in store.local_shards() {
                match (Turn { catalog, shard, bucket: bucket.clone() }).take(errand).await {
                    Ok(Outcome::Done) => continue,
                    Ok(Outcome::Unfinished) => outcome = Outcome::Unfinished,
                    Err(fault) => first_fault = first_fault.or(Some(fault)),
                }
                is_done = false;
            }
            if is_done {
                self.done.insert(id, errand);
            }
        }
        first_fault.filter(|_| outcome == Outcome::Done).map_or(Ok(outcome), Err)
    }
}

struct Turn<'a> {
    catalog: &'a Catalog,
    shard: LocalShard,
    bucket: Rc<Bucket>,
}

impl Turn<'_> {
    async fn take(&self, errand: Errand) -> Result<Outcome, Fault> {
        let noted = self.shard.lifecycle_progress::<Note>(self.bucket.id).await?;
        let (errand_at_hand, after) = match noted {
            // One that has outlasted its day goes on, or the last keys would never be reached.
            Some(Note { errand: begun, after: Some(key) }) if begun.revision == errand.revision => {
                (begun, key)
            }
            Some(Note { errand: ended, after: None }) if ended == errand => return Ok(Outcome::Done),
            _ => (errand, String::new()),
        };
        let note = Note { errand: errand_at_hand, after: self.work(after).await? };
        only_faults(self.shard.save_lifecycle_progress(self.bucket.id, &note).await)?;
        Ok(if note == (Note { errand, after: None }) { Outcome::Done } else { Outcome::Unfinished })
    }

    fn rules_hold(&self) -> bool {
        let revision =
            self.catalog.snapshot().bucket_with_id(self.bucket.id).map(|now| now.settings.lifecycle_revision);
        revision == Some(self.bucket.settings.lifecycle_revision)
    }

    /// Returns the last key that it has dealt with, unless none is left.
    async fn work(&self, mut finished: String) -> Result<Option<String>, Fault> {
        let rules = &self.bucket.settings.lifecycle;
        let mut query = ListQuery {
            kind: ListKind::Versions { with_tags: true },
            bucket: self.bucket.id,
            prefix: rules.common_prefix().unwrap_or_default().into(),
            delimiter: String::new(),
            after: ListMarker::after(&finished),
        };
        let (mut history, mut has_finished_a_key) = (History::default(), false);
        for batch in 0.. {
            if batch >= BATCHES_PER_TURN && has_finished_a_key {
                break;
            }
            let entries = self.shard.list(query.clone(), BATCH).await?;
            let (is_last, mut due) = (entries.len() < BATCH, Vec::new());
            let now = self.catalog.trusted_now();
            query.after = entries.last().map(ListEntry::marker).unwrap_or_default();
            for (number, ListEntry { name, kind, .. }) in entries.into_iter().enumerate() {
                let ListEntryKind::Version(listed) = kind else { continue };
                if name != history.key {
                    let ended = std::mem::replace(&mut history, History { key: name, ..History::default() });
                    if !ended.key.is_empty() {
                        (finished, has_finished_a_key) = (ended.key.clone(), true);
                    }
                    due.extend(ended.end(rules, now));
                }
                due.extend(history.judge(*listed, rules, now));
                // Each version is tried against each rule.
                if number % 32 == 31 {
                    yield_now().await;
                }
            }
            if is_last {
                due.extend(std::mem::take(&mut history).end(rules, now));
            }
            if !self.rules_hold() {
                break;
            }
            self.expire(due).await?;
            clock::sleep(PAUSE).await;
            if is_last {
                return Ok(None);
            }
        }
        Ok(Some(finished))
    }

    /// One key's versions take their turns in this order.
    async fn expire(&self, due: Vec<Due>) -> Result<(), Fault> {
        let expire = async |Due { key, listed, standing }| {
            only_faults(
                self.shard.expire(&ObjectName { bucket: self.bucket.id, key }, &listed, standing).await,
            )
        };
        join_all(due.into_iter().map(&expire)).await.into_iter().collect()
    }
}

struct Due {
    key: String,
    listed: ListedVersion,
    standing: ExpiryKind,
}

/// What has been seen of one key's versions, which come newest first.
#[derive(Default)]
struct History {
    key: String,
    /// When the version last seen was written, and so when the next became noncurrent.
    successor: Option<UnixMillis>,
    noncurrent: u64,
    /// The current version, if it is a marker and no version behind it is to stay.
    lone_marker: Option<ListedVersion>,
}

impl History {
    fn judge(&mut self, listed: ListedVersion, rules: &Lifecycle, now: UnixMillis) -> Option<Due> {
        let version =
            Candidate { key: &self.key, size: listed.object.map(|object| object.size), tags: &listed.tags };
        let (standing, expiry) = match self.successor.replace(listed.modified) {
            None if listed.object.is_none() => {
                self.lone_marker = Some(listed);
                return None;
            }
            None => {
                (ExpiryKind::Current, rules.current_expiry(version, listed.modified).map(|(time, _)| time))
            }
            Some(superseded) => {
                self.noncurrent += 1;
                (ExpiryKind::Noncurrent, rules.noncurrent_expiry(version, superseded, self.noncurrent - 1))
            }
        };
        let is_due = expiry.is_some_and(|expiry| expiry <= now);
        self.lone_marker.take_if(|_| !is_due);
        is_due.then(|| Due { key: self.key.clone(), listed, standing })
    }

    fn end(self, rules: &Lifecycle, now: UnixMillis) -> Option<Due> {
        let listed = self.lone_marker?;
        let expiry = rules.delete_marker_expiry(&self.key, listed.modified)?;
        (expiry <= now).then_some(Due { key: self.key, listed, standing: ExpiryKind::LoneMarker })
    }
}

#[test]
fn pinned_progress() {
    let note = Note { errand: Errand { day: 2, revision: 3 }, after: Some("k".into()) };
    crate::drive::assert_pinned(&crate::index::row::encode(&note), "02 02 03 01016b");
}
