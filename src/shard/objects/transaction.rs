//! [`VersionTransaction`]: one change to the versions of one key.
//!
//! Nothing else writes a version's rows, so this is where Object Lock is enforced, for requests and jobs
//! alike: in [`VersionTransaction::destroy`] and [`VersionTransaction::rewrite`].
//!
//! Once a bucket has versioning, each version has a row in its key's history. The current version also has a
//! head row, or a marker row if it is a delete marker, so that a plain read or listing never meets the
//! others.

use std::rc::Rc;

use super::ilm_triggers::{changes_placement, has_noncurrent_rules, is_misplaced, queue_for_ilm};
use super::lookup::{find_current, find_next_older, find_version_or_current};
use super::outbox_triggers::{
    ReplicatedChange, reconcile_remote_state, replicate_delete_marker, replicate_version,
};
use crate::catalog::{Bucket, Versioning};
use crate::device::Fault;
use crate::runtime::clock;
use crate::schema::{
    BucketCounter, DataOwner, DeleteMarker, Head, ObjectName, Replica, SequenceNumber, StoredVersion,
    Version, VersionId, Via, keys,
};
use crate::shard::bucket_fence::FenceGuard;
use crate::shard::change::Change;
use crate::shard::error::StoreError;
use crate::shard::key_locks::KeyGuard;
use crate::shard::object_lock::{check_removal, check_retention_change};
use crate::shard::placement_planner::WritePlan;
use crate::shard::shard::Shard;
use crate::space::AllocationPurpose;

/// Builds one record that changes a key's versions. The key is locked from [`Self::begin`] until the record
/// is committed. Dropping the transaction changes nothing.
pub struct VersionTransaction<'a> {
    shard: &'a Shard,
    pub name: &'a ObjectName,
    pub bucket: Rc<Bucket>,
    /// The key's current version when the transaction began. It is `None` once a new current version has been
    /// added.
    pub current: Option<StoredVersion>,
    /// The record. The caller adds the rows and space of the version's data to it.
    pub change: Change,
    /// The plan by which the object that is being added was written, if all of it was written in one way.
    pub written_as: Option<WritePlan>,
    _lock: (KeyGuard<'a>, FenceGuard<'a>),
}

impl<'a> VersionTransaction<'a> {
    /// Locks the key, and reads its current version.
    pub async fn begin(shard: &'a Shard, name: &'a ObjectName) -> Result<Self, StoreError> {
        let lock = shard.lock_key(name).await?;
        let current = find_current(shard, name).await?;
        let bucket =
            shard.catalog.snapshot().bucket_with_id(name.bucket).cloned().ok_or(StoreError::NoSuchBucket)?;
        Ok(Self { shard, name, bucket, current, change: Change::default(), written_as: None, _lock: lock })
    }

    pub fn versioning(&self) -> Versioning {
        self.bucket.settings.versioning
    }

    pub fn current_object(&self) -> Option<&Head> {
        self.current.as_ref()?.object()
    }

    pub fn is_current(&self, version: Version) -> bool {
        self.current.as_ref().is_some_and(|current| current.version() == version)
    }

    /// Finds the version with that id or, without an id, the current one.
    pub async fn find(&self, id: Option<VersionId>) -> Result<Option<StoredVersion>, Fault> {
        match id {
            None => Ok(self.current.clone()),
            Some(_) => find_version_or_current(self.shard, self.name, id).await,
        }
    }

    /// Like [`Self::find`], but the sequence number must match too, since a key's null version can be
    /// replaced.
    pub async fn find_exactly(&self, version: Version) -> Result<Option<StoredVersion>, Fault> {
        Ok(self.find(Some(version.id)).await?.filter(|stored| stored.version() == version))
    }

    pub async fn next_older(&self, version: Version) -> Result<Option<StoredVersion>, Fault> {
        find_next_older(self.shard, self.name, version).await
    }

    /// Adds the object as the key's current version. This sets `head.version`, with the id `reserved` if one
    /// is given.
    pub async fn add_object(
        &mut self,
        mut head: Box<Head>,
        reserved: Option<VersionId>,
    ) -> Result<Version, StoreError> {
        self.register_object(&mut head);
        let version = self.next_version(reserved, self.versioning());
        head.version = version;
        self.replicate(&mut head, ReplicatedChange::Body, true);
        self.remove_older_null(version).await?;
        self.add(StoredVersion::Object(head)).map(|()| version)
    }

