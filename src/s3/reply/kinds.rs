//! The kinds of reply that an operation can return.

use std::time::Duration;

use super::select_stream::SelectStream;
use super::slow_task::SlowTask;
use crate::http::Response;
use crate::s3::xml;
use crate::store::Reader;

/// The successful result of an operation, not yet sent.
pub enum Reply {
    /// A response whose body, if it has one, is in memory.
    Buffered(Response),
    /// The response to a HEAD, and the `Content-Length` that a GET would have.
    Headers(Response, u64),
    /// The headers of a GET's response, and the reader for its body.
    Object(Response, Box<Reader>),
    /// The headers of a response whose work is still running, and the interval between its keep-alive spaces.
    Slow(Response, SlowTask<xml::Writer>, Duration),
    /// A running Select query.
    Select(Box<SelectStream>),
}

impl From<Response> for Reply {
    fn from(response: Response) -> Self {
        Self::Buffered(response)
    }
}
