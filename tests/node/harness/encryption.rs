//! The kinds of encryption, and the headers that each needs.

use super::node::Node;
use super::s3::Request;

const SSE: &str = "x-amz-server-side-encryption";
pub const CUSTOMER_KEYS: [&[u8]; 2] =
    [b"a customer's key of 32 bytes ...", b"another key, also of 32 bytes .."];

/// How an object is encrypted: not at all, with the node's keys (SSE-S3), or with a customer's key (SSE-C).
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encryption {
    None,
    Node,
    Customer(&'static [u8]),
}

impl Encryption {
    pub const ALL: [Self; 4] =
        [Self::None, Self::Node, Self::Customer(CUSTOMER_KEYS[0]), Self::Customer(CUSTOMER_KEYS[1])];

    pub fn for_write(self, request: Request) -> Request {
        if self == Self::Node { request.header(SSE, "AES256") } else { self.for_read(request) }
    }

    pub fn for_read(self, request: Request) -> Request {
        if let Self::Customer(key) = self { request.customer_key(key) } else { request }
    }

    pub fn for_copy_source(self, request: Request) -> Request {
        if let Self::Customer(key) = self { request.source_customer_key(key) } else { request }
    }

    /// Asserts that the object has this body and this kind of encryption.
    #[track_caller]
    pub fn expect_object(self, node: &Node, key: &str, body: &[u8]) {
        let response = node.tls().send(self.for_read(Request::get(key))).expect_body(body);
        assert_eq!(response.find_header(SSE).is_some(), self == Self::Node, "{response:?}");
        assert_eq!(node.head(key).status == 400, matches!(self, Self::Customer(_)));
    }
}
