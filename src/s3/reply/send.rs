//! Writes an operation's reply or error to the connection, and streams the bytes of a GET.

use std::time::Duration;

use super::error_body;
use super::kinds::Reply;
use crate::http::{Exchange, Request, Response};
use crate::runtime::{boxed, clock};
use crate::s3::access_record::AccessRecord;
use crate::s3::error::S3Error;
use crate::s3::service_state::{FREE_EIGHTHS_FOR_REQUEST, ServiceState};
use crate::shard::StoreError;
use crate::store::{ReadBuffer, Reader};

/// How long a client that accepts no bytes may keep the core's buffers.
const STALL_TIMEOUT: Duration = Duration::from_millis(250);

/// Adds `x-amz-request-id`, and records the response's version id for the audit log.
pub fn add_request_id(response: Response, record: &AccessRecord) -> Response {
    record.set_response(&response);
    response.header("x-amz-request-id", record.id.as_bytes())
}

/// Sends the reply or the error. `finish` adds the headers that every response gets.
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
    // Once the headers have been sent, it is too late for an error response. The body then falls short of its
    // `Content-Length` and the connection closes, which every client notices.
    if !head_is_sent {
        exchange.respond(finish(error_body::response(&error, &resource, record.id)), None);
    }
}

/// Sends the response's headers and then the object's bytes. An error comes with whether the headers have
/// been sent.
async fn stream_object(
    service: &ServiceState,
    response: Response,
    mut reader: Box<Reader>,
    exchange: &mut Exchange<'_>,
) -> Result<(), (S3Error, bool)> {
    let len = reader.remaining();
    // The first buffer is read before the headers are sent, so that a failure there can still become an error
    // response.
    let mut next = reader.next().await.map_err(|fault| (fault.into(), false))?;
    exchange.respond(response, Some(len));
    while let Some(ReadBuffer { buffer, range }) = next {
        match exchange.send(buffer, range, STALL_TIMEOUT).await {
            Ok(0) => {}
            Ok(unsent) => {
                // The client has stalled. Release the download's memory, and read the unsent bytes again
                // later.
                reader.suspend(unsent);
                if exchange.writable().await.is_err() {
                    break;
                }
                let resumed = Box::pin(resume(service, &mut reader, exchange)).await;
                resumed.map_err(|error| (error, true))?;
            }
            // The client has gone.
            Err(_) => break,
        }
        next = reader.next().await.map_err(|fault| (fault.into(), true))?;
    }
    Ok(())
}

/// Gets transfer memory again for a suspended download. It is too late to answer 503, so this waits for the
/// memory, unless the client leaves.
async fn resume(service: &ServiceState, reader: &mut Reader, exchange: &Exchange<'_>) -> Result<(), S3Error> {
    let (deadline, admission) = (clock::now() + exchange.idle_timeout(), exchange.admission());
    while clock::now() < deadline {
        service.free_transfer_memory(FREE_EIGHTHS_FOR_REQUEST).await;
        if reader.resume() {
            return Ok(());
        }
        if clock::timeout(STALL_TIMEOUT, admission.client_left()).await.is_some() {
            break;
        }
    }
    Err(StoreError::Busy.into())
}
