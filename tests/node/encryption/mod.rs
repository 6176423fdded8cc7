//! Encryption at rest, and the master key.

mod master_key;
mod sse_c;
mod sse_s3;
