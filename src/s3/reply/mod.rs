//! Sends the result of an operation.

pub mod select_events;
pub mod select_stream;
pub mod send;
pub mod slow;
