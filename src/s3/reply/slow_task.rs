//! Work that may take longer than a client's timeout, such as a large copy.
//!
//! As at AWS, the response then begins with status 200 and continues with spaces, which keep the connection
//! alive. The result or an error follows as XML.

use std::cell::Cell;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::{Either, select};

use super::error_body;
use crate::http::{Admission, Exchange, Response};
use crate::runtime::{clock, spawn_with_result};
use crate::s3::access_record::AccessRecord;
use crate::s3::error::S3Error;
use crate::s3::xml;

/// Work that ends within this time is not worth watching its client for.
const WATCH_CLIENT_AFTER: Duration = Duration::from_millis(100);

/// A handle to work that runs in its own task. Dropping it asks the work to stop.
pub struct SlowTask<T> {
    outcome: Pin<Box<dyn Future<Output = Result<T, S3Error>>>>,
}

struct AbandonOnDrop(Rc<Cell<bool>>);

impl Drop for AbandonOnDrop {
    fn drop(&mut self) {
        self.0.set(true);
    }
}

impl<T: 'static> SlowTask<T> {
    /// Spawns `work`. A task is never cancelled, so `work` must watch `is_abandoned`, which is set when the
    /// handle is dropped.
    pub fn start(
        is_abandoned: Rc<Cell<bool>>,
        work: impl Future<Output = Result<T, S3Error>> + 'static,
    ) -> Self {
        let (abandon, outcome) = (AbandonOnDrop(is_abandoned), spawn_with_result(work));
        let outcome = async move {
            let _abandon = abandon;
            outcome.await
        };
        Self { outcome: Box::pin(outcome) }
    }

    /// Waits for the result for at most `limit`. Returns `None` if the work is still running. That happens
    /// early if the client may have left, since only sending it something can tell.
    pub async fn within(&mut self, limit: Duration, admission: &Admission<'_>) -> Option<Result<T, S3Error>> {
        let client_finished = async {
            clock::sleep(WATCH_CLIENT_AFTER).await;
            admission.client_finished().await;
        };
        match select(&mut self.outcome, pin!(clock::timeout(limit, client_finished))).await {
            Either::Left((outcome, _)) => Some(outcome),
            Either::Right(_) => None,
        }
    }

    /// Converts the task's result, when that arrives, into the response's XML.
    pub fn into_document(self, describe: fn(T) -> xml::Writer) -> SlowTask<xml::Writer> {
        SlowTask { outcome: Box::pin(async move { self.outcome.await.map(describe) }) }
    }
}

impl SlowTask<xml::Writer> {
    /// Sends the response's headers, a space after each `interval`, and finally the result or the error.
    pub async fn deliver(
        mut self,
        response: Response,
        interval: Duration,
        resource: &str,
        record: &AccessRecord,
        exchange: &mut Exchange<'_>,
    ) {
        exchange.respond_chunked(response.header("Content-Type", "application/xml"));
        let (mut piece, admission) = (xml::DECLARATION, exchange.admission());
        let outcome = loop {
            if exchange.send_chunk(piece.as_bytes()).await.is_err() {
                return;
            }
            match select(&mut self.outcome, pin!(clock::timeout(interval, admission.client_left()))).await {
                Either::Left((outcome, _)) => break outcome,
                Either::Right((Some(()), _)) => return,
                Either::Right((None, _)) => piece = " ",
            }
        };
        let document = outcome.unwrap_or_else(|error| {
            record.set_error(&error, resource);
            error_body::document(&error, resource, record.id)
        });
        exchange.queue_last_chunk(&document.finish()[xml::DECLARATION.len()..]);
    }
}
