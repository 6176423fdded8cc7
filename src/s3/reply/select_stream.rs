//! Serves a running Select query from the connection's core. The query runs on a worker thread, and asks the
//! core for the object's bytes and for memory. The core sends the query's records to the client as events.

use std::ops::Range;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::{Either, select};

use super::select_events;
use crate::http::{Admission, Exchange, Response};
use crate::runtime::Permit;
use crate::runtime::clock::{self, Instant};
use crate::s3::access_record::AccessRecord;
use crate::s3::error::{Code, S3Error};
use crate::select::{Request, Worker, WorkerMessage};
use crate::store::{ReadBuffer, Reader, Store};

/// The client gets an event at least this often.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(500);
/// A query that sends records more often than this needn't watch its client: a send fails once that has left.
const WATCH_CLIENT_AFTER: Duration = Duration::from_millis(50);
/// How long a slow query or client may keep the read-ahead buffers before they are released.
const STALL_TIMEOUT: Duration = Duration::from_millis(250);
/// A running query gets more memory only if this many eighths of the core's transfer memory stay free.
const FREE_EIGHTHS_AFTER_GROWTH: usize = 1;

/// What to send to the client next.
enum Step {
    Records(Vec<u8>),
    Heartbeat,
    End(Result<(), S3Error>),
}

/// A running query, with the reader and the memory that serve it.
pub struct SelectStream {
    worker: Worker,
    store: Rc<Store>,
    reader: Reader,
    /// The bytes that `reader` would return next. A request for any other range needs a seek.
    next_range: Range<u64>,
    memory: Vec<Permit>,
    /// What [`Self::begin`] found, kept until the response's headers have been sent.
    first_step: Step,
    wants_progress: bool,
    /// The bytes of records so far.
    returned: u64,
    next_heartbeat: Instant,
    /// Whether the client has closed at least its sending side. Only an event can tell if it has left.
    has_client_finished: bool,
}

impl SelectStream {
    /// Starts the worker thread for a query over an object of `size` bytes.
    pub fn start(
        store: &Rc<Store>,
        request: Request,
        wants_progress: bool,
        size: u64,
        reader: Reader,
        memory: Vec<Permit>,
    ) -> Result<Self, S3Error> {
        let worker = Worker::start(request, size).map_err(|error| {
            Code::SlowDown.because(format!("No thread can be started for the query: {error}."))
        })?;
        let (store, next_heartbeat) = (store.clone(), clock::now() + HEARTBEAT_INTERVAL);
        Ok(Self {
            worker,
            store,
            reader,
            next_range: 0..0,
            memory,
            first_step: Step::Heartbeat,
            wants_progress,
            returned: 0,
            next_heartbeat,
            has_client_finished: false,
        })
    }

    /// Runs the query until its first records or its first heartbeat. An error in that time is returned, so
    /// that it becomes an ordinary error response and not an event after a 200.
    pub async fn begin(&mut self, admission: &Admission<'_>) -> Result<(), S3Error> {
        self.first_step = match self.advance(admission).await {
            Step::End(Err(error)) => return Err(error),
            step => step,
        };
        Ok(())
    }

    /// Serves the worker's requests for bytes and memory, until there is something to send to the client.
    async fn advance(&mut self, admission: &Admission<'_>) -> Step {
        let has_client_finished = self.has_client_finished;
        let mut client_changed = pin!(async {
            clock::sleep(WATCH_CLIENT_AFTER).await;
            if has_client_finished {
                admission.client_left().await
            } else {
                admission.client_finished().await
            }
        });
        loop {
            let wait = self.next_heartbeat.since(clock::now());
            if wait.is_zero() {
                self.next_heartbeat = clock::now() + HEARTBEAT_INTERVAL;
                return Step::Heartbeat;
            }
            let pause = clock::timeout(wait.min(STALL_TIMEOUT), &mut client_changed);
            let message = match select(pin!(self.worker.next_message()), pin!(pause)).await {
                Either::Left((message, _)) => Some(message),
                Either::Right((Some(()), _)) => {
                    self.has_client_finished = true;
                    return Step::Heartbeat;
                }
                Either::Right(_) if wait < STALL_TIMEOUT => continue,
                Either::Right(_) => None,
            };
            let result = match message {
                None => {
                    self.reader.release_buffers(0);
                    continue;
                }
                Some(WorkerMessage::Finished(ended)) => return Step::End(ended.map_err(S3Error::from)),
                Some(WorkerMessage::SendRecords(records)) => return Step::Records(records),
                Some(WorkerMessage::Read(range, buffer)) => self.read(range, buffer).await,
                Some(WorkerMessage::ReserveMemory(bytes)) => self.reserve_memory(bytes).map(|()| Vec::new()),
            };
            match result {
                Ok(reply) => self.worker.reply(reply),
                Err(error) => {
                    self.worker.stop().await;
                    return Step::End(Err(error));
                }
            }
        }
    }

