//! Replication at its source: which changes call for a chore, and what becomes of each.

use super::entries::LoadedEntry;
use crate::catalog::RemoteId;
use crate::device::Fault;
use crate::runtime::clock;
use crate::schema::{
    DataId, Head, ObjectName, QueueEntry, QueueEntryKind, RemoteFailure, ReplicationState, ReplicationStatus,
    StoredVersion, Version, Via, keys,
};
use crate::shard::Shard;
use crate::shard::change::Change;
use crate::shard::error::StoreError;
use crate::shard::objects::VersionTransaction;

#[derive(Clone, Copy, PartialEq)]
pub enum ReplicatedChange {
    Body,
    TagsOrLock,
}

/// How a chore has ended. `of` is the data and the edition that were sent.
pub enum ReplicationOutcome {
    /// There was nothing to do, or a marker has been passed on.
    Done,
    Replicated {
        of: (DataId, u32),
        version_there: Option<String>,
    },
    /// A marker has no `of`.
    Refused {
        of: Option<(DataId, u32)>,
        reason: String,
    },
    /// It is not to be sent after all, and has no status from now on.
    Withdrawn,
}

impl VersionTransaction<'_> {
    fn queue_shipment(
        &mut self,
        remote: RemoteId,
        version: Version,
        bytes: u64,
        may_exist: bool,
        is_current: bool,
    ) {
        let kind = QueueEntryKind::Replicate { version, may_exist, is_noncurrent: !is_current };
        self.change.queue(remote, QueueEntry::new(self.name, kind, bytes));
    }

    /// Queues a chore for each remote that must hear of a client's change, and notes that in the head.
    pub fn replicate(&mut self, head: &mut Head, what_changed: ReplicatedChange, is_current: bool) {
        if !self.bucket.settings.replication.is_configured() && head.remote_state.is_none() {
            return;
        }
        let (bucket, is_replica) = (self.bucket.clone(), head.is_replica());
        let replication = &bucket.settings.replication;
        let matching = replication.rules_for(&self.name.key, &head.attributes.tags);
        if matching.is_empty() && head.remote_state.is_none() {
            return;
        }
        // A version that its new tags make match is sent for whoever has set those, also to where it came from.
        if matching.iter().any(|rule| head.replication(rule.remote).is_none()) {
            head.origins.iter_mut().for_each(|origins| origins.body = origins.tags.clone());
        }
        let states = &mut head.remote_state_mut().replications;
        // The status for a remote that no rule names any more would be a lie from now on.
        states.retain(|state| replication.has_destination(state.remote));
        for state in states.iter_mut() {
            (state.revision, state.failure) = (state.revision.saturating_add(1), None);
            if what_changed == ReplicatedChange::Body {
                state.body_revision = state.revision;
            }
        }
        for rule in matching.into_iter().filter(|_| replication.is_cross_grid || (is_current && !is_replica))
        {
            if states.iter().all(|state| state.remote != rule.remote) {
                // Of a replica, only the change goes back.
                let (replicated_revision, revision) = (is_replica.then_some(0), is_replica.into());
                let (remote, is_grid) = (rule.remote, replication.is_cross_grid);
                states.push(ReplicationState {
                    remote,
                    is_grid,
                    replicated_revision,
                    revision,
                    ..ReplicationState::default()
                });
            }
        }
        for state in head.replications() {
            let bytes = if state.needs_body() { head.summary.size } else { 0 };
            self.queue_shipment(
                state.remote,
                head.version,
                bytes,
                what_changed != ReplicatedChange::Body,
                is_current,
            );
        }
    }

    pub fn replicate_marker(&mut self, marker: Version, via: &Via) {
        let kind = QueueEntryKind::Replicate { version: marker, may_exist: false, is_noncurrent: false };
        for remote in self.bucket.settings.replication.remotes_for_delete_marker(&self.name.key) {
            self.change.queue(remote, QueueEntry { via: via.clone(), ..QueueEntry::new(self.name, kind, 0) });
        }
    }

    async fn find_exactly(&self, version: Version) -> Result<Option<StoredVersion>, Fault> {
        Ok(self.find(Some(version.id)).await?.filter(|stored| stored.version() == version))
    }
}

