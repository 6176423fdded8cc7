//! Changes a version's metadata, such as its tags and its Object Lock, and leaves its data alone.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::lookup::VersionRef;
use super::outbox_triggers::ReplicatedChange;
use super::preconditions::Preconditions;
use super::transaction::VersionTransaction;
use super::write::Written;
use crate::catalog::{Retention, Tags, Versioning};
use crate::index::row;
use crate::runtime::clock::{self, UnixMillis};
use crate::schema::{Attributes, DataId, Head, ObjectName, PoolCopy, RemoteState, VersionId, Via};
use crate::shard::error::StoreError;
use crate::shard::shard::{Shard, ShardCommand};

/// A version's access time is updated at most once an hour. Placement rules count in days, and a version that
/// is read all the time should not be written all the time.
const ACCESS_TIME_STEP_MILLIS: u64 = 3_600_000;

/// A change to one piece of a version's metadata.
#[derive(Serialize, Deserialize)]
pub enum MetadataUpdate {
    /// New tags, and the buckets through which that change has been replicated.
    Tags(Tags, Via),
    Retention {
        retention: Option<Retention>,
        bypass_governance: bool,
    },
    LegalHold(bool),
    /// The version has just been read.
    Accessed,
    /// The pool copy with the id `copy` is being restored, and must be archived again at `until`.
    Restored {
        copy: DataId,
        until: UnixMillis,
    },
}

impl MetadataUpdate {
    /// The field that records when this kind of change was last made, if it is a kind that is replicated.
    fn change_time<'a>(&self, remote_state: &'a mut RemoteState) -> Option<&'a mut Option<UnixMillis>> {
        match self {
            Self::Tags(..) => Some(&mut remote_state.change_times.tags),
            Self::Retention { .. } => Some(&mut remote_state.change_times.retention),
            Self::LegalHold(_) => Some(&mut remote_state.change_times.legal_hold),
            Self::Accessed | Self::Restored { .. } => None,
        }
    }
}

/// Whether the version's access time needs no update. A time in the future counts as recent too, or a read
/// while the clock is behind would make the version look older.
pub fn has_recent_access(head: &Head) -> bool {
    head.accessed.is_some_and(|then| clock::wall().0.saturating_sub(then.0) < ACCESS_TIME_STEP_MILLIS)
}

/// Applies one [`MetadataUpdate`], and returns the id of the version that it has changed.
#[derive(Serialize, Deserialize)]
pub struct UpdateMetadata {
    pub target: VersionRef,
    pub update: MetadataUpdate,
    /// For a change that is replicated from another grid, when it was made there. It is ignored if a later
    /// change of the same kind has been made here.
    pub changed_at: Option<UnixMillis>,
}

impl ShardCommand for UpdateMetadata {
    type Output = Result<VersionId, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        if matches!(&self.update, MetadataUpdate::Tags(tags, _) if !tags.is_empty()) {
            shard.index.ensure_can_grow().await?;
        }
        let _permit = shard.metadata_updates.acquire().await;
        let mut transaction = VersionTransaction::begin(shard, &self.target.name).await?;
        let old = self.target.expect_object(transaction.find(self.target.version).await?)?;
        let (mut new, mut bypassed_governance) = (old.clone(), false);
        match &self.update {
            MetadataUpdate::Tags(tags, via) => {
                new.attributes.tags = tags.clone();
                new.set_tags_origin(via);
            }
            &MetadataUpdate::Retention { retention, bypass_governance } => {
                (new.attributes.lock.retention, bypassed_governance) = (retention, bypass_governance)
            }
            &MetadataUpdate::LegalHold(on) => new.attributes.lock.legal_hold = Some(on),
            MetadataUpdate::Accessed if has_recent_access(&old) => return Ok(old.version.id),
            MetadataUpdate::Accessed => new.accessed = Some(clock::wall().max(old.summary.modified)),
            &MetadataUpdate::Restored { copy, until } => {
                let copy = old.pool_copy().filter(|own| own.id == copy).ok_or(StoreError::Changed)?;
                new.set_pool_copy(Some(PoolCopy { restored_until: Some(until), is_queued: true, ..copy }));
            }
        }
        // Breaks the tie between two changes in the same millisecond, so that both grids keep the same one.
        let rank = |head: &Head| row::encode(&(&head.attributes.tags, head.attributes.lock));
        let is_replicated = old.remote_state.is_some()
            || self.changed_at.is_some()
            || transaction.bucket.settings.replication.is_configured();
        if is_replicated && let Some(&mut own) = self.update.change_time(new.remote_state_mut()) {
            let changed_at = match self.changed_at {
                Some(_) if (self.changed_at, rank(&new)) <= (own, rank(&old)) => return Ok(old.version.id),
                Some(changed_at) => changed_at,
                None => {
                    new.remote_state_mut().change_times.bypassed_governance |= bypassed_governance;
                    transaction.replicate(
                        &mut new,
                        ReplicatedChange::TagsOrLock,
                        transaction.is_current(old.version),
                    );
                    if !transaction.change.queue_entries.is_empty() {
                        shard.index.ensure_can_grow().await?;
                    }
                    own.map_or(clock::wall(), |own| clock::wall().max(UnixMillis(own.0 + 1)))
                }
            };
            self.update
                .change_time(new.remote_state_mut())
                .into_iter()
                .for_each(|own| *own = Some(changed_at));
        }
        transaction.rewrite(&old, new, bypassed_governance)?;
        transaction.commit().await.map(|()| old.version.id)
    }
}

/// Serves a copy of an object onto itself without copying its data. It returns `None` if a real copy is
/// needed: because the copy would be a new version, or because the key no longer has `data`.
#[derive(Serialize, Deserialize)]
pub struct ReplaceMetadata {
    pub name: ObjectName,
    pub data: DataId,
    /// The new attributes. The object keeps its encryption key.
    pub attributes: Attributes,
    pub preconditions: Preconditions,
}

impl ShardCommand for ReplaceMetadata {
    type Output = Result<Option<Written>, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.index.ensure_can_grow().await?;
        let mut transaction = VersionTransaction::begin(shard, &self.name).await?;
        let is_replaced = |head: &&Head| {
            transaction.versioning() != Versioning::Enabled && head.version.id == VersionId::Null
        };
        let Some(old) = transaction
            .current_object()
            .filter(is_replaced)
            .filter(|head| head.segment.data == self.data)
            .cloned()
        else {
            return Ok(None);
        };
        self.preconditions.check(Some(&old))?;
        let mut new = Head {
            attributes: Attributes { key: old.attributes.key.clone(), ..self.attributes },
            ingested: old.ingested.or(Some(old.summary.modified)),
            origins: None,
            ..old.clone()
        };
        new.summary.modified = clock::wall();
        let written = Written { summary: new.summary, version: new.version.id };
        transaction.replicate(&mut new, ReplicatedChange::Body, true);
        transaction.rewrite(&old, new.into(), false)?;
        transaction.commit().await.map(|()| Some(written))
    }
}
