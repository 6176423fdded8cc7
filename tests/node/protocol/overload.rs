//! More clients than a node has memory for, and clients that stall.

use std::io::{Read, Write};
use std::net::TcpStream;

use rustix::process::{Resource, Rlimit, prlimit};

use crate::harness::{
    Client, Connection, KIB, MIB, Node, Payload, Request, TLS_FLAGS, assert_same, content, eventually,
    raise_open_file_limit,
};

const BUDGET_AND_A_QUARTER: usize = 320 * MIB;
const CONNECTIONS_IN_64_MIB: usize = 4096;

/// Starts a node while no other test has one, because the test's process and the host have only so many
/// sockets.
fn start(flags: &[&str]) -> Node {
    raise_open_file_limit();
    let mut node = Node::unstarted_exclusive();
    node.issue_certificate(&rcgen::PKCS_ECDSA_P256_SHA256);
    node.first_start(&[flags, &["--idle-timeout", "600"]].concat());
    node
}

/// Opens `count` connections, each of which sends `start` (unless the node refuses it first) and then stalls.
fn stall(client: &Client, count: usize, start: &[u8]) -> Vec<Connection> {
    let open = |_| {
        let mut connection = client.connect();
        let _ = connection.try_write(start);
        connection
    };
    (0..count).map(open).collect()
}

fn start_of_upload(len: usize) -> Vec<u8> {
    let wire = Request::put("stalled", &vec![0; 20 * MIB]).payload(Payload::Unsigned).wire();
    [wire.head.as_bytes(), &wire.body[..len]].concat()
}

/// Waits until the node serves new clients reliably. A 503 is acceptable while the other connections are
/// still arriving, but not once they have all stalled.
#[track_caller]
fn expect_service(node: &Node) {
    let body = content(2, 2 * MIB);
    eventually("ten clients in a row are served", || {
        (0..10)
            .all(|_| node.send(Request::put("other", &body)).status == 200 && node.get("other").body == body)
    });
}

#[test]
fn two_thousand_stalled_transfers_starve_nobody_and_keep_to_the_budget() {
    // If each upload were given the space that it announces, this drive would be full.
    let mut node = start(&["--memory", "256MiB", "--capacity", "2GiB"]);
    let body = content(1, 16 * MIB);
    node.put("large", &body);
    let mut first: Vec<_> = (0..8).map(|_| node.begin_get("large")).collect();
    let downloads = stall(&node, 800, Request::get("large").wire().head.as_bytes());
    let mut uploads = stall(&node, 1200, &start_of_upload(100 * KIB));
    expect_service(&node);
    assert!(node.peak_memory() < BUDGET_AND_A_QUARTER, "{} MiB", node.peak_memory() / MIB);

    let mut turned_away = uploads.iter_mut().filter(|upload| upload.is_readable()).peekable();
    assert!(turned_away.peek().is_some());
    turned_away.for_each(|upload| _ = upload.read_response().expect_error(503, "SlowDown"));
    // A stalled download holds no buffers that others need, so the node lets it continue.
    first.iter_mut().for_each(|download| assert_same(&download.read_bytes(body.len()), &body));
    drop((downloads, uploads));
    node.expect_metric("core_transfer_memory_bytes", 0);
    node.stop_and_verify();
}

#[test]
fn a_few_stalled_uploads_do_not_fill_a_small_drive() {
    let node = Node::start_with(&["--capacity", "384MiB"]);
    let _uploads = stall(&node, 24, &start_of_upload(MIB + KIB));
    eventually("the uploads have begun", || node.metric("drive_written_bytes_total") > (12 * MIB) as f64);
    node.put("other", &content(1, 64 * MIB));
}

#[test]
fn stalled_request_heads_are_shed_to_serve_complete_ones() {
    let node = start(&["--memory", "64MiB"]);
    let mut stalled =
        stall(&node, 700, format!("GET / HTTP/1.1\r\nX-Slow: {}", "x".repeat(15 * KIB)).as_bytes());
    expect_service(&node);
    eventually("the surplus is shed", || {
        stalled.iter().filter(|head| head.is_readable()).count() >= 700 - 512
    });
    stalled.iter_mut().find(|head| head.is_readable()).unwrap().read_response().expect_error(503, "SlowDown");
    assert!(node.metric("core_shed_clients_total") > 0.0);
}

#[test]
fn ten_thousand_idle_connections_stay_open_within_the_budget() {
    let node = start(&["--memory", "256MiB"]);
    // Bare sockets take half as many descriptors as `Connection`s.
    let mut idle: Vec<_> =
        (0..10_000).map(|_| TcpStream::connect(("127.0.0.1", node.port)).unwrap()).collect();
    node.expect_metric("core_connections", idle.len());
    expect_service(&node);
    for group in idle.chunks_mut(2000) {
        group
            .iter_mut()
            .for_each(|socket| socket.write_all(b"OPTIONS / HTTP/1.1\r\nHost: h\r\n\r\n").unwrap());
        for socket in group {
            let mut status = [0; 12];
            socket.read_exact(&mut status).unwrap();
            assert_eq!(&status, b"HTTP/1.1 200");
        }
    }
    assert!(node.peak_memory() < BUDGET_AND_A_QUARTER, "{} MiB", node.peak_memory() / MIB);
}

#[test]
fn a_connection_over_the_limit_gets_slow_down_and_the_admin_port_still_responds() {
    let mut node = start(&["--memory", "64MiB"]);
    node.kill_and_restart();
    let idle = stall(&node, CONNECTIONS_IN_64_MIB, b"");
    node.expect_metric("core_connections", CONNECTIONS_IN_64_MIB);
    node.get("key").expect_error(503, "SlowDown");
    drop(idle);
    expect_service(&node);
}

#[test]
fn a_stalled_handshake_counts_as_five_connections_and_takes_no_request_slot() {
    /// The header of a TLS record, and the message type of a ClientHello.
    const START: [u8; 6] = [22, 3, 1, 2, 0, 1];
    let mut node = start(&[&TLS_FLAGS[..], &["--memory", "64MiB"]].concat());
    node.kill_and_restart();
    let count = CONNECTIONS_IN_64_MIB.div_ceil(5);
    let mut stalled = stall(&Client { tls: None, ..node.tls() }, count, &START);
    node.expect_metric("core_connections", count);
    node.get("key").expect_error(503, "SlowDown");

    // The stalled handshakes still outnumber the node's 512 request slots.
    stalled.truncate(700);
    expect_service(&node);
    node.tls().send(Request::put("key", b"data")).expect(200);
}

#[test]
fn a_node_out_of_descriptors_neither_spins_nor_stops_serving_and_recovers() {
    let node = Node::start();
    let mut early = node.connect();
    early.send(Request::put("key", b"data")).expect(200);
    let few = Some(node.descriptors().count() as u64 + 10);
    prlimit(Some(node.pid()), Resource::Nofile, Rlimit { current: few, maximum: few }).unwrap();
    let waiting = stall(&node, 50, b"");
    eventually("the node runs out", || node.log().contains("cannot accept"));
    assert!(node.cpu_load() < 0.1);
    early.send(Request::put("large", &content(1, 8 * MIB))).expect(200);
    drop(waiting);
    node.get("key").expect_body(b"data");
}
