//! S3 over TLS.

use std::fs;
use std::time::Duration;

use rustls::version::{TLS12, TLS13};
use serde_json::json;

use crate::harness::{
    BOUNDARY_SIZES, Client, Framing, KIB, MIB, Node, Request, TLS_FLAGS, assert_same, content, eventually,
    statement,
};

#[test]
fn objects_of_every_size_travel_over_both_versions() {
    let node = Node::start_with_tls(&[]);
    for version in [&TLS12, &TLS13] {
        let mut connection = Client { tls: Some(version), ..node.tls() }.connect();
        for size in BOUNDARY_SIZES.into_iter().chain([16 * KIB - 1, 16 * KIB + 1]) {
            let body = content(size as u64, size);
            for framing in [Framing::ContentLength, Framing::Chunked(10_000)] {
                connection.send(Request::put("key", &body).framing(framing)).expect(200);
                connection.send(Request::get("key")).expect_body(&body);
            }
        }
    }
}

#[test]
fn pipelined_requests_that_share_records_are_all_answered() {
    let node = Node::start_with_tls(&[]);
    let bodies = [0, 40 * KIB, 3, 300 * KIB, 17 * KIB].map(|size| content(1, size));
    let puts = bodies.iter().map(|body| Request::put(&body.len().to_string(), body).wire().bytes());
    let mut connection = node.tls().connect();
    connection.write(puts.collect::<Vec<_>>().concat());
    for body in &bodies {
        connection.read_response().expect(200);
        node.get(&body.len().to_string()).expect_body(body);
    }
    connection.send(Request::get("3").header("Connection", "close")).expect(200);
    connection.expect_closed();
}

#[test]
fn a_client_that_pauses_loses_no_byte_in_either_direction() {
    let node = Node::start_with_tls(&[]);
    let body = content(1, 30 * MIB + 5);
    // The pause is long enough for the node to take back the buffers of a transfer, and those of an idle
    // connection.
    let pause = || std::thread::sleep(Duration::from_millis(1200));
    let (mut connection, rest) = node.tls().send_half(Request::put("key", &body));
    pause();
    connection.write(rest);
    connection.read_response().expect(200);
    pause();
    connection.write(Request::get("key").wire().head);
    connection.read_head().expect(200);
    pause();
    assert_same(&connection.read_bytes(body.len()), &body);
    connection.send(Request::head("key")).expect(200);
}

#[test]
fn sighup_reloads_the_certificate_and_drops_no_connection() {
    let node = Node::start_with_tls(&[]);
    let (mut connection, rest) = node.tls().send_half(Request::put("key", &content(1, MIB)));
    let renewed = node.issue_certificate(&rcgen::PKCS_RSA_SHA256);
    for file in ["chain.pem", "key.pem"].map(|name| node.scratch(name)) {
        fs::write(&file, format!("\u{feff}{}", fs::read_to_string(&file).unwrap().replace('\n', "\r\n")))
            .unwrap();
    }
    assert_ne!(node.served_certificate(), renewed);
    node.send_sighup();
    eventually("the new certificate is served", || node.served_certificate() == renewed);

    fs::write(node.scratch("key.pem"), "half written").unwrap();
    node.send_sighup();
    eventually("the node says that it kept its certificate", || node.log().contains("stays as it was"));
    assert_eq!(node.served_certificate(), renewed);
    connection.write(rest);
    connection.read_response().expect(200);
}

#[test]
fn files_that_cannot_be_served_are_refused_with_their_cause() {
    let node = Node::unstarted();
    let refuses = |word| node.expect_refusal(&mut node.serve_command(&TLS_FLAGS), word);
    refuses("cannot read chain.pem");
    node.issue_certificate(&rcgen::PKCS_ED25519);
    let earlier_key = fs::read_to_string(node.scratch("key.pem")).unwrap();
    let der = node.issue_certificate(&rcgen::PKCS_ECDSA_P384_SHA384);
    for (file, bytes, word) in [
        ("key.pem", earlier_key.as_bytes(), "is not the key"),
        ("key.pem", earlier_key.replace("PRIVATE", "ENCRYPTED PRIVATE").as_bytes(), "passphrase"),
        ("chain.pem", earlier_key.as_bytes(), "no whole pem certificate"),
        ("chain.pem", &der, "der"),
    ] {
        fs::write(node.scratch(file), bytes).unwrap();
        refuses(word);
    }
    node.expect_refusal(&mut node.serve_command(&TLS_FLAGS[2..]), "--tls-listen");
}

#[test]
fn plain_http_or_a_stalled_handshake_on_the_tls_port_closes_the_connection() {
    let node = Node::start_with_tls(&["--idle-timeout", "2"]);
    let in_the_clear = Client { tls: None, ..node.tls() };
    assert!(in_the_clear.try_send(Request::get("key")).is_err());
    let mut stalled = in_the_clear.connect();
    stalled.write([22, 3, 1, 2, 0, 1]);
    stalled.read_until_closed();
    node.tls().call("HEAD", "/bucket").expect(200);
}

#[test]
fn a_policy_can_insist_on_tls() {
    let node = Node::start_with_tls(&[]);
    node.set_bucket_policy(&[statement(
        "Deny",
        "s3:*",
        "*",
        json!({"Condition": {"Bool": {"aws:SecureTransport": "false"}}}),
    )]);
    node.tls().put("key", b"data");
    node.send(Request::get("key").header("X-Forwarded-Proto", "https")).expect(403);
}
