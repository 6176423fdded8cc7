//! A client for other object stores: S3 services, Azure Blob Storage and other Penstocks.
//!
//! Each core has a [`RemoteClient`] for each remote that it uses (`clients`). From the top down:
//!
//! - `client` has the operations on objects. `s3` and `azure` have the requests that only one service knows.
//! - `request_sender` sends one [`Request`] and reads its [`Response`], with time-outs and retries. It uses
//!   `location` for the URL, `signing`, and `rate_limit`.
//! - `transport` has the connections. `hyper` runs them on a low-priority thread beside each core that needs
//!   one. Everything else runs on the core, which only awaits that thread's channels.
//!
//! `settings` validates what an operator has configured, and `self_test` tries it out.

mod azure;
mod client;
mod clients;
mod error;
mod location;
mod rate_limit;
mod request;
mod request_sender;
mod response;
mod s3;
mod self_test;
mod settings;
mod signing;
mod transport;

pub use client::{REPLICA_HEADER, RemoteClient, VIA_HEADER};
pub use clients::RemoteClients;
pub use error::{Error, ErrorKind};
pub use http::Method;
pub use rate_limit::RateLimiter;
pub use request::{Headers, Request, escape};
pub use request_sender::{BodySource, Download, MAX_BUFFERED_BODY};
pub use response::{ArchiveState, Response, RestoreTier};
pub use s3::PartMd5s;
pub use self_test::self_test;
pub use settings::{DEFAULT_PART_SIZE, DEFAULT_TIMEOUT_SECONDS, MAX_PART_SIZE, validate_settings};
#[cfg(test)]
pub use transport::SimulatedNetwork;
