//! The lifecycle pass: lists the versions in each bucket that has rules, and deletes those that have expired.
//!
//! Each bucket has its own [`Pass`] in each shard. The passes advance round-robin, so that a huge bucket
//! doesn't keep the others waiting.

use std::rc::Rc;
use std::time::Duration;

use foldhash::HashMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::batch::{BATCH_SIZE, PAUSE, only_faults};
use super::expired_versions::{Expired, KeyHistory};
use crate::catalog::{Bucket, BucketId, Catalog};
use crate::device::Fault;
use crate::jobs::pass::{Parameters, Pass, Position, Scope};
use crate::jobs::schedule::today;
use crate::runtime::{clock, join_all, yield_now};
use crate::schema::ObjectName;
use crate::shard::objects::{List, ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery};
use crate::shard::{Shard, ShardCommand, maintenance};
use crate::store::Store;

/// After this many batches a pass saves its position, and the next shard or bucket is served.
const BATCHES_PER_ROUND: usize = 32;

#[derive(PartialEq)]
pub enum Outcome {
    /// Today's pass under the current rules has ended.
    Done,
    Unfinished,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct LifecycleParameters {
    /// The day on which the pass began, in days since 1970.
    day: u64,
    rules_revision: u64,
}

impl Parameters for LifecycleParameters {
    fn is_superseded_by(&self, current: &Self) -> bool {
        self.rules_revision != current.rules_revision
    }
}

/// The last key whose versions have all been evaluated. It is empty at the start, and `None` once the pass
/// has ended.
#[derive(Serialize, Deserialize)]
struct LastKey(Option<String>);

impl Position for LastKey {
    fn has_ended(&self) -> bool {
        self.0.is_none()
    }
}

/// Runs the lifecycle passes of all buckets in this core's shards.
#[derive(Default)]
pub struct VersionExpiry {
    /// For each bucket, the pass that all of this core's shards have finished. It saves reading their states
    /// again.
    finished: HashMap<BucketId, LifecycleParameters>,
}

impl VersionExpiry {
    /// Runs one round of each pass that has work left. A fault is returned only once no other pass can
    /// advance.
    pub async fn advance(&mut self, catalog: &Catalog, store: &Store) -> Result<Outcome, Fault> {
        self.finished.retain(|bucket, _| catalog.snapshot().has_bucket(*bucket));
        let has_rules = |bucket: &&Bucket| bucket.settings.lifecycle.common_prefix().is_some();
        let buckets: Vec<_> =
            catalog.snapshot().buckets().filter(has_rules).map(|bucket| bucket.id).collect();
        let (mut outcome, mut first_fault) = (Outcome::Done, None);
        for id in buckets {
            let Some(bucket) = catalog.snapshot().bucket_with_id(id).cloned() else { continue };
            let current = LifecycleParameters {
                day: today(catalog),
                rules_revision: bucket.settings.lifecycle_revision,
            };
            if self.finished.get(&id) == Some(&current) {
                continue;
            }
            let mut is_done = true;
            for shard in store.local_shards().cloned() {
                match run_round(BucketInShard { catalog, shard, bucket: &bucket }, current).await {
                    Ok(Outcome::Done) => continue,
                    Ok(Outcome::Unfinished) => outcome = Outcome::Unfinished,
                    Err(fault) => first_fault = first_fault.or(Some(fault)),
                }
                is_done = false;
            }
            if is_done {
                self.finished.insert(id, current);
            }
        }
        first_fault.filter(|_| outcome == Outcome::Done).map_or(Ok(outcome), Err)
    }
}

/// Resumes or begins the pass over `scope`, runs one round of it, and saves its position.
async fn run_round(scope: BucketInShard<'_>, current: LifecycleParameters) -> Result<Outcome, Fault> {
    let mut pass = Pass::resume(scope).await?;
    if pass.is_due(&current, |last| last.parameters.day != current.day) {
        pass.begin(current, LastKey(Some(String::new())));
    }
    let Some(state) = &mut pass.state else { return Ok(Outcome::Done) };
    let Some(after) = state.position.0.clone() else { return Ok(Outcome::Done) };
    state.position = pass.scope.expire_after(after).await?;
    let is_done = state.position.has_ended() && state.parameters == current;
    pass.save_if_due().await?;
    Ok(if is_done { Outcome::Done } else { Outcome::Unfinished })
}

/// The scope of a lifecycle pass: the keys of one bucket that one shard owns.
struct BucketInShard<'a> {
    catalog: &'a Catalog,
    shard: Rc<Shard>,
    bucket: &'a Bucket,
}

