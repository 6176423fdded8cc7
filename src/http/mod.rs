//! HTTP/1.1 and TLS on a core's ring: keep-alive, pipelining, `Expect`, chunked bodies,
//! time-outs and limits. It knows nothing of what the requests mean.

mod certificate;
pub mod chunked;
mod connection;
pub mod date;
mod exchange;
mod input;
mod origin;
mod request;
mod response;
mod seats;
mod stream;
mod tls;

pub use certificate::Certificate;
pub use connection::{Handler, Server};
pub use exchange::{BodyError, Exchange, Outcome, Received};
pub use origin::Origin;
pub use request::{Refusal, Request, parse_decimal, split, split_once};
pub use response::Response;
pub use stream::Stream;
