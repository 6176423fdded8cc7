//! Changes to what is kept with a version, which leave its data alone.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::Shard;
use super::command::Task;
use super::error::StoreError;
use super::lookup::VersionRef;
use super::objects::Written;
use super::shipments::Novelty;
use super::terms::Preconditions;
use crate::catalog::{Retention, Tags, Versioning};
use crate::index::row;
use crate::runtime::clock::{self, UnixMillis};
use crate::schema::{Attributes, DataId, Head, ObjectName, PoolCopy, RemoteState, VersionId, Via};

/// Rules count in days, so a version that is read all the time needn't be written all the time.
const ACCESS_TIME_STEP_MILLIS: u64 = 3_600_000;

#[derive(Serialize, Deserialize)]
pub enum MetadataUpdate {
    Tags(Tags, Via),
    Retention {
        retention: Option<Retention>,
        bypass_governance: bool,
    },
    LegalHold(bool),
    Accessed,
    /// The pool's copy of that id is to be archived again then.
    Restored {
        copy: DataId,
        until: UnixMillis,
    },
}

impl MetadataUpdate {
    /// Where the time of such a change is kept, if replication passes it on.
    fn stamp<'a>(&self, afar: &'a mut RemoteState) -> Option<&'a mut Option<UnixMillis>> {
        match self {
            Self::Tags(..) => Some(&mut afar.change_times.tags),
            Self::Retention { .. } => Some(&mut afar.change_times.retention),
            Self::LegalHold(_) => Some(&mut afar.change_times.legal_hold),
            Self::Accessed | Self::Restored { .. } => None,
        }
    }
}

impl Head {
    /// One in the future counts too, or a read under a clock that is behind would make the version older.
    pub fn has_recent_access(&self) -> bool {
        self.accessed.is_some_and(|then| clock::wall().0.saturating_sub(then.0) < ACCESS_TIME_STEP_MILLIS)
    }
}

#[derive(Serialize, Deserialize)]
pub struct UpdateMetadata {
    pub which: VersionRef,
    pub update: MetadataUpdate,
    /// When another grid made the change, if one did.
    pub stamp: Option<UnixMillis>,
}

impl Task for UpdateMetadata {
    type Output = Result<VersionId, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        if matches!(&self.update, MetadataUpdate::Tags(tags, _) if !tags.is_empty()) {
            shard.index.admit().await?;
        }
        let mut chain = shard.chain(&self.which.name).await?;
        let old = self.which.expect_object(chain.find(self.which.version).await?)?;
        let (mut new, mut bypasses) = (old.clone(), false);
        match &self.update {
            MetadataUpdate::Tags(tags, via) => {
                new.attributes.tags = tags.clone();
                new.set_tags_origin(via);
            }
            &MetadataUpdate::Retention { retention, bypass_governance } => {
                (new.attributes.lock.retention, bypasses) = (retention, bypass_governance)
            }
            &MetadataUpdate::LegalHold(on) => new.attributes.lock.legal_hold = Some(on),
            MetadataUpdate::Accessed if old.has_recent_access() => return Ok(old.version.id),
            MetadataUpdate::Accessed => new.accessed = Some(clock::wall().max(old.summary.modified)),
            &MetadataUpdate::Restored { copy, until } => {
                let copy = old.pool_copy().filter(|own| own.id == copy).ok_or(StoreError::Changed)?;
                new.set_pool_copy(Some(PoolCopy { restored_until: Some(until), is_queued: true, ..copy }));
            }
        }
        // Of two changes in one millisecond, both grids keep the same.
        let rank = |head: &Head| row::encode(&(&head.attributes.tags, head.attributes.lock));
        let is_replicated = old.remote_state.is_some()
            || self.stamp.is_some()
            || chain.bucket.settings.replication.is_configured();
        if is_replicated && let Some(&mut own) = self.update.stamp(new.remote_state_mut()) {
            let stamp = match self.stamp {
                Some(_) if (self.stamp, rank(&new)) <= (own, rank(&old)) => return Ok(old.version.id),
                Some(stamp) => stamp,
                None => {
                    new.remote_state_mut().change_times.bypassed_governance |= bypasses;
                    chain.ship(&mut new, Novelty::TagsOrLock, chain.is_current(old.version));
                    if !chain.change.chores.is_empty() {
                        shard.index.admit().await?;
                    }
                    own.map_or(clock::wall(), |own| clock::wall().max(UnixMillis(own.0 + 1)))
                }
            };
            self.update.stamp(new.remote_state_mut()).into_iter().for_each(|own| *own = Some(stamp));
        }
        chain.rewrite(&old, new, bypasses)?;
        chain.commit().await.map(|()| old.version.id)
    }
}

/// A copy of an object onto itself. It gives `None` if the copy would be a new version, or if the
/// key no longer has that data.
#[derive(Serialize, Deserialize)]
pub struct ReplaceMetadata {
    pub name: ObjectName,
    pub data: DataId,
    /// They replace all but the encryption key.
    pub attributes: Attributes,
    pub preconditions: Preconditions,
}

impl Task for ReplaceMetadata {
    type Output = Result<Option<Written>, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.index.admit().await?;
        let mut chain = shard.chain(&self.name).await?;
        let is_replaced =
            |head: &&Head| chain.versioning() != Versioning::Enabled && head.version.id == VersionId::Null;
        let Some(old) =
            chain.current_object().filter(is_replaced).filter(|head| head.segment.data == self.data).cloned()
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
        chain.ship(&mut new, Novelty::Body, true);
        chain.rewrite(&old, new.into(), false)?;
        chain.commit().await.map(|()| Some(written))
    }
}
