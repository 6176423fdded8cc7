//! Sends what an operation came to: a response, an object's bytes or an error.

use std::time::Duration;

use super::error_body;
use super::kinds::Reply;
use crate::http::{Exchange, Request, Response};
use crate::runtime::{boxed, clock};
use crate::s3::access_record::AccessRecord;
use crate::s3::error::S3Error;
use crate::s3::service_state::{FREE_EIGHTHS_FOR_REQUEST, ServiceState};
use crate::store::{ReadBuffer, Reader, StoreError};

/// How long a client that takes no bytes may keep the core's buffers.
const STALL_TIMEOUT: Duration = Duration::from_millis(250);

pub fn add_request_id(response: Response, record: &AccessRecord) -> Response {
    record.set_response(&response);
    response.header("x-amz-request-id", record.id.as_bytes())
}

pub async fn deliver(
    service: &ServiceState,
    result: Result<Reply, S3Error>,
    record: &AccessRecord,
    request: &Request,
    exchange: &mut Exchange<'_>,
    finish: impl Fn(Response) -> Response,
) {
    let resource = || percent_encoding::percent_decode_str(request.target().0).decode_utf8_lossy();
    let (error, head_is_sent) = match result {
        Ok(Reply::Buffered(response)) => return exchange.respond(finish(response), None),
        Ok(Reply::Headers(response, len)) => return exchange.respond(finish(response), Some(len)),
        Ok(Reply::Object(response, reader)) => {
            match boxed(|| stream_object(service, finish(response), reader, exchange)).await {
                Ok(()) => return,
                Err(failure) => failure,
            }
        }
        Ok(Reply::Slow(response, slow, interval)) => {
            return Box::pin(slow.deliver(finish(response), interval, &resource(), record, exchange)).await;
        }
        Ok(Reply::Select(running)) => {
            return Box::pin(running.deliver(finish(Response::ok()), &resource(), record, exchange)).await;
        }
        Err(error) => (error, false),
    };
    let resource = resource();
    record.set_error(&error, &resource);
    // Otherwise the body falls short of its length and the connection closes, which every client notices.
    if !head_is_sent {
        exchange.respond(finish(error_body::response(&error, &resource, record.id)), None);
    }
}

/// An error comes with whether the head has been sent.
async fn stream_object(
    service: &ServiceState,
    response: Response,
    mut reader: Box<Reader>,
    exchange: &mut Exchange<'_>,
) -> Result<(), (S3Error, bool)> {
    let len = reader.remaining();
    let mut next = reader.next().await.map_err(|fault| (fault.into(), false))?;
    exchange.respond(response, Some(len));
    while let Some(ReadBuffer { buffer, range }) = next {
        match exchange.send(buffer, range, STALL_TIMEOUT).await {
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
async fn resume(service: &ServiceState, reader: &mut Reader, timeout: Duration) -> Result<(), S3Error> {
    let deadline = clock::now() + timeout;
    while clock::now() < deadline {
        service.free_transfer_memory(FREE_EIGHTHS_FOR_REQUEST).await;
        if reader.resume() {
            return Ok(());
        }
        clock::sleep(STALL_TIMEOUT).await;
    }
    Err(StoreError::Busy.into())
}
