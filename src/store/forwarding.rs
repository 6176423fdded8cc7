//! Shorthands for methods of the store's parts.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::reports::LossCursor;
use super::store::Store;
use crate::array::DriveId;
use crate::catalog::{BucketId, PlacementPolicyText, RemoteId};
use crate::cipher::{DataKey, WrappingKey};
use crate::device::Fault;
use crate::index::IndexStats;
use crate::placement::PlacementPolicy;
use crate::remote::{ArchiveState, RestoreTier};
use crate::runtime::Permit;
use crate::schema::{Attributes, DataId, Head, JobKind, ObjectName, PoolCopy, RemoteFailure};
use crate::shard::StoreError;
use crate::shard::job_state::{HealthCounts, JobProgress};
use crate::shard::maintenance::{LostObject, PlacementReport, RuleForecast};
use crate::shard::objects::VersionRef;
use crate::shard::outbox::Backlog;

impl Store {
    pub fn is_short_of_memory(&self, eighths: usize) -> bool {
        self.transfer_memory().is_short(eighths)
    }

    pub fn borrow_transfer_memory(&self, bytes: usize, eighths: usize) -> Option<Vec<Permit>> {
        self.transfer_memory().borrow(bytes, eighths)
    }

    pub fn placement_policy(&self) -> Result<Rc<PlacementPolicy>, Fault> {
        self.planner().policy()
    }

    pub fn pool_key(&self, copy: DataId) -> String {
        self.cloud_pools().key(copy)
    }

    pub fn needed_pool_copy(&self, head: &Head) -> impl Future<Output = Result<Option<PoolCopy>, Fault>> {
        self.cloud_pools().needed_copy(head)
    }

    pub fn readiness(&self, copy: PoolCopy) -> impl Future<Output = Result<ArchiveState, Fault>> {
        self.cloud_pools().archive_state(copy)
    }

    pub fn restore(
        &self,
        name: &ObjectName,
        head: &Head,
        copy: PoolCopy,
        how: (u32, RestoreTier),
    ) -> impl Future<Output = Result<ArchiveState, StoreError>> {
        self.cloud_pools().restore(name, head, copy, how)
    }

    pub fn pool_fault(
        &self,
        name: ObjectName,
        copy: PoolCopy,
    ) -> impl Future<Output = Result<Option<String>, Fault>> {
        self.outboxes().pool_fault(name, copy)
    }

    pub fn backlog(&self, remote: RemoteId) -> impl Future<Output = Backlog> {
        self.outboxes().backlog(remote)
    }

    pub fn retry_now(&self, remote: RemoteId) -> impl Future<Output = ()> {
        self.outboxes().retry_now(remote)
    }

    pub fn failures(
        &self,
        remote: RemoteId,
        limit: usize,
    ) -> impl Future<Output = Result<Vec<RemoteFailure>, Fault>> {
        self.outboxes().failures(remote, limit)
    }

    pub fn retry_failures(&self, remote: RemoteId) -> impl Future<Output = Result<u64, StoreError>> {
        self.outboxes().retry_failures(remote)
    }

    pub fn backfill(&self, bucket: BucketId) -> impl Future<Output = Result<u64, StoreError>> {
        self.outboxes().backfill(bucket)
    }

    pub fn dry_run(
        &self,
        policy: &PlacementPolicyText,
    ) -> impl Future<Output = Result<Vec<RuleForecast>, Fault>> {
        self.reports().dry_run(policy)
    }

    pub fn lost_objects(
        &self,
        from: LossCursor,
    ) -> impl Future<Output = Result<(Vec<LostObject>, Option<LossCursor>), Fault>> {
        self.reports().lost_objects(from)
    }

    pub fn placement_report(
        &self,
        target: VersionRef,
    ) -> impl Future<Output = Result<PlacementReport, StoreError>> {
        self.reports().placement_report(target)
    }

    pub fn bytes_by_drive(&self) -> impl Future<Output = BTreeMap<DriveId, u64>> {
        self.reports().bytes_by_drive()
    }

    pub fn health_counts(&self) -> impl Future<Output = HealthCounts> {
        self.reports().health_counts()
    }

    pub fn index_stats(&self) -> impl Future<Output = Vec<IndexStats>> {
        self.reports().index_stats()
    }

    pub fn progress(&self, job: JobKind) -> impl Future<Output = Vec<JobProgress>> {
        self.reports().progress(job)
    }

    pub fn transfer_blocks(&self) -> (usize, usize) {
        (self.transfer_memory().used_blocks(), self.transfer_memory().total_blocks())
    }
}

impl Attributes {
    pub fn unwrap_customer_key(&self, customer: Option<&WrappingKey>) -> Result<Option<DataKey>, StoreError> {
        super::encryption::unwrap_customer_key(self, customer)
    }
}
