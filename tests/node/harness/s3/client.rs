//! Shorthands for the S3 calls that tests make to set up and to check their subject.

use std::io;

use super::connection::Connection;
use super::documents::versioning;
use super::request::{Payload, Request};
use super::response::{DELETE_MARKER, Response};

/// A client for one port of a node. Each call opens a new connection, so the calls spread over all cores.
#[derive(Clone, Copy)]
pub struct Client {
    pub port: u16,
    pub tls: Option<&'static rustls::SupportedProtocolVersion>,
}

impl Client {
    #[track_caller]
    pub fn connect(&self) -> Connection {
        Connection::open(self.port, self.tls).expect("the node accepts connections")
    }

    #[track_caller]
    pub fn send(&self, request: Request) -> Response {
        self.connect().send(request)
    }

    pub fn try_send(&self, request: Request) -> io::Result<Response> {
        Connection::open(self.port, self.tls)?.try_send(request)
    }

    /// Sends `request`, with `from` replaced by `to` in its request head after signing.
    #[track_caller]
    pub fn send_edited(&self, request: Request, from: &str, to: &str) -> Response {
        let mut wire = request.wire();
        assert!(wire.head.contains(from), "no {from:?} in {}", wire.head);
        wire.head = wire.head.replace(from, to);
        let mut connection = self.connect();
        connection.write(wire.bytes());
        connection.read_response()
    }

    #[track_caller]
    pub fn call(&self, method: &'static str, target: &str) -> Response {
        self.send(Request::new(method, target))
    }

    #[track_caller]
    pub fn put(&self, key: &str, body: &[u8]) -> Response {
        self.send(Request::put(key, body).payload(Payload::Unsigned)).expect(200)
    }

    #[track_caller]
    pub fn get(&self, key: &str) -> Response {
        self.send(Request::get(key))
    }

    #[track_caller]
    pub fn get_range(&self, key: &str, first: usize, last: usize) -> Response {
        self.send(Request::get(key).header("Range", format!("bytes={first}-{last}")))
    }

    #[track_caller]
    pub fn head(&self, key: &str) -> Response {
        self.send(Request::head(key))
    }

    #[track_caller]
    pub fn delete(&self, key: &str) -> Response {
        self.send(Request::object("DELETE", key)).expect(204)
    }

    /// DeleteObjects, with `content` inside the root element.
    #[track_caller]
    pub fn delete_objects(&self, content: &str) -> Response {
        self.send(Request::delete_objects(content))
    }

    #[track_caller]
    pub fn list(&self, query: &str) -> Response {
        self.send(Request::new("GET", "/bucket").query(query)).expect(200)
    }

    /// The first thousand keys in `bucket`.
    #[track_caller]
    pub fn keys(&self) -> Vec<String> {
        self.list("list-type=2").elements("Contents/Key")
    }

    #[track_caller]
    pub fn expect_empty(&self) {
        assert_eq!(self.keys(), [""; 0]);
    }

    /// Sends the request head and half of the body, and returns the connection and the other half. By then
    /// the node has accepted the request, because it has sent `100 Continue`.
    #[track_caller]
    pub fn send_half(&self, request: Request) -> (Connection, Vec<u8>) {
        let mut wire = request.unsigned("Expect: 100-continue").wire();
        let mut connection = self.connect();
        connection.write(wire.head);
        connection.read_head().expect(100);
        let rest = wire.body.split_off(wire.body.len() / 2);
        connection.write(wire.body);
        (connection, rest)
    }

    /// Sends a GET and reads only the response head, which leaves the download in progress.
    #[track_caller]
    pub fn begin_get(&self, key: &str) -> Connection {
        let mut connection = self.connect();
        connection.write(Request::get(key).wire().head);
        connection.read_head().expect(200);
        connection
    }

    #[track_caller]
    pub fn tags(&self, key: &str) -> Vec<String> {
        self.send(Request::get(key).query("tagging")).tags()
    }

    #[track_caller]
    pub fn set_versioning(&self, status: &str) {
        self.send(versioning(&format!("<Status>{status}</Status>"))).expect(200);
    }

    /// Returns the new version's id.
    #[track_caller]
    pub fn put_version(&self, key: &str, body: &[u8]) -> String {
        self.put(key, body).version_id()
    }

    /// Deletes `key` in a versioned bucket, and returns the id of the new delete marker.
    #[track_caller]
    pub fn put_marker(&self, key: &str) -> String {
        self.delete(key).expect_header(DELETE_MARKER, true).version_id()
    }

    #[track_caller]
    pub fn get_version(&self, key: &str, id: &str) -> Response {
        self.send(Request::get(key).version(id))
    }

    #[track_caller]
    pub fn delete_version(&self, key: &str, id: &str) -> Response {
        self.send(Request::delete(key).version(id))
    }

    /// The ids of the first thousand versions and markers, by key and then from the newest.
    #[track_caller]
    pub fn version_ids(&self) -> Vec<String> {
        self.list("versions").elements("*/VersionId")
    }
}
