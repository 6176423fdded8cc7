//! A simulated pool's side of the node's connections. It behaves as badly as a real service and the network
//! to it may.

use std::cell::{RefCell, RefMut};
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use futures_util::FutureExt;
use tokio::io::{AsyncWriteExt, DuplexStream, duplex};

use super::bucket::{Bucket, Execution, ServiceKind};
use super::message::{Request, Response};
use crate::runtime::clock::{self, Instant};
use crate::runtime::spawn;

/// The node's time-out for a pool. A request without a fault takes much less.
pub const TIMEOUT: Duration = Duration::from_secs(1);
/// The node reports a block as damaged if it gets wrong bytes more often than this. So in one boot, no more
/// downloads of a key are altered.
const MAX_ALTERED_DOWNLOADS: u8 = 3;

/// What can go wrong with one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RequestFault {
    /// The request gets an error or no answer, and has no effect.
    Refused,
    /// The request takes effect, but gets an error or no answer.
    AnswerLost,
    /// The request gets an error or no answer, and takes effect at some later time.
    Late,
    /// The response breaks off at a random byte.
    AnswerCut,
    /// A bit of the object changes on its way to the pool or from it.
    BitFlipped,
    /// See [`Execution::Dropping`].
    ObjectDropped,
    /// See [`Execution::Corrupting`].
    ObjectCorrupted,
    /// For a few seconds, the pool accepts no connection.
    Outage,
}

impl RequestFault {
    pub const ALL: [Self; 8] = [
        Self::Refused,
        Self::AnswerLost,
        Self::Late,
        Self::AnswerCut,
        Self::BitFlipped,
        Self::ObjectDropped,
        Self::ObjectCorrupted,
        Self::Outage,
    ];
}

struct State {
    random: Rng,
    bucket: Bucket,
    /// The share of requests that meet one of `faults`.
    fault_rate: f64,
    faults: Vec<RequestFault>,
    /// The faults that a test has asked for, in order, each for the next request with that method.
    script: VecDeque<(&'static str, RequestFault)>,
    injected: BTreeMap<RequestFault, u64>,
    down_until: Instant,
    /// The requests that have arrived whole and are about to take effect, by connection.
    in_progress: BTreeMap<u64, Request>,
    connections: u64,
    late: Vec<Request>,
    altered_downloads: BTreeMap<String, u8>,
}

/// A handle to a simulated pool. Clones refer to the same pool, which outlives the node's boots.
#[derive(Clone)]
pub struct SimulatedPool(Rc<RefCell<State>>);

impl State {
    fn choose_fault(&mut self, request: &Request) -> Option<RequestFault> {
        let scripted = self.script.pop_front_if(|(method, _)| *method == request.method);
        // A fault in a write has more consequences than one in a read.
        let rate = if request.writes() { 2.0 * self.fault_rate } else { self.fault_rate };
        let fault = match scripted {
            Some((_, fault)) => fault,
            None if self.random.f64() >= rate => return None,
            // An outage fails many requests, so it has to be rarer than the other faults.
            None => (self.random.choice(&self.faults).copied())
                .filter(|&fault| fault != RequestFault::Outage || self.random.u8(..8) == 0)?,
        };
        *self.injected.entry(fault).or_default() += 1;
        if fault == RequestFault::Outage {
            self.down_until = clock::now() + Duration::from_millis(self.random.u64(..3000));
        }
        Some(fault)
    }

    /// What the node gets in place of the true response, or `None` if it gets nothing.
    fn error(&mut self, request: &Request) -> Option<Response> {
        let is_completion = request.method == "POST" && request.has("uploadId");
        match self.random.u8(..6) {
            // S3 may begin the response to a completion with 200, and then put an error in its body.
            0 | 1 if is_completion => Some(Response::error(200, "InternalError")),
            0 => Some(Response::error(500, "InternalError")),
            1 => Some(Response::error(503, "SlowDown")),
            2 => Some(Response::error(504, "GatewayTimeout")),
            _ => None,
        }
    }

    fn flip_a_bit(&mut self, bytes: &mut [u8]) {
        if !bytes.is_empty() {
            bytes[self.random.usize(..bytes.len())] ^= 1 << self.random.u8(..8);
        }
    }

    /// What happens at the pool by itself as time passes, for which the arrival of a request stands.
    fn pass_time(&mut self) {
        if self.fault_rate == 0.0 {
            return self.bucket.finish_restores();
        }
        match self.random.u16(..400) {
            0 => self.bucket.archive(|| self.random.u8(..4) == 0),
            1..20 => self.bucket.finish_restores(),
            20..36 if !self.late.is_empty() => {
                let request = self.late.swap_remove(self.random.usize(..self.late.len()));
                self.bucket.execute(&request, Execution::Late);
            }
            _ => {}
        }
    }

