//! Keeps the usage of each tenant that has a quota in one number, which all cores share.
//!
//! Each shard adds what it stores, and each upload what it is about to store. So a core can check a quota
//! exactly, without a message to any other.

use std::cell::RefCell;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use crate::catalog::{BucketId, TenantId};
use crate::index::Counters;
use crate::schema::BucketCounter;

/// The bytes that count against one tenant's quota.
#[derive(Default)]
pub struct QuotaAccount {
    bytes: AtomicU64,
    /// Whether every shard has added what it stores.
    pub is_complete: AtomicBool,
}

impl QuotaAccount {
    /// Adds `bytes`, unless that would exceed `quota`. Returns whether it has.
    pub fn try_add(&self, bytes: u64, quota: u64) -> bool {
        let add = |used: u64| used.checked_add(bytes).filter(|&sum| sum <= quota);
        self.bytes.fetch_update(SeqCst, SeqCst, add).is_ok()
    }

    /// Replaces one share of the sum.
    pub fn replace(&self, old: u64, new: u64) {
        if old != new {
            self.bytes.fetch_add(new.wrapping_sub(old), SeqCst);
        }
    }
}

/// The accounts of the whole node. A core or a shard looks each up only once, since that takes a lock.
#[derive(Clone, Default)]
pub struct QuotaAccounts(Arc<Mutex<HashMap<TenantId, Arc<QuotaAccount>>>>);

impl QuotaAccounts {
    pub fn of(&self, tenant: TenantId) -> Arc<QuotaAccount> {
        self.0.lock().expect("nothing panics under this lock").entry(tenant).or_default().clone()
    }
}

/// One shard's shares of the accounts. An account is kept only from a tenant's first upload under a quota, so
/// that the writes of other tenants touch no shared memory.
#[derive(Default)]
pub(super) struct QuotaShares {
    tenants: RefCell<HashMap<TenantId, Arc<QuotaAccount>>>,
    /// What each bucket has added, and to which account. The entry outlasts a bucket that is deleted before
    /// its uploads are.
    buckets: RefCell<HashMap<BucketId, (Arc<QuotaAccount>, u64)>>,
}

impl QuotaShares {
    /// Makes [`Self::update`] count the tenant's buckets.
    pub fn track(&self, tenant: TenantId, account: Arc<QuotaAccount>) {
        self.tenants.borrow_mut().insert(tenant, account);
    }

    /// Brings the bucket's share up to date with the shard's `counters`.
    pub fn update(&self, bucket: BucketId, counters: &Counters, owner: impl FnOnce() -> Option<TenantId>) {
        let (tenants, mut buckets) = (self.tenants.borrow(), self.buckets.borrow_mut());
        if tenants.is_empty() {
            return;
        }
        let new_share = || Some((tenants.get(&owner()?)?.clone(), 0));
        if let Some((account, old)) = buckets.remove(&bucket).or_else(new_share) {
            let counted = [BucketCounter::ObjectBytes, BucketCounter::PartBytes];
            let new = counted.iter().map(|counter| counters.get(counter.id(bucket)).max(0) as u64).sum();
            account.replace(old, new);
            buckets.extend((new > 0).then_some((bucket, (account, new))));
        }
    }
}
