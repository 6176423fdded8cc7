//! The error of starting, stopping or administering a node.

use std::fmt::Display;

/// What happened, to what, and what to do about it, for the operator to read.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

pub trait Context<T> {
    fn context(self, what: impl Display) -> Result<T, Error>;
}

impl<T, Cause: Display> Context<T> for Result<T, Cause> {
    fn context(self, what: impl Display) -> Result<T, Error> {
        self.map_err(|cause| Error(format!("{what}: {cause}")))
    }
}
