//! What a request's host, path and query name.
//!
//! - `target`: the decoded bucket, key and query parameters.
//! - `domains`: finds the bucket in the `Host` of a virtual-hosted-style request.
//! - `parameters`: which query parameters choose an operation, and which can be ignored.
//! - `escape`: percent-encoding.

mod domains;
pub mod escape;
pub mod parameters;
mod target;

pub use domains::Domains;
pub use target::{MAX_KEY_BYTES, Query, Target, check_key, stands_for_header, truncated_for_echo};
