//! XML: `reader` parses a request's body into a tree of [`Element`]s, and `writer` builds a response's body.

mod reader;
mod writer;

pub use reader::{Element, MAX_BODY_BYTES, malformed, parse};
pub use writer::{DECLARATION, Fragment, MAX_ESCAPED_BYTES, Writer, escaped_len};