impl Scope for BucketInShard<'_> {
    type Position = LastKey;
    /// The state isn't kept in memory between rounds, so every round must save it.
    const SAVE_INTERVAL: Duration = Duration::ZERO;

    async fn load<State: DeserializeOwned>(&self) -> Result<Option<State>, Fault> {
        maintenance::load_lifecycle_progress(&self.shard, self.bucket.id).await
    }

    async fn save(&self, state: &impl Serialize) -> Result<(), Fault> {
        only_faults(maintenance::save_lifecycle_progress(&self.shard, self.bucket.id, state).await)
    }
}

impl BucketInShard<'_> {
    fn are_rules_unchanged(&self) -> bool {
        let revision =
            self.catalog.snapshot().bucket_with_id(self.bucket.id).map(|now| now.settings.lifecycle_revision);
        revision == Some(self.bucket.settings.lifecycle_revision)
    }

    /// Deletes what has expired among the keys after `last_key`, for one round, and returns the new position.
    ///
    /// A position lies between two keys, so a round lasts until it has finished at least one key, however
    /// many versions that key has.
    async fn expire_after(&self, mut last_key: String) -> Result<LastKey, Fault> {
        let rules = &self.bucket.settings.lifecycle;
        let mut query = ListQuery {
            kind: ListKind::Versions { with_tags: true },
            bucket: self.bucket.id,
            prefix: rules.common_prefix().unwrap_or_default().into(),
            delimiter: String::new(),
            after: ListMarker::after(&last_key),
        };
        let (mut history, mut has_finished_a_key) = (KeyHistory::default(), false);
        for batch in 0.. {
            if batch >= BATCHES_PER_ROUND && has_finished_a_key {
                break;
            }
            let entries = List { query: query.clone(), limit: BATCH_SIZE }.run(&self.shard).await?;
            let (is_last, mut expired) = (entries.len() < BATCH_SIZE, Vec::new());
            let now = self.catalog.trusted_now();
            query.after = entries.last().map(ListEntry::marker).unwrap_or_default();
            for (number, ListEntry { name, kind, .. }) in entries.into_iter().enumerate() {
                let ListEntryKind::Version(version) = kind else { continue };
                if name != history.key {
                    let previous = std::mem::replace(&mut history, KeyHistory::new(name));
                    if !previous.key.is_empty() {
                        (last_key, has_finished_a_key) = (previous.key.clone(), true);
                    }
                    expired.extend(previous.finish(rules, now));
                }
                expired.extend(history.evaluate(*version, rules, now));
                // Each version is compared with every rule, so a whole batch could keep the core for too
                // long.
                if number % 32 == 31 {
                    yield_now().await;
                }
            }
            if is_last {
                expired.extend(std::mem::take(&mut history).finish(rules, now));
            }
            if !self.are_rules_unchanged() {
                break;
            }
            self.delete(expired).await?;
            clock::sleep(PAUSE).await;
            if is_last {
                return Ok(LastKey(None));
            }
        }
        Ok(LastKey(Some(last_key)))
    }

    /// The deletions run concurrently. Those of one key get the key's lock in the order of `expired`, so a
    /// delete marker goes after the versions behind it.
    async fn delete(&self, expired: Vec<Expired>) -> Result<(), Fault> {
        let delete = async |Expired { key, version, kind }| {
            only_faults(
                maintenance::expire_listed(
                    &self.shard,
                    &ObjectName { bucket: self.bucket.id, key },
                    &version,
                    kind,
                )
                .await,
            )
        };
        join_all(expired.into_iter().map(&delete)).await.into_iter().collect()
    }
}

#[test]
fn pinned_progress() {
    let parameters = LifecycleParameters { day: 2, rules_revision: 3 };
    let state = crate::jobs::pass::PassState { parameters, position: LastKey(Some("k".into())) };
    crate::array::assert_pinned(&crate::index::row::encode(&state), "02 02 03 01016b");
}
