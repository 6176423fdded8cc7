//! A request's body as the store needs it: without framing, and checked against everything the client
//! declared.
//!
//! - `reader` has [`Body`], from which the store pulls the bytes.
//! - `expected` has the size limit, and the MD5 and checksum that the headers declare.
//! - `aws_chunked` removes the aws-chunked framing and reads its trailer.
//! - `verifier` checks the SHA-256 of the whole body, or the signature of each aws-chunk.

mod aws_chunked;
mod expected;
mod reader;
mod verifier;

pub use expected::ExpectedBody;
pub use reader::Body;
#[cfg(any(test, fuzzing))]
pub use {
    aws_chunked::AwsChunked,
    verifier::{PayloadVerifier, SignedPayload},
};
