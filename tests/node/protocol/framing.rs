//! Where a request ends, and how large it may be.

use crate::harness::{BOUNDARY_SIZES, Framing, KIB, MIB, Node, Payload, Request, content};

const CHUNKED_HELLO: &str = "5\r\nhello\r\n0\r\n\r\n";

/// A correctly signed PUT, with `lines` as its framing headers and `body` sent as it is.
fn framed_by(lines: &str, body: &str) -> String {
    let request = Request::put("key", b"").payload(Payload::Unsigned).framing(Framing::Bare);
    request.unsigned(lines).wire().head + body
}

/// Asserts that `request` is refused and the connection closed. A request that follows it must get no
/// response, because the node can't know where that one begins.
#[track_caller]
fn expect_refused_and_closed(node: &Node, request: &str, statuses: &[u16]) {
    let mut connection = node.connect();
    connection.write([request.as_bytes(), &Request::put("next", b"data").wire().bytes()].concat());
    let response = connection.read_response();
    assert!(statuses.contains(&response.status), "{request:.900} got {response:?}");
    connection.expect_closed();
    node.expect_empty();
}

#[test]
fn a_chunked_body_is_stored_whatever_its_size() {
    let node = Node::start();
    for size in BOUNDARY_SIZES {
        let body = content(1, size);
        node.send(Request::put("key", &body).framing(Framing::Chunked(size / 7 + 1))).expect(200);
        node.get("key").expect_body(&body);
    }
}

#[test]
fn chunk_extensions_and_trailers_are_skipped() {
    let node = Node::start();
    let mut connection = node.connect();
    let body = "00A;name=value\r\n0123456789\r\n1\r\n!\r\n0\r\nX-Note: ignored\r\n\r\n";
    connection.write(framed_by("Transfer-Encoding: Chunked", body));
    connection.read_response().expect(200);
    connection.send(Request::get("key")).expect_body(b"0123456789!");
}

#[test]
fn a_put_with_neither_length_nor_chunks_stores_an_empty_object() {
    let node = Node::start();
    node.send(Request::put("key", b"").framing(Framing::Bare)).expect(200);
    node.get("key").expect_body(b"");
}

#[test]
fn an_ambiguous_length_is_refused() {
    let node = Node::start();
    for lines in [
        "Content-Length: 15\r\nTransfer-Encoding: chunked",
        "Transfer-Encoding: chunked\r\nContent-Length: 15",
        "Content-Length: 15\r\nContent-Length: 0",
        "Content-Length: 15, 0",
        "Content-Length: +15",
        "Content-Length: -15",
        "Content-Length: 0xf",
        "Content-Length: 1 5",
        "Content-Length:",
        "Content-Length: 18446744073709551631",
        "Content-Length : 15",
        "Transfer-Encoding : chunked",
        "X-Folded: a\r\n Content-Length: 15",
        "X-Note: a\rContent-Length: 15",
    ] {
        expect_refused_and_closed(&node, &framed_by(lines, CHUNKED_HELLO), &[400]);
    }
}

#[test]
fn any_transfer_coding_but_one_chunked_is_refused() {
    let node = Node::start();
    for coding in
        ["gzip", "chunked, gzip", "gzip, chunked", "xchunked", "chunked\r\nTransfer-Encoding: chunked"]
    {
        let request = framed_by(&format!("Transfer-Encoding: {coding}"), CHUNKED_HELLO);
        expect_refused_and_closed(&node, &request, &[400, 501]);
    }
}

#[test]
fn chunks_are_refused_in_http_1_0() {
    let request = framed_by("Transfer-Encoding: chunked", CHUNKED_HELLO).replace("HTTP/1.1", "HTTP/1.0");
    expect_refused_and_closed(&Node::start(), &request, &[400]);
}

#[test]
fn a_malformed_chunk_is_refused() {
    let node = Node::start();
    for body in [
        "five\r\nhello\r\n0\r\n\r\n",
        "+5\r\nhello\r\n0\r\n\r\n",
        "0x5\r\nhello\r\n0\r\n\r\n",
        "\r\nhello\r\n0\r\n\r\n",
        "10000000000000005\r\nhello\r\n0\r\n\r\n",
        "5\nhello\r\n0\r\n\r\n",
        "5\r\nhello\n0\r\n\r\n",
        "3\r\nhello\r\n0\r\n\r\n",
    ] {
        expect_refused_and_closed(&node, &framed_by("Transfer-Encoding: chunked", body), &[400]);
    }
}

#[test]
fn what_is_not_a_request_is_refused() {
    let node = Node::start();
    for head in
        ["hello\r\n\r\n", "GET /a b HTTP/1.1\r\n\r\n", "GET / HTTP/1.1\r\nNo colon\r\n\r\n", "\x16\x03\x01\0"]
    {
        expect_refused_and_closed(&node, head, &[400]);
    }
}

#[test]
fn a_request_head_may_have_256_kib_and_no_more() {
    let node = Node::start();
    let padded_to = |size: usize| {
        let head = Request::head("absent").unsigned("X-Padding: ").wire().head;
        head.replace("X-Padding: ", &format!("X-Padding: {}", "x".repeat(size - head.len())))
    };
    let mut connection = node.connect();
    connection.write(padded_to(256 * KIB));
    connection.read_head().expect(404);
    expect_refused_and_closed(&node, &padded_to(257 * KIB).replacen("HEAD", "GET", 1), &[400]);
}

#[test]
fn an_xml_body_may_have_8_mib_and_no_more() {
    let node = Node::start();
    let padded_by = |size| format!("<Object><Key>key</Key></Object>{}", " ".repeat(size));
    node.put("key", b"data");
    node.delete_objects(&padded_by(8 * MIB)).expect(400);
    assert_eq!(node.keys(), ["key"]);
    node.delete_objects(&padded_by(8 * MIB - KIB)).expect(200);
    node.expect_empty();
}

#[test]
fn a_put_above_5_tib_is_refused_before_its_body() {
    let node = Node::start();
    let mut connection = node.connect();
    connection.write(framed_by(&format!("Content-Length: {}", (5_u64 << 40) + 1), ""));
    connection.read_response().expect_error(400, "EntityTooLarge");
}