    /// Gives a new object the bucket's default retention, and counts it.
    fn register_object(&mut self, head: &mut Head) {
        let default = self.bucket.settings.lock.and_then(|lock| lock.default);
        let retention = &mut head.attributes.lock.retention;
        *retention = retention.or_else(|| Some(default?.starting_at(head.summary.modified)));
        self.change.count(BucketCounter::Objects, self.name.bucket, 0, 1);
        self.change.count(BucketCounter::ObjectBytes, self.name.bucket, 0, head.summary.size);
    }

    /// Whether the key has that replica already. `head` is the replica's, or `None` if it is a delete marker.
    /// It is an error if a version with the same id has other content.
    pub async fn has_replica(&self, replica: &Replica, head: Option<&Head>) -> Result<bool, StoreError> {
        if self.versioning() != Versioning::Enabled {
            return Err(StoreError::ReplicaNeedsVersioning);
        }
        let content = |head: Option<&Head>| head.map(|head| (head.summary.size, head.summary.etag));
        match self.find(Some(replica.version.id)).await? {
            Some(found) if content(found.object()) != content(head) => Err(StoreError::ReplicaConflict),
            found => Ok(found.is_some()),
        }
    }

    /// Adds a replica at the position in the history that it has on its source grid. Without a `head`, it is
    /// a delete marker. The caller has checked that the key does not have it yet.
    pub async fn add_replica(
        &mut self,
        replica: &Replica,
        head: Option<Box<Head>>,
    ) -> Result<(), StoreError> {
        let (version, modified) = (self.find_free_sequence(replica.version).await?, replica.modified);
        let stored = match head {
            Some(mut head) => {
                (head.version, head.summary.modified, head.remote_state_mut().is_replica) =
                    (version, modified, true);
                self.register_object(&mut head);
                StoredVersion::Object(head)
            }
            None => StoredVersion::Marker(DeleteMarker { version, modified }),
        };
        if self.current.as_ref().is_none_or(|current| current.version().sequence < version.sequence) {
            self.remove_older_null(version).await?;
            return self.add(stored);
        }
        self.write_history_row(&stored);
        if stored.object().is_some() && !self.shard.planner.has_fixed_placement() {
            self.queue_for_ilm(version);
        }
        Ok(())
    }

    /// Finds an unused sequence number at or near the replica's own. Two grids can write a key in the same
    /// millisecond, and so give two versions the same number. Both grids then treat the greater id as the
    /// newer.
    async fn find_free_sequence(&self, Version { id, mut sequence }: Version) -> Result<Version, StoreError> {
        const MAX_STEPS: usize = 64;
        let mut step = None;
        for _ in 0..MAX_STEPS {
            let Some(other) = self.shard.get::<StoredVersion>(&keys::version(self.name, sequence)).await?
            else {
                return Ok(Version { id, sequence });
            };
            let step = *step.get_or_insert(if id > other.version().id { 1 } else { -1 });
            sequence =
                SequenceNumber(sequence.0.checked_add_signed(step).ok_or(StoreError::ReplicaConflict)?);
        }
        Err(StoreError::ReplicaConflict)
    }

    /// Does what a DELETE without a version id does: it removes the object if the bucket has never had
    /// versioning, and otherwise adds a delete marker, which it returns.
    pub async fn delete_current(&mut self) -> Result<Option<Version>, StoreError> {
        if self.versioning() == Versioning::Never {
            if let Some(current) = self.current.clone() {
                self.remove(&current, false).await?;
            }
            return Ok(None);
        }
        // A marker that hides an object is allowed on a full drive, for as long as the index has space to
        // spare. There is no end to the other markers that clients could add.
        if self.current_object().is_none() {
            self.shard.index.ensure_can_grow().await?;
        }
        Box::pin(self.add_marker(self.versioning())).await.map(Some)
    }

