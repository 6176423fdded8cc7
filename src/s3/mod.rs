//! The S3 API: it authenticates, routes and authorizes each request, calls the store, and sends the reply.
//! Errors from the modules below become S3's error codes here and nowhere else.
//!
//! # One request
//!
//! The HTTP server parses a request's headers and calls `Service::handle` in `service.rs`, which:
//!
//! 1. finds the bucket, key and parameters in the host, path and query (`uri`);
//! 2. verifies the signature (`auth`);
//! 3. chooses the operation (`route`), and refuses headers that ask for features we lack
//!    (`headers::unsupported`);
//! 4. runs the operation's function (`operations::run`), which gets the request as a `Call` and returns a
//!    `Reply`;
//! 5. sends the reply or the error (`reply`), and reports the request to the metrics and the audit log
//!    (`access_record`).
//!
//! # One PUT
//!
//! Step 4 is `put_object` in `operations/objects/put.rs`. Its three stages are in
//! `operations/object_write.rs`:
//!
//! 1. `ObjectWrite::authorize` checks the access policies (`authorization`) and reads the object's attributes
//!    from the headers. No byte of the body has been requested yet, so a refused client gets no
//!    `100 Continue`.
//! 2. `receive_body` wraps the connection in a `Body` and hands it to `Store::receive`, which writes the
//!    bytes to the drives as they arrive. (It keeps a small body in memory until the commit.) The body is
//!    then checked against every digest that the client declared.
//! 3. `ObjectWrite::commit` calls `Store::put`, which has the key's shard commit the object. When that
//!    returns, the object is durable and the client gets its 200.
//!
//! # One GET
//!
//! Step 4 is `get_object` in `operations/objects/get.rs`:
//!
//! 1. `authorize_read` checks the access policies.
//! 2. `Store::open` fetches the version's head from the key's shard, and pins its data.
//! 3. `prepare_response` evaluates the conditions and the range, and builds the response's headers.
//! 4. The operation returns `Reply::Object` with a `Reader` for the range. `stream_object` in `reply/send.rs`
//!    then takes verified buffers from the reader and writes them to the socket.
//!
//! # The parts
//!
//! A part uses only those in the rows below it.
//!
//! | Part | Its job |
//! |-|-|
//! | `service` | takes a request through the steps above |
//! | `console_requests`, `object_url` | the requests that the console makes in a tenant's name, and their URLs |
//! | `operations` | one function for each S3 operation |
//! | `authorization` | whether the access policies allow a call |
//! | `reply`, `form` | sending what an operation returns; reading a browser's POST form |
//! | `call` | a request as an operation sees it |
//! | `body`, `service_state` | reading and verifying a body; what the requests of one core share |
//! | `auth` | signatures: who sent a request |
//! | `access_record` | what the metrics and the audit log learn of a request |
//! | `headers`, `stats` | S3's headers, one file for each feature; request counters |
//! | `route`, `other_services`, `xml` | choosing the operation; errors for other services' requests; XML |
//! | `uri` | the bucket, key and parameters in a request's URI |
//! | `error`, `encoding` | S3's error codes; ETags, times and ids as text |

mod access_record;
mod auth;
mod authorization;
mod body;
mod call;
mod console_requests;
mod encoding;
mod error;
mod form;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod headers;
mod object_url;
mod operations;
mod other_services;
mod reply;
mod route;
mod service;
mod service_state;
mod stats;
mod uri;
mod xml;

pub use console_requests::{DelegatedRequest, FolderPage};
pub use encoding::quoted_etag;
pub use object_url::ObjectUrl;
pub use service::Service;
pub use stats::{OperationStats, RequestStats};
pub use uri::Domains;
