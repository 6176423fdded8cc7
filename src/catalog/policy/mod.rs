//! Access policies in the language of AWS IAM: bucket policies, and group policies (IAM's identity-based
//! policies).
//!
//! A policy is compiled once from its JSON into an [`AccessPolicy`], which then gives a [`Decision`] for each
//! [`AccessRequest`]. If any part of a policy is not understood, the whole policy is refused, so evaluation
//! never has to skip anything.
//!
//! - `document`, `statement`: a policy and its statements. `public_access` says whether a statement is
//!   public.
//! - `principal`, `action_set`, `arn`, `condition`: a statement's `Principal`, `Action`, `Resource` and
//!   `Condition`.
//! - `pattern`: wildcards and policy variables.
//! - `request`, `action`, `condition_key`: what a policy is evaluated against.
//! - `attachment`: how bucket and group policies differ. `json`: the strict JSON reader.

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