    async fn add_marker(&mut self, versioning: Versioning) -> Result<Version, StoreError> {
        // A marker that replaces the null version frees that version's rows.
        let replaces_current = versioning == Versioning::Suspended
            && self.current.as_ref().is_some_and(|current| current.version().id == VersionId::Null);
        if !replaces_current {
            self.shard.index.ensure_delete_can_grow(AllocationPurpose::Deferrable).await?;
        }
        let version = self.next_version(None, versioning);
        self.remove_older_null(version).await?;
        self.add(StoredVersion::Marker(DeleteMarker { version, modified: clock::wall() })).map(|()| version)
    }

    /// Like [`Self::delete_current`], but it never removes another version than the current one. While
    /// versioning is suspended, an ordinary delete would also replace an older null version with its marker.
    pub async fn delete_current_sparing_null(&mut self) -> Result<Option<Version>, StoreError> {
        if self.current.as_ref().is_none_or(|current| current.version().id == VersionId::Null) {
            return self.delete_current().await;
        }
        self.add_marker(Versioning::Enabled).await.map(Some)
    }

    /// A key has at most one null version. If `new` is one, this removes a noncurrent null version. Call it
    /// before [`Self::add`], which removes a current one.
    async fn remove_older_null(&mut self, new: Version) -> Result<(), StoreError> {
        if new.id == VersionId::Null
            && self.current.as_ref().is_some_and(|current| current.version().id != VersionId::Null)
            && let Some(null) = Box::pin(self.find(Some(VersionId::Null))).await?
        {
            self.destroy(&null, false)?;
        }
        Ok(())
    }

    /// Makes `stored` the current version. An object from before versioning gets its history row now, unless
    /// it is replaced.
    fn add(&mut self, stored: StoredVersion) -> Result<(), StoreError> {
        let version = stored.version();
        let current = self.current.take();
        match (version.id, &current) {
            (VersionId::Null, Some(current)) if current.version().id == VersionId::Null => {
                self.destroy(current, false)?
            }
            (_, Some(current)) if current.version() == Version::default() => self.write_history_row(current),
            _ => {}
        }
        if self.versioning() != Versioning::Never {
            self.write_history_row(&stored);
            self.queue_if_noncurrent_rules(current.as_ref());
        }
        if stored.object().is_some_and(|head| is_misplaced(self.shard, self.name, head, self.written_as)) {
            self.queue_for_ilm(version);
        }
        self.set_current_row(current.as_ref(), Some(&stored));
        Ok(())
    }

    fn next_version(&self, reserved: Option<VersionId>, versioning: Versioning) -> Version {
        if versioning == Versioning::Never {
            return Version::default();
        }
        let newest = self.current.as_ref().map(|current| current.version().sequence).unwrap_or_default();
        let sequence = reserved.and_then(VersionId::sequence).filter(|&sequence| sequence > newest);
        let sequence = sequence.unwrap_or_else(|| newest.next());
        let fresh = || {
            if versioning == Versioning::Enabled { VersionId::generate(sequence) } else { VersionId::Null }
        };
        Version { id: reserved.unwrap_or_else(fresh), sequence }
    }

    /// Removes a version permanently. If it was the current one, the next older version becomes current.
    pub async fn remove(
        &mut self,
        stored: &StoredVersion,
        bypass_governance: bool,
    ) -> Result<(), StoreError> {
        self.destroy(stored, bypass_governance)?;
        if self.is_current(stored.version()) {
            let next_older = Box::pin(self.next_older(stored.version())).await?;
            // The older version's head row may be far larger than the rows of a marker.
            if stored.object().is_none() && next_older.as_ref().is_some_and(|older| older.object().is_some())
            {
                Box::pin(self.shard.index.ensure_delete_can_grow(AllocationPurpose::Growing)).await?;
            }
            self.queue_if_noncurrent_rules(next_older.as_ref());
            self.set_current_row(Some(stored), next_older.as_ref());
        }
        Ok(())
    }

