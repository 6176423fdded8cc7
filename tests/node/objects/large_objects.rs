//! An object above 1 GiB: its segments, and copies that take longer than a client would wait for a response.

use md5::{Digest, Md5};

use crate::harness::{Framing, MIB, Node, Request, content, eventually};

const GIB: usize = 1024 * MIB;
const TAIL: &[u8] = b"the second segment";

/// Stores `key` with one PUT of just over 1 GiB, and returns its ETag.
fn put_segmented(node: &Node) -> String {
    let (piece, mut md5) = (content(1, MIB), Md5::new());
    let put = Request::put("key", b"").header("x-amz-content-sha256", "UNSIGNED-PAYLOAD");
    let mut connection = node.connect();
    connection.write(put.framing(Framing::Bare).header("Content-Length", GIB + TAIL.len()).wire().head);
    for piece in std::iter::repeat_n(&piece[..], GIB / MIB).chain([TAIL]) {
        md5.update(piece);
        connection.write(piece);
    }
    let etag = format!("\"{}\"", hex::encode(md5.finalize()));
    connection.read_response().expect(200).expect_header("etag", &etag);
    etag
}

fn expect_segments(node: &Node, key: &str) {
    let part = |request: Request, number| node.send(request.query(&format!("partNumber={number}")));
    part(Request::head(key), 1)
        .expect(206)
        .expect_header("content-length", GIB)
        .expect_header("x-amz-mp-parts-count", 2);
    part(Request::get(key), 2).expect_body(TAIL).expect_header("x-amz-mp-parts-count", 2);
    part(Request::get(key), 3).expect_error(400, "InvalidPart");
}

#[test]
fn an_object_above_1_gib_is_served_in_parts_and_its_copy_responds_early() {
    // A copy's response begins after a twelfth of the idle timeout, and no core computes a GiB's MD5 in half
    // a second.
    let mut node = Node::start_with(&["--idle-timeout", "6"]);
    node.set_versioning("Enabled");
    let etag = put_segmented(&node);
    expect_segments(&node, "key");

    let copied = node.send(Request::copy("key", "copy")).expect_header("transfer-encoding", "chunked");
    assert!(copied.body.starts_with(b"<?xml"));
    let id = copied.expect_element("ETag", &etag).version_id();
    expect_segments(&node, "copy");
    node.delete_version("copy", &id).expect(204);
    node.get("copy").expect(404);

    // The status has been sent by the time of the commit, so a condition that fails there is reported in the
    // body.
    let mut late = node.connect();
    late.write(
        Request::copy("key", "copy").header("If-None-Match", "*").header("Connection", "close").wire().head,
    );
    late.read_head().expect(200);
    node.put("copy", b"first");
    let (rest, current) = (String::from_utf8(late.read_until_closed()).unwrap(), node.head("copy"));
    assert_eq!(
        rest.contains("<Code>PreconditionFailed</Code>"),
        node.list("prefix=copy&versions").elements("Version/Key").len() == 1,
        "{rest}"
    );
    current.expect_header("content-length", 5);

    node.delete_version("key", &node.head("key").version_id()).expect(204);
    eventually("the copies' space is free", || {
        node.version_ids().iter().for_each(|id| drop(node.delete_version("copy", id)));
        node.drive().allocated() < 512 * MIB
    });
    node.stop_and_verify();
}
