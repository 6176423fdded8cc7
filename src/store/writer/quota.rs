//! Enforces a tenant's quota of bytes.
//!
//! A core asks the shards for the tenant's usage about once a second, and adds the uploads that it has
//! accepted since. It does not see other cores' uploads before they are committed, so a tenant can exceed its
//! quota by those.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use foldhash::HashMap;

use crate::catalog::{BucketId, Catalog, TenantId};
use crate::runtime::Semaphore;
use crate::runtime::clock::{self, Instant};
use crate::shard::StoreError;
use crate::store::context::StoreContext;
use crate::store::usage::usage_by_tenant;

const MEASUREMENT_LIFETIME: Duration = Duration::from_secs(1);

/// One core's estimate of a tenant's usage, in bytes.
#[derive(Default)]
struct Estimate {
    measured: Cell<u64>,
    measured_at: Cell<Option<Instant>>,
    /// The uploads that have ended since the measurement began, whether or not they were committed.
    ended: Cell<u64>,
    /// The uploads that are in progress on this core.
    underway: Cell<u64>,
}

pub struct Quotas {
    estimates: RefCell<HashMap<TenantId, Rc<Estimate>>>,
    /// Lets one measurement run at a time, so that uploads that wait for it share its result.
    measuring: Semaphore,
}

impl Quotas {
    pub fn new() -> Self {
        Self { estimates: RefCell::default(), measuring: Semaphore::new(1) }
    }

    /// Begins an empty reservation. Returns `None` if the bucket's owner has no quota.
    pub fn reserve(&self, catalog: &Catalog, bucket: BucketId) -> Option<QuotaReservation> {
        let snapshot = catalog.snapshot();
        let tenant = snapshot.tenant(snapshot.bucket_owner(bucket)?)?;
        let quota = tenant.quota?;
        let estimate = self.estimates.borrow_mut().entry(tenant.id).or_default().clone();
        Some(QuotaReservation { tenant: tenant.id, quota, estimate, bytes: 0 })
    }
}

/// The bytes that one upload has reserved of its tenant's quota.
pub struct QuotaReservation {
    tenant: TenantId,
    quota: u64,
    estimate: Rc<Estimate>,
    bytes: u64,
}

impl Drop for QuotaReservation {
    fn drop(&mut self) {
        self.estimate.underway.update(|bytes| bytes - self.bytes);
        self.estimate.ended.update(|bytes| bytes.saturating_add(self.bytes));
    }
}

impl QuotaReservation {
    /// Grows the reservation to `bytes`, or fails with [`StoreError::QuotaExceeded`].
    pub async fn grow_to(
        &mut self,
        bytes: u64,
        quotas: &Quotas,
        context: &StoreContext,
    ) -> Result<(), StoreError> {
        let (more, estimate) = (bytes.saturating_sub(self.bytes), &self.estimate);
        let fits = || {
            let used = [&estimate.measured, &estimate.ended, &estimate.underway].map(Cell::get);
            let is_fresh = estimate
                .measured_at
                .get()
                .is_some_and(|then| clock::now().since(then) < MEASUREMENT_LIFETIME);
            is_fresh && used.into_iter().fold(more, u64::saturating_add) <= self.quota
        };
        if more > 0 && !fits() {
            let _permit = quotas.measuring.acquire().await;
            // Refuse only after a new measurement, so that a delete frees quota at once.
            if !fits() {
                let ended = estimate.ended.get();
                let usage = usage_by_tenant(context, Some(self.tenant))
                    .await
                    .remove(&self.tenant)
                    .unwrap_or_default();
                estimate.measured.set(usage.bytes());
                estimate.measured_at.set(Some(clock::now()));
                estimate.ended.update(|bytes| bytes - ended);
            }
            if !fits() {
                return Err(StoreError::QuotaExceeded);
            }
        }
        estimate.underway.update(|bytes| bytes + more);
        self.bytes += more;
        Ok(())
    }
}