impl Shard {
    pub async fn conclude_shipment(
        &self,
        queued: &LoadedEntry,
        version: Version,
        outcome: ReplicationOutcome,
    ) -> Result<(), StoreError> {
        let (name, remote) = (&queued.entry.name, queued.remote);
        let mut transaction = match outcome {
            ReplicationOutcome::Done => return Ok(self.end_chore(queued).await?),
            _ => match self.chain(name).await {
                Err(StoreError::NoSuchBucket) => return Ok(self.end_chore(queued).await?),
                transaction => transaction?,
            },
        };
        transaction.change.end_chore(queued);
        let via = queued.entry.via.clone();
        let failure =
            |reason| RemoteFailure { name: name.clone(), version, time: clock::wall(), reason, via };
        let old = match (transaction.find_exactly(version).await?, &outcome) {
            (Some(StoredVersion::Object(head)), _) if head.replication(remote).is_some() => head,
            (Some(StoredVersion::Marker(_)), ReplicationOutcome::Refused { reason, .. }) => {
                transaction.change.add_failure(remote, queued.id, &failure(reason.clone()));
                return transaction.commit().await;
            }
            _ => return transaction.commit().await,
        };
        let (mut new, data) = (old.clone(), old.segment.data);
        let states = &mut new.remote_state_mut().replications;
        let at = states.iter().position(|state| state.remote == remote).expect("the head has one");
        match outcome {
            ReplicationOutcome::Replicated { of: (sent, revision), version_there } if sent == data => {
                states[at] = ReplicationState {
                    replicated_revision: Some(revision),
                    target_version_id: version_there,
                    failure: None,
                    ..states[at]
                };
            }
            ReplicationOutcome::Refused { of, reason } if of == Some((data, states[at].revision)) => {
                states[at].failure = Some(queued.id);
                transaction.change.add_failure(remote, queued.id, &failure(reason));
            }
            ReplicationOutcome::Withdrawn => drop(states.remove(at)),
            // It has changed meanwhile, and that change has its own chore.
            _ => return transaction.commit().await,
        }
        transaction.rewrite(&old, new, false)?;
        transaction.commit().await
    }

    /// Queues what has failed again. It returns false if that no longer exists.
    pub async fn retry_failure(
        &self,
        remote: RemoteId,
        id: DataId,
        RemoteFailure { name, version, via, .. }: &RemoteFailure,
    ) -> Result<bool, StoreError> {
        // Its chore is still queued, and ends the failure when it succeeds.
        if self.index.get(&keys::queue_entry(remote, id)).await?.is_some() {
            return Ok(true);
        }
        let mut transaction = match self.chain(name).await {
            Err(StoreError::NoSuchBucket) => None,
            transaction => Some(transaction?),
        };
        if self.index.get(&keys::failure(remote, id)).await?.is_none() {
            return Ok(false);
        }
        let stored = match &transaction {
            Some(transaction) => transaction.find_exactly(*version).await?,
            None => None,
        };
        let Some((mut transaction, stored)) = transaction.take_if(|_| stored.is_some()).zip(stored) else {
            let mut change = Change::default();
            change.remove_failure(remote, id);
            return Ok(self.commit(change).await.map(|()| false)?);
        };
        let bytes = stored.object().map_or(0, |head| head.summary.size);
        let kind = QueueEntryKind::Replicate {
            version: *version,
            may_exist: true,
            is_noncurrent: !transaction.is_current(*version),
        };
        transaction
            .change
            .queue(remote, QueueEntry { via: via.clone(), ..QueueEntry::new(name, kind, bytes) });
        match stored
            .object()
            .filter(|head| head.replication(remote).is_some_and(|own| own.failure == Some(id)))
        {
            Some(old) => {
                let mut new = old.clone();
                let states = new.remote_state_mut().replications.iter_mut();
                states.filter(|own| own.remote == remote).for_each(|own| own.failure = None);
                transaction.rewrite(old, new.into(), false)?;
            }
            None => transaction.change.remove_failure(remote, id),
        }
        transaction.commit().await.map(|()| true)
    }

    /// Sends a version that was there before the rule, and returns to how many remotes.
    pub async fn backfill(&self, name: &ObjectName, version: Version) -> Result<u64, StoreError> {
        self.index.admit().await?;
        let mut transaction = self.chain(name).await?;
        let (bucket, is_current) = (transaction.bucket.clone(), transaction.is_current(version));
        let replication = &bucket.settings.replication;
        match transaction.find_exactly(version).await? {
            Some(StoredVersion::Marker(_)) if replication.is_cross_grid => {
                transaction.replicate_marker(version, &Via::default())
            }
            // At a mirror, an older version would hide the newer ones.
            Some(StoredVersion::Object(old))
                if !old.is_replica() && (replication.is_cross_grid || is_current) =>
            {
                let mut new = old.clone();
                // The operator asks for it, so it also goes to the bucket that it came from, which may have lost it.
                new.origins = None;
                for rule in replication.rules_for(&name.key, &old.attributes.tags) {
                    if old.replication(rule.remote).is_none() {
                        let (remote, is_grid) = (rule.remote, replication.is_cross_grid);
                        new.remote_state_mut().replications.push(ReplicationState {
                            remote,
                            is_grid,
                            ..ReplicationState::default()
                        });
                        transaction.queue_shipment(remote, version, old.summary.size, true, is_current);
                    }
                }
                if !transaction.change.queue_entries.is_empty() {
                    transaction.rewrite(&old, new, false)?;
                }
            }
            _ => {}
        }
        let queued = transaction.change.queue_entries.len() as u64;
        transaction.commit().await.map(|()| queued)
    }
}

impl Head {
    pub fn is_being_shipped(&self) -> bool {
        self.replications()
            .iter()
            .any(|state| state.status() == ReplicationStatus::Pending && state.needs_body())
    }
}
