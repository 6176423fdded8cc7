//! Decides which outbox entries a change to a version calls for, and adds them to the change's own record.

use crate::catalog::{Bucket, RemoteId};
use crate::schema::{
    DataId, Head, ObjectName, QueueEntry, QueueEntryKind, RemoteCounter, ReplicationState, Version, Via,
};
use crate::shard::change::Change;

/// What a client has changed. The stored headers, such as `Content-Type`, count as `Body`, since they can
/// only be sent together with the body.
#[derive(Clone, Copy, PartialEq)]
pub enum ReplicatedChange {
    Body,
    TagsOrLock,
}

/// Queues one version for one remote. `may_exist` says whether the remote may have the version already.
pub fn queue_replication(
    change: &mut Change,
    name: &ObjectName,
    remote: RemoteId,
    version: Version,
    bytes: u64,
    may_exist: bool,
    is_current: bool,
) {
    let kind = QueueEntryKind::Replicate { version, may_exist, is_noncurrent: !is_current };
    change.queue(remote, QueueEntry::new(name, kind, bytes));
}

/// Queues an entry for each remote that must get a client's change, and updates the replication states in
/// `head`.
pub fn replicate_version(
    change: &mut Change,
    bucket: &Bucket,
    name: &ObjectName,
    head: &mut Head,
    what_changed: ReplicatedChange,
    is_current: bool,
) {
    if !bucket.settings.replication.is_configured() && head.remote_state.is_none() {
        return;
    }
    let is_replica = head.is_replica();
    let replication = &bucket.settings.replication;
    let matching = replication.rules_for(&name.key, &head.attributes.tags);
    if matching.is_empty() && head.remote_state.is_none() {
        return;
    }
    // If new tags make the version match another rule, its body is sent on behalf of whoever set the tags. It
    // may then also go to the bucket that the body came from.
    if matching.iter().any(|rule| head.replication(rule.remote).is_none()) {
        head.origins.iter_mut().for_each(|origins| origins.body = origins.tags.clone());
    }
    let states = &mut head.remote_state_mut().replications;
    // A remote that no rule names any more won't get this change, so its status would be wrong from now on.
    states.retain(|state| replication.has_destination(state.remote));
    for state in states.iter_mut() {
        (state.revision, state.failure) = (state.revision.saturating_add(1), None);
        if what_changed == ReplicatedChange::Body {
            state.body_revision = state.revision;
        }
    }
    for rule in matching.into_iter().filter(|_| replication.is_cross_grid || (is_current && !is_replica)) {
        if states.iter().all(|state| state.remote != rule.remote) {
            // The other grid has a replica's body already, so only this change is sent back.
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
        queue_replication(
            change,
            name,
            state.remote,
            head.version,
            bytes,
            what_changed != ReplicatedChange::Body,
            is_current,
        );
    }
}

/// Queues an entry for each remote whose rule replicates delete markers.
pub fn replicate_delete_marker(
    change: &mut Change,
    bucket: &Bucket,
    name: &ObjectName,
    marker: Version,
    via: &Via,
) {
    let kind = QueueEntryKind::Replicate { version: marker, may_exist: false, is_noncurrent: false };
    for remote in bucket.settings.replication.remotes_for_delete_marker(&name.key) {
        change.queue(remote, QueueEntry { via: via.clone(), ..QueueEntry::new(name, kind, 0) });
    }
}

/// Queues the work and adjusts the counters for what differs between a version's heads `old` and `new`. A
/// pool copy that `new` lacks is deleted, a new or newly queued one is tiered, and a failure that `new` no
/// longer refers to is removed. `new` is `None` if the version is being removed.
pub fn reconcile_remote_state(change: &mut Change, name: &ObjectName, old: &Head, new: Option<&Head>) {
    let copies = [old.pool_copy(), new.and_then(Head::pool_copy)];
    if copies[0].map(|copy| copy.id) != copies[1].map(|copy| copy.id) {
        let counts = [(RemoteCounter::PoolCopies, 1), (RemoteCounter::PoolBytes, old.summary.size)];
        if let Some(copy) = copies[0] {
            change.count_for_remote(copy.remote, counts, -1);
            change.queue(
                copy.remote,
                QueueEntry::new(
                    name,
                    QueueEntryKind::DeletePoolCopy { data: old.segment.data, copy: copy.id },
                    0,
                ),
            );
        }
        if let Some(copy) = copies[1] {
            change.count_for_remote(copy.remote, counts, 1);
            change.queue(
                copy.remote,
                QueueEntry::new(name, QueueEntryKind::Tier { version: old.version.id, copy: copy.id }, 0),
            );
        }
    } else if let [Some(before), Some(copy)] = copies
        && copy.is_queued
        && !before.is_queued
    {
        change.queue(
            copy.remote,
            QueueEntry::new(name, QueueEntryKind::Tier { version: old.version.id, copy: copy.id }, 0),
        );
    }
    for state in old.replications() {
        let stays = |id: &DataId| new.and_then(|new| new.replication(state.remote)?.failure) == Some(*id);
        if let Some(id) = state.failure.filter(|id| !stays(id)) {
            change.remove_failure(state.remote, id);
        }
    }
}
