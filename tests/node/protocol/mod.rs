//! The layers under an S3 operation: connections, HTTP framing, TLS, payload encodings and host names.

mod connections;
mod framing;
mod memory;
mod overload;
mod payloads;
mod tls;
mod virtual_hosts;
