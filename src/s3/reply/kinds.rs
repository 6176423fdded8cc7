//! The kinds of reply that an operation can return.

use std::time::Duration;

use super::select_stream::SelectStream;
use super::slow_task::SlowTask;
use crate::http::Response;
use crate::s3::xml;
use crate::store::Reader;

pub enum Reply {
    Buffered(Response),
    /// The answer to a HEAD, with the length that a GET would have.
    Headers(Response, u64),
    Object(Response, Box<Reader>),
    /// With how often to show the client that the work goes on.
    Slow(Response, SlowTask<xml::Writer>, Duration),
    Select(Box<SelectStream>),
}

impl From<Response> for Reply {
    fn from(response: Response) -> Self {
        Self::Buffered(response)
    }
}
