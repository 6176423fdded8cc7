//! An S3 client that can also send wrong requests, one byte at a time if need be.
//!
//! A `Request` is built and signed, a `Connection` sends it, and a `Response` has the assertions about the
//! result. `Client` wraps these steps into one call. `Upload` and `Form` build the requests of multipart and
//! browser uploads.

mod access;
mod aws_chunked;
mod client;
mod connection;
mod digests;
mod documents;
mod form;
mod request;
mod response;
mod signer;
mod upload;

pub use access::{Caller, statement, when};
pub use aws_chunked::{AwsChunked, CHUNK};
pub use client::Client;
pub use connection::Connection;
pub use digests::{Checksum, content_md5, etag, multipart_etag};
pub use documents::{replication, replication_rule, tagging, versioning};
pub use form::{Form, Signature};
pub use request::{Framing, Payload, Request, encode};
pub use response::{DELETE_MARKER, Response, VERSION_ID};
pub use signer::{ACCESS_KEY, SECRET_KEY};
pub use upload::Upload;
