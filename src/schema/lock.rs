//! The rules of Object Lock. Only a key's chain asks them, and every change to a version goes through it.

use serde::{Deserialize, Serialize};

use crate::catalog::Retention;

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
}