    async fn read(&mut self, range: Range<u64>, mut into: Vec<u8>) -> Result<Vec<u8>, S3Error> {
        if range != self.next_range {
            self.reader.seek(range.clone());
        }
        let ReadBuffer { buffer, range: piece } = self.reader.next().await?.expect("the range is not empty");
        self.next_range = range.start + piece.len() as u64..range.end;
        into.extend_from_slice(&buffer[piece]);
        Ok(into)
    }

    fn reserve_memory(&mut self, bytes: usize) -> Result<(), S3Error> {
        let more = self.store.transfer_memory().borrow(bytes, FREE_EIGHTHS_AFTER_GROWTH).ok_or_else(|| {
            Code::SlowDown.because(format!(
                "The query needs {} MiB more memory than it has, which is not free. A core's transfers and queries share \
                 a quarter of its part of the node's --memory. Read fewer columns, try later, or raise that.",
                bytes.div_ceil(1 << 20)
            ))
        })?;
        self.memory.extend(more);
        Ok(())
    }

    fn heartbeat_event(&self) -> Vec<u8> {
        if self.wants_progress {
            select_events::byte_counts("Progress", self.worker.stats(), self.returned)
        } else {
            select_events::without_payload("Cont")
        }
    }

    /// Sends one event, and releases the read-ahead buffers if the client stalls. Returns whether the client
    /// is still connected.
    async fn send(&mut self, exchange: &mut Exchange<'_>, event: &[u8]) -> bool {
        match select(pin!(exchange.send_chunk(event)), pin!(clock::sleep(STALL_TIMEOUT))).await {
            Either::Left((sent, _)) => sent.is_ok(),
            Either::Right((_, sending)) => {
                self.reader.release_buffers(0);
                sending.await.is_ok()
            }
        }
    }

    /// Sends the response's headers, and then events until the query ends or the client leaves.
    pub async fn deliver(
        mut self,
        response: Response,
        resource: &str,
        record: &AccessRecord,
        exchange: &mut Exchange<'_>,
    ) {
        exchange.respond_chunked(response.header("Content-Type", "application/octet-stream"));
        let mut step = std::mem::replace(&mut self.first_step, Step::Heartbeat);
        let ended = loop {
            let (event, needs_reply) = match step {
                Step::End(ended) => break ended,
                Step::Heartbeat => (self.heartbeat_event(), false),
                Step::Records(records) => {
                    self.returned += records.len() as u64;
                    (select_events::records(&records), true)
                }
            };
            if !self.send(exchange, &event).await {
                return self.worker.stop().await;
            } else if needs_reply {
                self.worker.reply(Vec::new());
            }
            step = self.advance(&exchange.admission()).await;
        };
        exchange.queue_last_chunk(&match ended {
            Ok(()) => {
                let progress = if self.wants_progress { self.heartbeat_event() } else { Vec::new() };
                [
                    progress,
                    select_events::byte_counts("Stats", self.worker.stats(), self.returned),
                    select_events::without_payload("End"),
                ]
                .concat()
            }
            Err(error) => {
                record.set_error(&error, resource);
                select_events::error(&error)
            }
        });
    }
}
