//! One line of the doctor's report.

use serde::Serialize;

/// What was examined, how it is, and what to do about it. `doctor --json` prints these fields by name.
#[derive(Debug, Serialize)]
pub struct Observation {
    pub topic: String,
    pub state: String,
    /// What the operator should do. `None` if nothing is wrong.
    pub fix: Option<String>,
}

impl Observation {
    pub(super) fn new(topic: impl Into<String>, state: impl Into<String>) -> Self {
        Self { topic: topic.into(), state: state.into(), fix: None }
    }

    pub(super) fn fix_if(self, is_missing: bool, fix: impl Into<String>) -> Self {
        Self { fix: is_missing.then(|| fix.into()), ..self }
    }
}
