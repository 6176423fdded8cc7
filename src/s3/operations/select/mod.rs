//! SelectObjectContent: an SQL query over one object.
//!
//! `request` parses the XML, and `operation` authorizes and starts the query. The SQL engine is
//! `crate::select`, and `reply::SelectStream` feeds it and sends its results.

mod operation;
mod request;

pub use operation::select_object_content;
