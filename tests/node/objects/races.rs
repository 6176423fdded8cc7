//! Requests that overlap.

use std::thread;

use crate::harness::{KIB, MIB, Node, Request, Upload, assert_same, content, etag};

/// Far more than the sockets' buffers hold, so most of a download is still to be read when its object
/// changes.
const LARGE: usize = 72 * MIB;

fn expect_old_bytes_despite(store: impl Fn(&Node, &[u8]), change: impl Fn(&Node)) {
    let mut node = Node::start();
    let old = content(1, LARGE);
    store(&node, &old);
    let mut slow = node.begin_get("key");
    change(&node);
    // These writes would reuse the old object's space if the download didn't pin it.
    let filler = content(2, 8 * MIB);
    (0..12).for_each(|number| drop(node.put(&number.to_string(), &filler)));
    assert_same(&slow.read_bytes(LARGE), &old);
    node.stop_and_verify();
}

#[test]
fn an_overwrite_during_a_get_serves_the_old_bytes() {
    expect_old_bytes_despite(
        |node, body| drop(node.put("key", body)),
        |node| {
            node.put("key", b"new");
            node.get("key").expect_body(b"new");
        },
    );
}

#[test]
fn deleting_the_object_and_its_bucket_during_a_get_serves_the_old_bytes() {
    expect_old_bytes_despite(
        |node, body| {
            let parts: Vec<_> = body.chunks(8 * MIB).map(Vec::from).collect();
            Upload::create(node, "key").finish(node, &parts);
        },
        |node| {
            node.delete("key");
            node.get("key").expect(404);
            node.call("DELETE", "/bucket").expect(204);
            node.call("PUT", "/bucket").expect(200);
        },
    );
}

#[test]
fn the_write_that_completes_last_wins() {
    let node = Node::start();
    let slow = content(1, MIB);
    let (mut connection, rest) = node.send_half(Request::put("key", &slow));
    node.put("key", b"quick");
    node.get("key").expect_body(b"quick");
    connection.write(rest);
    connection.read_response().expect(200);
    node.get("key").expect_body(&slow);
}

#[test]
fn a_put_fails_if_its_bucket_is_deleted_meanwhile_even_if_the_name_returns() {
    let mut node = Node::start();
    for size in [KIB, 40 * KIB, 9 * MIB] {
        let (mut connection, rest) = node.send_half(Request::put("key", &content(1, size)));
        node.call("DELETE", "/bucket").expect(204);
        node.call("PUT", "/bucket").expect(200);
        connection.write(rest);
        connection.read_response().expect_error(404, "NoSuchBucket");
        node.expect_empty();
    }
    node.stop_and_verify();
}

#[test]
fn of_a_put_and_the_deletion_of_its_bucket_exactly_one_succeeds() {
    let mut node = Node::start();
    for key in (0..100).map(|round| round.to_string()) {
        let (mut connection, rest) = node.send_half(Request::put(&key, b"data"));
        let mut other = node.connect();
        other.write(Request::new("DELETE", "/bucket").wire().head);
        connection.write(rest);
        match (connection.read_response().status, other.read_response().status) {
            (200, 409) => drop(node.delete(&key)),
            (404, 204) => drop(node.call("PUT", "/bucket").expect(200)),
            statuses => panic!("the PUT and the DELETE got {statuses:?}"),
        }
    }
    node.stop_and_verify();
}

#[test]
fn a_part_fails_if_its_upload_is_aborted_meanwhile() {
    let mut node = Node::start();
    let upload = Upload::create(&node, "key");
    let (mut connection, rest) = node.send_half(upload.part(1, &content(1, 9 * MIB)));
    node.send(upload.request("DELETE")).expect(204);
    connection.write(rest);
    connection.read_response().expect_error(404, "NoSuchUpload");
    node.stop_and_verify();
}

#[test]
fn a_reader_among_writers_of_one_key_sees_only_whole_objects() {
    let mut node = Node::start();
    let client = *node;
    client.put("key", b"first");
    thread::scope(|scope| {
        for size in [KIB, 40 * KIB, 300 * KIB, MIB] {
            scope.spawn(move || (0..40).for_each(|seed| drop(client.put("key", &content(seed, size)))));
            scope.spawn(move || {
                for _ in 0..80 {
                    let response = client.get("key").expect(200);
                    assert_eq!(response.header("etag"), etag(&response.body));
                }
            });
        }
    });
    node.stop_and_verify();
}
