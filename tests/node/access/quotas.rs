//! A tenant's quota, and the usage that counts against it.

use crate::harness::{Framing, KIB, Node, Payload, Request, Upload, content, two_cores_or_skip};

fn node_with_quota(quota: &str) -> Node {
    let node = Node::start();
    node.cli(&format!("tenant change default --quota {quota}"));
    node
}

fn put(key: &str, kib: usize) -> Request {
    Request::put(key, &content(1, kib * KIB)).payload(Payload::Unsigned)
}

#[test]
fn a_quota_spans_buckets_and_restarts_and_a_delete_frees_it_at_once() {
    let mut node = node_with_quota("300KiB");
    node.call("PUT", "/second").expect(200);
    node.send(Request::new("PUT", "/second/a").body(content(1, 200 * KIB))).expect(200);
    node.send(put("a", 101)).expect_error(403, "QuotaExceeded");
    node.send(put("a", 100)).expect(200);
    node.kill_and_restart();
    node.send(put("b", 1)).expect_error(403, "QuotaExceeded");
    node.call("DELETE", "/second/a").expect(204);
    node.send(put("b", 200)).expect(200);

    let other = node.new_tenant("other");
    node.send(other.sign(Request::new("PUT", "/theirs"))).expect(200);
    node.send(other.sign(Request::new("PUT", "/theirs/a").body(content(1, 400 * KIB)))).expect(200);
    node.cli("tenant change default --quota none");
    node.send(put("c", 1)).expect(200);
}

#[test]
fn parts_uploads_in_progress_and_bodies_of_unknown_length_all_count() {
    let mut node = node_with_quota("300KiB");
    let upload = Upload::create(&node, "key");
    upload.put_part(&node, 1, &content(1, 100 * KIB));
    let (mut underway, rest) = node.send_half(put("a", 150));
    node.send(put("b", 51)).expect_error(403, "QuotaExceeded");
    node.send(put("b", 51).framing(Framing::Chunked(KIB))).expect_error(403, "QuotaExceeded");
    underway.write(rest);
    underway.read_response().expect(200);
    node.send(upload.request("DELETE")).expect(204);
    node.send(put("b", 150).framing(Framing::Chunked(KIB))).expect(200);
    node.stop_and_verify();
}

#[test]
fn usage_follows_overwrites_completions_and_deletes_on_every_core() {
    // The assertions also hold on one core, so the test goes on.
    two_cores_or_skip();
    let node = Node::start();
    let usage = || ["objects", "used_bytes"].map(|field| node.cli("tenant list")[0][field].as_u64().unwrap());
    for (key, size) in [("a", 5), ("b", 70_000), ("c", 3000), ("b", 20)] {
        node.put(key, &content(1, size));
    }
    let upload = Upload::create(&node, "a");
    let parts = [(1, 1000), (2, 300), (2, 400)]
        .map(|(number, size)| upload.put_part(&node, number, &content(1, size)));
    assert_eq!(usage(), [3, 3025 + 1400]);
    node.send(upload.completion(&parts[2..])).expect(200);
    node.delete("c");
    assert_eq!(usage(), [2, 420]);

    node.cli("tenant change default --quota 420");
    for mut connection in [node.connect(), node.connect()] {
        connection.send(put("d", 1)).expect_error(403, "QuotaExceeded");
    }
}

#[test]
fn many_writers_on_all_cores_fill_a_quota_exactly() {
    two_cores_or_skip();
    let node = node_with_quota("4MiB");
    let write_until_refused = |writer: usize| {
        let mut connection = node.connect();
        let mut is_stored =
            |number: &usize| connection.send(put(&format!("{writer}-{number}"), 16)).status == 200;
        (0..).take_while(&mut is_stored).count()
    };
    let stored: usize = std::thread::scope(|scope| {
        let writers = Vec::from_iter((0..16).map(|writer| scope.spawn(move || write_until_refused(writer))));
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    // An upload counts twice for a moment as it ends, so the last few may have been refused.
    assert_eq!(stored + write_until_refused(16), 256);
    node.send(put("more", 1)).expect_error(403, "QuotaExceeded");
}