    fn execute(&mut self, mut request: Request, fault: Option<RequestFault>) -> Option<Response> {
        self.pass_time();
        let execution = match fault {
            Some(RequestFault::Refused | RequestFault::Outage) => return self.error(&request),
            Some(RequestFault::Late) => {
                let error = self.error(&request);
                self.late.extend(Some(request).filter(Request::writes));
                return error;
            }
            Some(RequestFault::ObjectDropped) => Execution::Dropping,
            Some(RequestFault::ObjectCorrupted) => Execution::Corrupting,
            _ => Execution::Normal,
        };
        if fault == Some(RequestFault::BitFlipped) && request.method == "PUT" {
            self.flip_a_bit(&mut request.body);
        }
        let mut response = self.bucket.execute(&request, execution);
        if fault == Some(RequestFault::BitFlipped) && response.status == 206 {
            let altered = self.altered_downloads.entry(request.key.clone()).or_default();
            if *altered < MAX_ALTERED_DOWNLOADS {
                *altered += 1;
                let mut body = response.body.to_vec();
                self.flip_a_bit(&mut body);
                response.body = body.into();
            }
        }
        if fault == Some(RequestFault::AnswerLost) { self.error(&request) } else { Some(response) }
    }
}

/// The methods with which a test controls the pool.
impl SimulatedPool {
    pub fn new(random: Rng, kind: ServiceKind, is_versioned: bool) -> Self {
        Self(Rc::new(RefCell::new(State {
            random,
            bucket: Bucket::new(kind, is_versioned),
            fault_rate: 0.0,
            faults: Vec::new(),
            script: VecDeque::new(),
            injected: BTreeMap::new(),
            down_until: Instant::default(),
            in_progress: BTreeMap::new(),
            connections: 0,
            late: Vec::new(),
            altered_downloads: BTreeMap::new(),
        })))
    }

    fn state(&self) -> RefMut<'_, State> {
        self.0.borrow_mut()
    }

    pub fn bucket(&self) -> RefMut<'_, Bucket> {
        RefMut::map(self.state(), |state| &mut state.bucket)
    }

    /// Makes that share of the reads, and twice that share of the writes, meet a fault. While the rate is
    /// above zero, the pool also archives objects, and late requests take effect.
    ///
    /// Each call picks about half of the kinds of fault, so that the same few often follow each other.
    pub fn set_fault_rate(&self, rate: f64) {
        let state = &mut *self.state();
        state.fault_rate = rate;
        state.faults = RequestFault::ALL.into_iter().filter(|_| state.random.bool()).collect();
    }

    /// Injects `fault` into the next request with that method, after the faults that were asked for earlier.
    pub fn inject(&self, method: &'static str, fault: RequestFault) {
        self.state().script.push_back((method, fault));
    }

    /// Forgets the faults that were asked for and have not been injected.
    pub fn cancel_faults(&self) {
        self.state().script.clear();
    }

    pub fn connections(&self) -> u64 {
        self.state().connections
    }

    /// How often each fault has been injected.
    pub fn injected(&self) -> BTreeMap<RequestFault, u64> {
        self.state().injected.clone()
    }

    /// Records that the node has stopped. The requests that it had sent still take effect, but late.
    pub fn disconnect(&self) {
        let state = &mut *self.state();
        state.late.extend(std::mem::take(&mut state.in_progress).into_values().filter(Request::writes));
        state.down_until = Instant::default();
        state.altered_downloads.clear();
    }

    /// Lets all late requests take effect, in a random order.
    pub fn execute_late_requests(&self) {
        let state = &mut *self.state();
        state.random.shuffle(&mut state.late);
        for request in state.late.drain(..) {
            state.bucket.execute(&request, Execution::Late);
        }
    }
}

/// What the node's connections reach.
impl SimulatedPool {
    /// Returns the node's end of a new connection, unless the pool is down.
    pub fn connect(&self) -> Option<DuplexStream> {
        let state = &mut *self.state();
        if clock::now() < state.down_until {
            return None;
        }
        state.connections += 1;
        let (near, far) = duplex(state.random.usize(8 << 10..256 << 10));
        spawn(self.clone().serve(far, state.connections).map(drop));
        Some(near)
    }

    async fn take_time(&self) {
        let micros = {
            let random = &mut self.state().random;
            let longest = if random.u8(..20) == 0 { 200_000 } else { 3000 };
            random.u64(1..longest)
        };
        clock::sleep(Duration::from_micros(micros)).await;
    }

    /// Serves one request. Returns `None` if the node closes the connection first.
    async fn serve(self, mut stream: DuplexStream, connection: u64) -> Option<()> {
        let mut request = Request::read_head(&mut stream).await?;
        let (fault, is_head) = (self.state().choose_fault(&request), request.method == "HEAD");
        self.take_time().await;
        // Half of the refusals come before the body has been read.
        if fault != Some(RequestFault::Refused) || self.state().random.bool() {
            if request.headers.contains_key("expect") {
                stream.write_all(b"HTTP/1.1 100 Continue\r\n\r\n").await.ok()?;
            }
            request.read_body(&mut stream).await?;
            self.state().in_progress.insert(connection, request);
            self.take_time().await;
            request = self.state().in_progress.remove(&connection).expect("the node is still running");
        }
        let response = self.state().execute(request, fault);
        let mut bytes = response.as_ref().map_or(Vec::new(), |response| response.encode(is_head));
        let is_cut = fault == Some(RequestFault::AnswerCut);
        if is_cut {
            bytes.truncate(self.state().random.usize(..bytes.len()));
        }
        self.take_time().await;
        stream.write_all(&bytes).await.ok()?;
        // Without a whole response, the connection is either closed or falls silent.
        if (is_cut || response.is_none()) && self.state().random.bool() {
            clock::sleep(2 * TIMEOUT).await;
        }
        Some(())
    }
}