    /// Replaces a version's head by one that has the same data id.
    pub fn rewrite(&mut self, old: &Head, new: Box<Head>, bypass_governance: bool) -> Result<(), StoreError> {
        assert!(old.version == new.version && old.segment.data == new.segment.data);
        check_retention_change(
            old.attributes.lock,
            new.attributes.lock.retention,
            bypass_governance,
            &self.shard.catalog,
        )?;
        if changes_placement(self.shard, self.name, old, &new, self.is_current(new.version)) {
            self.queue_for_ilm(new.version);
        }
        reconcile_remote_state(&mut self.change, self.name, old, Some(&new));
        if self.is_current(new.version) {
            self.change.put(&keys::head(self.name.bucket, &self.name.key), &new);
        }
        if self.versioning() != Versioning::Never {
            self.write_history_row(&StoredVersion::Object(new));
        }
        Ok(())
    }

    /// The only place where a version is removed. The caller updates the key's head or marker row.
    fn destroy(&mut self, stored: &StoredVersion, bypass_governance: bool) -> Result<(), StoreError> {
        if let StoredVersion::Object(head) = stored {
            check_removal(head.attributes.lock, bypass_governance, &self.shard.catalog)?;
            self.change.count(BucketCounter::Objects, self.name.bucket, 1, 0);
            self.change.count(BucketCounter::ObjectBytes, self.name.bucket, head.summary.size, 0);
            self.change.free_segment(&head.segment);
            if head.remote_state.is_some() {
                reconcile_remote_state(&mut self.change, self.name, head, None);
            }
        }
        let version = stored.version();
        if self.versioning() != Versioning::Never {
            self.change.batch.delete(&keys::version(self.name, version.sequence));
            if version.needs_alias() {
                self.change.batch.delete(&keys::alias(self.name, version.id));
            }
        }
        Ok(())
    }

    /// Queues the replication of a client's change to `head`. The caller then stores `head`, which this
    /// updates.
    pub fn replicate(&mut self, head: &mut Head, what_changed: ReplicatedChange, is_current: bool) {
        replicate_version(&mut self.change, &self.bucket, self.name, head, what_changed, is_current);
    }

    /// Queues the replication of a delete marker, which has come here through the buckets in `via`.
    pub fn replicate_marker(&mut self, marker: Version, via: &Via) {
        replicate_delete_marker(&mut self.change, &self.bucket, self.name, marker, via);
    }

    fn queue_for_ilm(&mut self, version: Version) {
        queue_for_ilm(self.shard, &mut self.change, self.name, DataOwner::Version(version.id));
    }

    fn queue_if_noncurrent_rules(&mut self, stored: Option<&StoredVersion>) {
        if let Some(head) =
            stored.and_then(StoredVersion::object).filter(|_| has_noncurrent_rules(self.shard))
        {
            self.queue_for_ilm(head.version);
        }
    }

    /// Writes the version's rows in the history.
    fn write_history_row(&mut self, stored: &StoredVersion) {
        let version = stored.version();
        self.change.put(&keys::version(self.name, version.sequence), stored);
        if version.needs_alias() {
            self.change.put(&keys::alias(self.name, version.id), &version.sequence);
        }
    }

    /// Replaces the head or marker row of the current version `old` by that of `new`.
    fn set_current_row(&mut self, old: Option<&StoredVersion>, new: Option<&StoredVersion>) {
        let key_of = |stored: &StoredVersion| match stored {
            StoredVersion::Object(_) => keys::head(self.name.bucket, &self.name.key),
            StoredVersion::Marker(_) => keys::marker(self.name),
        };
        let is_overwritten =
            |old: &StoredVersion| new.is_some_and(|new| new.object().is_some() == old.object().is_some());
        if let Some(old) = old.filter(|old| !is_overwritten(old)) {
            self.change.batch.delete(&key_of(old));
        }
        match new {
            Some(stored @ StoredVersion::Object(head)) => self.change.put(&key_of(stored), head),
            Some(stored @ StoredVersion::Marker(marker)) => self.change.put(&key_of(stored), marker),
            None => {}
        }
    }

    /// Commits the record, unless it is empty, and unlocks the key.
    ///
    /// It destructures `self` before the async block, to keep the future small: every PUT's future contains
    /// this one.
    pub fn commit(self) -> impl Future<Output = Result<(), StoreError>> {
        let Self { shard, change, _lock: lock, .. } = self;
        async move {
            let _lock = lock;
            if change.batch.len() > 0 {
                shard.commit(change).await?;
            }
            Ok(())
        }
    }
}
