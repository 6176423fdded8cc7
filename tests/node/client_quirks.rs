//! What particular clients send, and requests that could be taken for others.

use crate::harness::{MIB, Node, Payload, Request, Upload, assert_same, content, eventually};

#[test]
fn a_bucket_named_in_the_host_is_refused_and_not_taken_for_another_request() {
    let node = Node::start();
    node.send(Request::new("GET", "/").query("list-type=2")).expect_error(501, "NotImplemented");
    let put = Request::new("PUT", "/photo").header("Host", "bucket.localhost:9000");
    node.send(put).expect_error(501, "NotImplemented");
    node.call("HEAD", "/photo").expect(404);
}

#[test]
fn a_header_that_a_presigned_url_repeats_in_its_query_is_stored_once() {
    let node = Node::start();
    let put = Request::put("key", b"body").query("Content-Type=image%2Fpng&x-amz-meta-a=v");
    node.send(put.header("x-amz-meta-a", "v").presigned(60)).expect(200);
    node.head("key").expect_header("content-type", "image/png").expect_header("x-amz-meta-a", "v");
}

#[test]
fn framing_that_was_not_announced_is_not_stored_as_content() {
    let node = Node::start();
    let put = Request::put("key", b"5\r\nhello\r\n0\r\n\r\n").payload(Payload::Unsigned);
    node.send(put.header("x-amz-decoded-content-length", 5)).expect_error(400, "IncompleteBody");
    node.expect_empty();
}

#[test]
fn the_prefix_of_a_version_1_listing_comes_back_as_clients_read_it() {
    let node = Node::start();
    node.list("encoding-type=url&prefix=a%20b").expect_element("Prefix", "a b");
    node.list("encoding-type=url&list-type=2&prefix=a%20b").expect_element("Prefix", "a%20b");
}

#[test]
fn of_two_attempts_at_a_part_in_one_completion_the_later_counts() {
    let node = Node::start();
    let upload = Upload::create(&node, "key");
    let attempts = [b"first", b"again"].map(|body| upload.put_part(&node, 1, body));
    node.send(upload.completion(&attempts)).expect(200);
    node.get("key").expect_body(b"again");
}

#[test]
fn the_answer_to_a_delete_does_not_repeat_a_huge_key() {
    let node = Node::start();
    let answer = node.delete_objects(&format!("<Object><Key>{}</Key></Object>", "\"".repeat(MIB)));
    assert!(answer.expect_element("Error/Code", "KeyTooLongError").body.len() < MIB / 16);
}

#[test]
fn a_client_that_has_finished_sending_gets_its_download_or_times_out() {
    let node = Node::start_with(&["--idle-timeout", "3"]);
    let open = || node.descriptors().map(|(_, target)| target).collect::<Vec<_>>();
    let body = content(1, 40 * MIB);
    node.put("key", &body);

    let mut slow = node.begin_get("key");
    slow.finish_sending();
    // Long enough for the node to take its buffers back.
    std::thread::sleep(std::time::Duration::from_millis(500));
    assert_same(&slow.read_bytes(body.len()), &body);

    let before = open();
    let stalled = node.begin_get("key");
    let socket = open().into_iter().find(|target| !before.contains(target)).unwrap();
    stalled.finish_sending();
    eventually("the node has closed the connection", || !open().contains(&socket));
}
