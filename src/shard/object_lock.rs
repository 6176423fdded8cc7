//! The rules of S3 Object Lock: when a version may be removed, and how its retention may change.

use super::error::StoreError;
use crate::catalog::{Catalog, LockMode, Retention};
use crate::schema::VersionLock;

/// Fails if a legal hold or a retention period protects the version from being removed.
pub fn check_removal(
    lock: VersionLock,
    bypass_governance: bool,
    catalog: &Catalog,
) -> Result<(), StoreError> {
    if lock.legal_hold == Some(true) {
        return Err(StoreError::LegalHold);
    }
    check_retention_change(lock, None, bypass_governance, catalog)
}

/// Fails unless the version's retention may be replaced by `new`. A retention that has not expired may only
/// be extended in the same mode, unless its mode is governance and the request bypasses that.
pub fn check_retention_change(
    lock: VersionLock,
    new: Option<Retention>,
    bypass_governance: bool,
    catalog: &Catalog,
) -> Result<(), StoreError> {
    let Some(old) = lock.retention.filter(|old| old.until > catalog.trusted_now()) else { return Ok(()) };
    let extends = new.is_some_and(|new| new.mode == old.mode && new.until >= old.until);
    if extends || (bypass_governance && old.mode == LockMode::Governance) {
        return Ok(());
    }
    Err(StoreError::Retained(old.mode))
}
