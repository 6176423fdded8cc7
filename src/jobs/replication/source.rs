//! Finds out what an outbox entry has to replicate, by the version and the rules as they are now.

use crate::device::Fault;
use crate::jobs::outbox::Attempt;
use crate::schema::{DeleteMarker, ReplicationState, ReplicationStatus, Version};
use crate::shard::StoreError;
use crate::shard::objects::VersionRef;
use crate::shard::outbox::ReplicationOutcome;
use crate::store::OpenObject;

/// A version to replicate, as it was when the attempt began.
pub struct SourceVersion {
    pub object: OpenObject,
    /// Its state for the attempt's remote.
    pub state: ReplicationState,
    /// The storage class that the replication rule asks for.
    pub storage_class: Option<String>,
    /// Whether it was noncurrent when the entry was queued, so that the target may have a newer version.
    pub is_noncurrent: bool,
}

pub enum Payload {
    Marker(DeleteMarker),
    Object(Box<SourceVersion>),
}

/// Opens the version or marker to send. If there is nothing to send, the inner `Err` is the entry's outcome.
pub async fn open_payload(
    attempt: &Attempt<'_>,
    version: Version,
    is_noncurrent: bool,
) -> Result<Result<Payload, ReplicationOutcome>, Fault> {
    let (name, remote) = (&attempt.loaded.entry.name, attempt.loaded.remote);
    let bucket = attempt.context.catalog.snapshot().bucket_with_id(name.bucket).cloned();
    let Some(bucket) = bucket.filter(|bucket| bucket.settings.replication.has_destination(remote)) else {
        return Ok(Err(ReplicationOutcome::Withdrawn));
    };
    let replication = &bucket.settings.replication;
    let reference = VersionRef { version: Some(version.id), ..name.clone().into() };
    let object = match attempt.context.store.open(reference).await {
        Ok(object) if object.head.version == version => object,
        Err(StoreError::DeleteMarker(marker))
            if marker.version == version && (replication.is_cross_grid || !is_noncurrent) =>
        {
            return Ok(Ok(Payload::Marker(marker)));
        }
        Err(StoreError::Fault(fault)) => return Err(fault),
        _ => return Ok(Err(ReplicationOutcome::Done)),
    };
    let state =
        object.head.replication(remote).filter(|state| state.status() != ReplicationStatus::Completed);
    let state = match state {
        None => return Ok(Err(ReplicationOutcome::Done)),
        // On an S3 target this version would become the current one, and hide the newer ones.
        Some(state) if state.needs_body() && is_noncurrent && !state.is_grid => {
            return Ok(Err(ReplicationOutcome::Withdrawn));
        }
        Some(state) => state.clone(),
    };
    let rules = replication.rules_for(&name.key, &object.head.attributes.tags);
    let storage_class =
        rules.iter().find(|rule| rule.remote == remote).and_then(|rule| rule.storage_class.clone());
    Ok(Ok(Payload::Object(Box::new(SourceVersion { object, state, storage_class, is_noncurrent }))))
}
