//! Bucket and group policies, compiled once from their JSON.
//!
//! A policy that exists can be evaluated in full: whatever we don't understand refuses the whole of it.

mod action;
mod action_set;
mod arn;
mod attachment;
mod condition;
mod condition_key;
mod document;
mod json;
mod pattern;
mod principal;
mod public_access;
mod request;
mod statement;
#[cfg(test)]
mod tests;

pub use action::Action;
pub use attachment::AttachedTo;
pub use condition_key::{ConditionKey, ConditionValues};
pub use document::AccessPolicy;
pub use request::{AccessRequest, Decision, Requester, StepBudget};
