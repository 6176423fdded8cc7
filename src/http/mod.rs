//! An HTTP/1.1 and TLS server on a core's ring: keep-alive, pipelining, `Expect`, chunked bodies, time-outs
//! and limits. It knows nothing of what the requests mean.
//!
//! - `server` runs each connection: it reads a [`Request`] head, and calls the [`Handler`].
//! - The handler receives the body and sends a [`Response`] through an [`Exchange`].
//! - Below them, a [`Stream`] moves the bytes, through `tls` if need be, and `input_buffer` keeps those that
//!   have been received but not yet used.
//! - `request_slots` limits how many connections have buffers, and sheds stalled clients. A request that needs
//!   more memory than a slot covers reserves it through its [`Admission`].
//!
//! `chunked`, `date` and `client_address` parse chunked bodies, dates and the headers of proxies.

mod admission;
mod certificate;
pub mod chunked;
mod client_address;
pub mod date;
mod exchange;
mod exchange_context;
mod input_buffer;
mod request;
mod request_slots;
mod response;
mod server;
mod stream;
mod tls;

pub use admission::{Admission, Overloaded};
pub use certificate::Certificate;
pub use client_address::Origin;
pub use exchange::{BodyError, Exchange, Outcome, Received};
pub use exchange_context::Limits;
pub use request::{Refusal, Request, parse_decimal, split, split_once};
pub use response::Response;
pub use server::{Handler, Server};
pub use stream::Stream;
