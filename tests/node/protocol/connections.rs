//! The life of a connection: keep-alive, pipelining, `Expect` and time-outs.

use crate::harness::{Framing, KIB, MIB, Node, Payload, Request, content, etag, eventually};

fn node_with_short_timeout() -> Node {
    Node::start_with(&["--idle-timeout", "3"])
}

#[test]
fn options_on_the_root_needs_no_credentials() {
    Node::start().send(Request::new("OPTIONS", "/").anonymous()).expect(200);
}

#[test]
fn a_connection_stays_open_after_every_kind_of_response() {
    let node = Node::start();
    let body = content(1, 300 * KIB);
    let mut connection = node.connect();
    connection.send(Request::put("key", &body)).expect(200);
    connection.send(Request::head("key")).expect(200);
    connection.send(Request::head("absent")).expect(404);
    connection.send(Request::get("absent")).expect_error(404, "NoSuchKey");
    connection.send(Request::get("key").header("If-None-Match", etag(&body))).expect(304);
    connection.send(Request::get("key").anonymous()).expect(403);
    connection.send(Request::get("key")).expect_body(&body);
    connection.send(Request::object("DELETE", "key")).expect(204);
    connection.send(Request::get("key")).expect(404);
}

#[test]
fn pipelined_requests_are_answered_in_order() {
    let node = Node::start();
    let bodies = [10, 0, 3 * KIB, 1, 9 * KIB].map(|size| content(1, size));
    let mut requests = Vec::new();
    for (body, framing) in bodies.iter().zip([Framing::ContentLength, Framing::Chunked(1000)].iter().cycle())
    {
        requests.extend(Request::put("key", body).framing(*framing).wire().bytes());
        requests.extend(Request::get("key").wire().bytes());
    }
    let mut connection = node.connect();
    connection.write(requests);
    for body in &bodies {
        connection.read_response().expect(200).expect_header("etag", etag(body));
        connection.read_response().expect_body(body);
    }
}

#[test]
fn a_request_pipelined_behind_a_large_body_is_served() {
    let node = Node::start();
    let body = content(1, MIB + 1);
    let mut connection = node.connect();
    connection
        .write([Request::put("key", &body).wire().bytes(), Request::get("key").wire().bytes()].concat());
    connection.read_response().expect(200);
    connection.read_response().expect_body(&body);
}

#[test]
fn the_connection_closes_when_the_client_asks_or_speaks_http_1_0() {
    let node = Node::start();
    for head in ["OPTIONS / HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n", "OPTIONS / HTTP/1.0\r\n\r\n"] {
        let mut connection = node.connect();
        connection.write(head.repeat(2));
        connection.read_response().expect(200);
        connection.expect_closed();
    }
}

#[test]
fn expect_is_answered_with_continue_even_for_an_empty_body() {
    let node = Node::start();
    for body in [content(1, 0), content(1, 100 * KIB)] {
        let (mut connection, rest) = node.send_half(Request::put("key", &body));
        connection.write(rest);
        connection.read_response().expect(200);
        connection.send(Request::get("key")).expect_body(&body);
    }
}

#[test]
fn expect_is_answered_with_the_error_when_the_request_will_be_refused() {
    let node = Node::start();
    for (request, status, code) in [
        (Request::put("key", b"data").anonymous(), 403, "AccessDenied"),
        (Request::new("PUT", "/absent/key").body("data"), 404, "NoSuchBucket"),
        (Request::put("key", b"data").header("Content-MD5", "?"), 400, "InvalidDigest"),
    ] {
        let mut connection = node.connect();
        connection.write(request.unsigned("Expect: 100-continue").wire().head);
        connection.read_response().expect_error(status, code);
    }
}

#[test]
fn a_client_that_sends_its_whole_refused_upload_can_still_read_the_error() {
    let node = Node::start();
    for size in [KIB, 300 * KIB, 20 * MIB] {
        let mut connection = node.connect();
        connection.write(Request::new("PUT", "/absent/key").body(content(1, size)).wire().bytes());
        connection.read_response().expect_error(404, "NoSuchBucket");
    }
}

#[test]
fn the_body_of_a_refused_request_is_never_taken_for_a_request() {
    let node = Node::start();
    let inner = Request::put("inner", b"data").wire().bytes();
    let mut connection = node.connect();
    connection.write(Request::new("PUT", "/absent/key").body(inner).wire().bytes());
    connection.read_response().expect(404);
    if let Ok(response) = connection.try_send(Request::get("inner")) {
        response.expect(404);
    }
    node.expect_empty();
}

#[test]
fn an_idle_connection_is_closed() {
    let node = node_with_short_timeout();
    let (mut unused, mut used) = (node.connect(), node.connect());
    used.send(Request::head("absent")).expect(404);
    unused.expect_closed();
    used.expect_closed();
}

#[test]
fn a_request_head_that_trickles_in_for_ever_is_cut_off() {
    let node = node_with_short_timeout();
    let mut connection = node.connect();
    connection.write("GET /bucket HTTP/1.1\r\nHost: h\r\nX-Slow: ");
    eventually("the node gives up", || connection.try_write("x").is_err() || connection.is_readable());
    let response = connection.read_until_closed();
    assert!(response.is_empty() || response.starts_with(b"HTTP/1.1 4"));
}

#[test]
fn an_upload_that_stalls_is_cut_off_and_stores_nothing() {
    let node = node_with_short_timeout();
    let (mut connection, _) = node.send_half(Request::put("key", &content(1, MIB)));
    connection.read_response().expect_error(400, "RequestTimeout");
    connection.expect_closed();
    node.expect_empty();
}

#[test]
fn a_download_that_stalls_is_cut_off() {
    let mut node = node_with_short_timeout();
    let size = 48 * MIB;
    node.put("key", &content(1, size));
    // Reading would count as progress, so the test watches the node's sockets instead. After a restart, the
    // node has no other connections.
    node.kill_and_restart();
    let sockets =
        || node.descriptors().filter(|(target, _)| target.to_string_lossy().starts_with("socket:")).count();
    let listeners = sockets();
    let mut connection = node.begin_get("key");
    eventually("the node hangs up", || sockets() == listeners);
    assert!(connection.read_until_closed().len() < size);
}

#[test]
fn stalled_clients_do_not_starve_the_others() {
    let node = Node::start();
    let body = content(1, 16 * MIB);
    node.put("large", &body);
    let upload = Request::put("stalled", &body[..600 * KIB]).payload(Payload::Unsigned);
    let _stalled: Vec<_> =
        (0..40).map(|_| (node.begin_get("large"), node.send_half(upload.clone()).0)).collect();
    node.put("other", &body);
    node.get("other").expect_body(&body);
}

#[test]
fn a_long_xml_body_that_trickles_times_out() {
    let node = Node::start_with(&["--idle-timeout", "2"]);
    let (mut connection, _) =
        node.send_half(Request::new("POST", "/bucket?delete").body(" ".repeat(1 << 20)));
    crate::harness::eventually("the node responds", || {
        connection.is_readable() || connection.try_write(" ").is_err()
    });
    connection.read_response().expect_error(400, "RequestTimeout");
}
