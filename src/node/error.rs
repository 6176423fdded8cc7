//! The error of starting, stopping or administering a node.

use std::fmt::Display;

/// A message for the operator. It says what happened, to what, and what to do about it.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

/// Turns any error into an [`Error`] of the form `WHAT: CAUSE`.
pub trait Context<T> {
    fn context(self, what: impl Display) -> Result<T, Error>;
}

impl<T, Cause: Display> Context<T> for Result<T, Cause> {
    fn context(self, what: impl Display) -> Result<T, Error> {
        self.map_err(|cause| Error(format!("{what}: {cause}")))
    }
}
