//! HTTP/1.1 on a core's ring: keep-alive, pipelining, `Expect`, chunked bodies,
//! time-outs and limits. It knows nothing of what the requests mean.

pub mod chunked;
mod connection;
pub mod date;
mod exchange;
mod input;
mod request;
mod response;

pub use connection::{Handler, Server};
pub use exchange::{BodyError, Exchange, Received};
pub use request::{Refusal, Request, decimal, split, split_once};
pub use response::Response;
