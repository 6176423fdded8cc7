//! A request's host, path and query.

pub mod domains;
pub mod escape;
pub mod parameters;
pub mod target;
