//! Enforces a tenant's quota of bytes.
//!
//! An upload adds its bytes to the tenant's account before it takes them, and removes them once it has ended.
//! By then its shard has added whatever was stored.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use foldhash::HashMap;

use crate::catalog::{BucketId, TenantId};
use crate::runtime::Semaphore;
use crate::shard::objects::TrackQuota;
use crate::shard::{QuotaAccount, QuotaAccounts, StoreError};
use crate::store::context::StoreContext;

/// One core's handle to an account.
struct LocalAccount {
    shared: Arc<QuotaAccount>,
    /// Lets one of the first uploads complete the account, while the others wait.
    completing: Semaphore,
}

pub struct Quotas {
    all: QuotaAccounts,
    local: RefCell<HashMap<TenantId, Rc<LocalAccount>>>,
}

impl Quotas {
    pub fn new(all: QuotaAccounts) -> Self {
        Self { all, local: RefCell::default() }
    }

    /// Begins an empty reservation. Returns `None` if the bucket's owner has no quota.
    pub async fn reserve(&self, context: &StoreContext, bucket: BucketId) -> Option<QuotaReservation> {
        let owner = context.catalog.snapshot().bucket_owner(bucket)?;
        let quota = context.catalog.snapshot().tenant(owner)?.quota?;
        let open = || Rc::new(LocalAccount { shared: self.all.of(owner), completing: Semaphore::new(1) });
        let account = self.local.borrow_mut().entry(owner).or_insert_with(open).clone();
        if !account.shared.is_complete.load(SeqCst) {
            Box::pin(complete(&account, owner, context)).await;
        }
        Some(QuotaReservation { quota, account, bytes: 0 })
    }
}

async fn complete(account: &LocalAccount, tenant: TenantId, context: &StoreContext) {
    let _permit = account.completing.acquire().await;
    if !account.shared.is_complete.load(SeqCst) {
        context.router.call_all(|| TrackQuota(tenant)).await;
        account.shared.is_complete.store(true, SeqCst);
    }
}

/// The bytes that one upload has reserved of its tenant's quota.
pub struct QuotaReservation {
    quota: u64,
    account: Rc<LocalAccount>,
    bytes: u64,
}

impl Drop for QuotaReservation {
    fn drop(&mut self) {
        self.account.shared.replace(self.bytes, 0);
    }
}

impl QuotaReservation {
    /// Grows the reservation to `bytes`, or fails with [`StoreError::QuotaExceeded`].
    pub fn grow_to(&mut self, bytes: u64) -> Result<(), StoreError> {
        let more = bytes.saturating_sub(self.bytes);
        if more > 0 && !self.account.shared.try_add(more, self.quota) {
            return Err(StoreError::QuotaExceeded);
        }
        self.bytes += more;
        Ok(())
    }
}
