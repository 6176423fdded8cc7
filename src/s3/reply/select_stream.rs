//! Serves a running query from its core: the object's bytes and memory go in, and events come out.

use std::ops::Range;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::{Either, select};

use super::select_events;
use crate::http::{Exchange, Response};
use crate::runtime::Permit;
use crate::runtime::clock::{self, Instant};
use crate::s3::AMPLE_ROOM;
use crate::s3::access_record::Trail;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::operations::select::request::Asked;
use crate::select::{BASE_MEMORY, Worker, WorkerMessage};
use crate::store::{ReadBuffer, Reader, Store};

/// A client hears something this often. That is also how the node finds that it has left.
const PULSE: Duration = Duration::from_millis(500);
/// How long a slow query or client may keep the buffers that have been read ahead.
const PATIENCE: Duration = Duration::from_millis(250);
const ADMISSION_POLL: Duration = Duration::from_millis(5);
/// In eighths of the memory for transfers: what must be left when a query begins, and when one grows.
const LEFT_AT_START: usize = 4;
const LEFT_AT_LEAST: usize = 1;

/// Waits in line for the memory that every query needs.
pub async fn admit(call: &Call<'_, '_>) -> Result<Vec<Permit>, S3Error> {
    let deadline = clock::now() + call.idle_timeout / 2;
    let _turn = call.service.query_line.acquire().await;
    loop {
        call.service.make_room(AMPLE_ROOM).await;
        match call.store().borrow_transfer_memory(BASE_MEMORY, LEFT_AT_START) {
            Some(memory) => return Ok(memory),
            None if clock::now() >= deadline => {
                return Err(Code::SlowDown.because("Too many queries are running."));
            }
            None => clock::sleep(ADMISSION_POLL).await,
        }
    }
}

/// What the client has yet to hear.
enum News {
    Records(Vec<u8>),
    Nothing,
    End(Result<(), S3Error>),
}

pub struct Running {
    worker: Worker,
    store: Rc<Store>,
    reader: Reader,
    /// What the reader would give next.
    ahead: Range<u64>,
    memory: Vec<Permit>,
    first: News,
    wants_progress: bool,
    returned: u64,
    pulse_at: Instant,
}

impl Running {
    pub fn start(
        call: &Call<'_, '_>,
        asked: Asked,
        size: u64,
        reader: Reader,
        memory: Vec<Permit>,
    ) -> Result<Self, S3Error> {
        let wants_progress = asked.wants_progress;
        let worker = Worker::start(asked.for_size(size), size).map_err(|error| {
            Code::SlowDown.because(format!("No thread can be started for the query: {error}."))
        })?;
        let (store, pulse_at) = (call.store().clone(), clock::now() + PULSE);
        Ok(Self {
            worker,
            store,
            reader,
            ahead: 0..0,
            memory,
            first: News::Nothing,
            wants_progress,
            returned: 0,
            pulse_at,
        })
    }

    /// An error that comes before any records, and soon, is the response's status.
    pub async fn begin(&mut self) -> Result<(), S3Error> {
        self.first = match self.advance().await {
            News::End(Err(error)) => return Err(error),
            news => news,
        };
        Ok(())
    }

    async fn advance(&mut self) -> News {
        loop {
            let wait = self.pulse_at.since(clock::now());
            if wait.is_zero() {
                self.pulse_at = clock::now() + PULSE;
                return News::Nothing;
            }
            let need = match select(pin!(self.worker.next_message()), pin!(clock::sleep(wait.min(PATIENCE))))
                .await
            {
                Either::Left((need, _)) => Some(need),
                Either::Right(_) if wait < PATIENCE => continue,
                Either::Right(_) => None,
            };
            let served = match need {
                None => {
                    self.reader.release_buffers(0);
                    continue;
                }
                Some(WorkerMessage::Finished(ended)) => return News::End(ended.map_err(S3Error::from)),
                Some(WorkerMessage::SendRecords(records)) => return News::Records(records),
                Some(WorkerMessage::Read(range, buffer)) => self.read(range, buffer).await,
                Some(WorkerMessage::ReserveMemory(bytes)) => self.lend(bytes).map(|()| Vec::new()),
            };
            match served {
                Ok(answer) => self.worker.reply(answer),
                Err(error) => {
                    self.worker.stop().await;
                    return News::End(Err(error));
                }
            }
        }
    }

    async fn read(&mut self, range: Range<u64>, mut into: Vec<u8>) -> Result<Vec<u8>, S3Error> {
        if range != self.ahead {
            self.reader.seek(range.clone());
        }
        let ReadBuffer { buffer, range: piece } = self.reader.next().await?.expect("the range is not empty");
        self.ahead = range.start + piece.len() as u64..range.end;
        into.extend_from_slice(&buffer[piece]);
        Ok(into)
    }

    fn lend(&mut self, bytes: usize) -> Result<(), S3Error> {
        let more = self.store.borrow_transfer_memory(bytes, LEFT_AT_LEAST).ok_or_else(|| {
            Code::SlowDown.because(format!(
                "The query needs {} MiB more memory than it has, which is not free. A core's transfers and queries share \
                 a quarter of its part of the node's --memory. Read fewer columns, try later, or raise that.",
                bytes.div_ceil(1 << 20)
            ))
        })?;
        self.memory.extend(more);
        Ok(())
    }

    fn pulse(&self) -> Vec<u8> {
        if self.wants_progress {
            select_events::counts("Progress", self.worker.stats(), self.returned)
        } else {
            select_events::bare("Cont")
        }
    }

    /// Returns whether the client is still there.
    async fn send(&mut self, exchange: &mut Exchange<'_>, event: &[u8]) -> bool {
        match select(pin!(exchange.send_chunk(event)), pin!(clock::sleep(PATIENCE))).await {
            Either::Left((sent, _)) => sent.is_ok(),
            Either::Right((_, sending)) => {
                self.reader.release_buffers(0);
                sending.await.is_ok()
            }
        }
    }

    pub async fn deliver(
        mut self,
        response: Response,
        resource: &str,
        trail: &Trail,
        exchange: &mut Exchange<'_>,
    ) {
        exchange.respond_chunked(response.header("Content-Type", "application/octet-stream"));
        let mut news = std::mem::replace(&mut self.first, News::Nothing);
        let ended = loop {
            let (event, is_awaited) = match news {
                News::End(ended) => break ended,
                News::Nothing => (self.pulse(), false),
                News::Records(records) => {
                    self.returned += records.len() as u64;
                    (select_events::records(&records), true)
                }
            };
            if !self.send(exchange, &event).await {
                return self.worker.stop().await;
            } else if is_awaited {
                self.worker.reply(Vec::new());
            }
            news = self.advance().await;
        };
        exchange.send_last_chunk(&match ended {
            Ok(()) => {
                let progress = if self.wants_progress { self.pulse() } else { Vec::new() };
                [
                    progress,
                    select_events::counts("Stats", self.worker.stats(), self.returned),
                    select_events::bare("End"),
                ]
                .concat()
            }
            Err(error) => {
                trail.note_error(&error, resource);
                select_events::error(&error)
            }
        });
    }
}
