//! Sends what an operation came to: a response, an object's bytes or an error.

use std::time::Duration;

use super::select_stream::Running;
use super::slow::Slow;
use crate::http::{Exchange, Request, Response};
use crate::runtime::{boxed, clock};
use crate::s3::access_record::Trail;
use crate::s3::error::S3Error;
use crate::s3::{Service, USUAL_ROOM, xml};
use crate::store::{ReadBuffer, Reader, StoreError};

/// How long a client that takes no bytes may keep the core's buffers.
const PATIENCE: Duration = Duration::from_millis(250);

pub enum Reply {
    Whole(Response),
    /// The answer to a HEAD, with the length that a GET would have.
    Headers(Response, u64),
    Object(Response, Box<Reader>),
    /// With how often to show the client that the work goes on.
    Slow(Response, Slow<xml::Writer>, Duration),
    Events(Box<Running>),
}

impl From<Response> for Reply {
    fn from(response: Response) -> Self {
        Self::Whole(response)
    }
}

pub fn stamp(response: Response, trail: &Trail) -> Response {
    trail.note_response(&response);
    response.header("x-amz-request-id", trail.id.0)
}

pub async fn deliver(
    service: &Service,
    answered: Result<Reply, S3Error>,
    trail: &Trail,
    request: &Request,
    exchange: &mut Exchange<'_>,
    finish: impl Fn(Response) -> Response,
) {
    let resource = || percent_encoding::percent_decode_str(request.target().0).decode_utf8_lossy();
    let (error, head_is_sent) = match answered {
        Ok(Reply::Whole(response)) => return exchange.respond(finish(response), None),
        Ok(Reply::Headers(response, len)) => return exchange.respond(finish(response), Some(len)),
        Ok(Reply::Object(response, reader)) => {
            match boxed(|| stream(service, finish(response), reader, exchange)).await {
                Ok(()) => return,
                Err(failure) => failure,
            }
        }
        Ok(Reply::Slow(response, slow, interval)) => {
            return Box::pin(slow.deliver(finish(response), interval, &resource(), trail, exchange)).await;
        }
        Ok(Reply::Events(running)) => {
            return Box::pin(running.deliver(finish(Response::ok()), &resource(), trail, exchange)).await;
        }
        Err(error) => (error, false),
    };
    let resource = resource();
    trail.note_error(&error, &resource);
    // Otherwise the body falls short of its length and the connection closes, which every client notices.
    if !head_is_sent {
        exchange.respond(finish(error.into_response(&resource, trail.id)), None);
    }
}

/// An error comes with whether the head has been sent.
async fn stream(
    service: &Service,
    response: Response,
    mut reader: Box<Reader>,
    exchange: &mut Exchange<'_>,
) -> Result<(), (S3Error, bool)> {
    let len = reader.remaining();
    let mut next = reader.next().await.map_err(|fault| (fault.into(), false))?;
    exchange.respond(response, Some(len));
    while let Some(ReadBuffer { buffer, range }) = next {
        match exchange.send(buffer, range, PATIENCE).await {
            Ok(0) => {}
            Ok(unsent) => {
                reader.suspend(unsent);
                if exchange.writable().await.is_err() {
                    break;
                }
                let resumed = Box::pin(resume(service, &mut reader, exchange.idle_timeout())).await;
                resumed.map_err(|error| (error, true))?;
            }
            // The client has gone.
            Err(_) => break,
        }
        next = reader.next().await.map_err(|fault| (fault.into(), true))?;
    }
    Ok(())
}

/// It is too late for a 503, so the download waits for memory.
async fn resume(service: &Service, reader: &mut Reader, patience: Duration) -> Result<(), S3Error> {
    let deadline = clock::now() + patience;
    while clock::now() < deadline {
        service.make_room(USUAL_ROOM).await;
        if reader.resume() {
            return Ok(());
        }
        clock::sleep(PATIENCE).await;
    }
    Err(StoreError::Busy.into())
}
