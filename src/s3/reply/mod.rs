//! Sends the result of an operation to the client.
//!
//! An operation returns a [`Reply`] (`kinds`) or an error, and [`deliver`] (`send`) writes it to the
//! connection.
//!
//! - `error_body` turns an error into a response.
//! - `slow_task` keeps the connection alive during a long copy.
//! - `select_stream` serves a running Select query, and sends its results as `select_events`.

pub mod error_body;
mod kinds;
mod select_events;
mod select_stream;
mod send;
mod slow_task;

pub use kinds::Reply;
pub use select_stream::SelectStream;
pub use send::{add_request_id, deliver};
pub use slow_task::SlowTask;
