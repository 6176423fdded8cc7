//! The rules of Object Lock. Only a key's chain asks them, and every change to a version goes through it.

use serde::{Deserialize, Serialize};

use crate::catalog::{Catalog, LockMode, Retention};
use crate::store::StoreError;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct VersionLock {
    pub retention: Option<Retention>,
    /// `None` if it was never set.
    pub legal_hold: Option<bool>,
}

impl VersionLock {
    pub fn legal_hold_status(on: bool) -> &'static str {
        if on { "ON" } else { "OFF" }
    }

    pub(in crate::store) fn check_removal(
        self,
        bypass_governance: bool,
        catalog: &Catalog,
    ) -> Result<(), StoreError> {
        if self.legal_hold == Some(true) {
            return Err(StoreError::LegalHold);
        }
        self.check_retention_change(None, bypass_governance, catalog)
    }

    pub(in crate::store) fn check_retention_change(
        self,
        new: Option<Retention>,
        bypass_governance: bool,
        catalog: &Catalog,
    ) -> Result<(), StoreError> {
        let Some(old) = self.retention.filter(|old| old.until > catalog.trusted_now()) else { return Ok(()) };
        let extends = new.is_some_and(|new| new.mode == old.mode && new.until >= old.until);
        if extends || (bypass_governance && old.mode == LockMode::Governance) {
            return Ok(());
        }
        Err(StoreError::Retained(old.mode))
    }
}
