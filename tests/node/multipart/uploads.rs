//! Building an object from parts.

use crate::harness::{
    AwsChunked, CHUNK, Framing, KIB, MIB, Node, Payload, Request, Upload, content, etag, multipart_etag,
};

#[test]
fn parts_become_one_object_that_reads_across_their_boundaries() {
    let node = Node::start();
    for last in [0, 1, 2 * KIB + 1, 64 * KIB + 1] {
        let parts = [content(1, 5 * MIB), content(2, 5 * MIB + 17), content(3, last)];
        let (whole, etag) = (parts.concat(), multipart_etag(&parts));
        let result = Upload::create(&node, "key").finish(&node, &parts);
        result.expect_element("Bucket", "bucket").expect_element("Key", "key").expect_element("ETag", &etag);
        node.get("key").expect_body(&whole).expect_header("etag", &etag);
        for first in [5 * MIB - 1, 5 * MIB, 10 * MIB + 16] {
            node.get_range("key", first, whole.len()).expect_body(&whole[first..]);
        }
    }
}

#[test]
fn an_upload_is_invisible_until_it_is_completed() {
    let node = Node::start();
    node.put("key", b"earlier");
    let upload = Upload::create(&node, "key");
    let entry = upload.put_part(&node, 1, b"later");
    Upload::create(&node, "other").put_part(&node, 1, b"data");
    node.get("key").expect_body(b"earlier");
    assert_eq!(node.keys(), ["key"]);
    node.send(upload.completion(&[entry])).expect(200);
    node.get("key").expect_body(b"later");
}

#[test]
fn parts_may_come_in_any_order_leave_gaps_be_replaced_or_go_unused() {
    let mut node = Node::start();
    let upload = Upload::create(&node, "key");
    let parts = [content(1, 5 * MIB), content(2, 100 * KIB)];
    let last = upload.put_part(&node, 10_000, &parts[1]);
    upload.put_part(&node, 3, &content(3, 6 * MIB));
    upload.put_part(&node, 7, &content(4, 100 * KIB));
    let first = upload.put_part(&node, 3, &parts[0]);
    node.send(upload.completion(&[first, last])).expect(200).expect_element("ETag", multipart_etag(&parts));
    node.get("key").expect_body(&parts.concat());
    node.stop_and_verify();
}

#[test]
fn a_part_may_be_aws_chunked() {
    let node = Node::start();
    for (seed, form) in (0..).zip(AwsChunked::ALL) {
        let body = content(seed, 300 * KIB);
        let upload = Upload::create(&node, "key");
        node.send(upload.part(1, &body).payload(Payload::Chunked(form, CHUNK))).expect(200);
        node.send(upload.completion(&[Upload::entry(1, &etag(&body))])).expect(200);
        node.get("key").expect_body(&body);
    }
}

#[test]
fn a_part_is_numbered_1_to_10000_and_has_5_gib_at_most() {
    let node = Node::start();
    let upload = Upload::create(&node, "key");
    for number in [0, 10_001, 65_537] {
        node.send(upload.part(number, b"data")).expect_error(400, "InvalidArgument");
    }
    let oversized = upload.part(1, b"").framing(Framing::Bare).header("Content-Length", 5 * 1024 * MIB + 1);
    node.send(oversized).expect_error(400, "EntityTooLarge");
}

#[test]
fn a_refused_completion_leaves_the_upload_open() {
    let node = Node::start();
    let upload = Upload::create(&node, "key");
    let parts = [content(1, 5 * MIB), content(2, 5 * MIB - 1), content(3, 5 * MIB)];
    let entries = [1, 2, 3].map(|number| upload.put_part(&node, number, &parts[number - 1]));
    let chosen =
        |numbers: &[usize]| numbers.iter().map(|number| entries[number - 1].clone()).collect::<Vec<_>>();
    for (entries, code) in [
        (chosen(&[1, 2, 3]), "EntityTooSmall"),
        (chosen(&[3, 1]), "InvalidPartOrder"),
        (chosen(&[]), "MalformedXML"),
        (vec![Upload::entry(1, &etag(b"other"))], "InvalidPart"),
        (vec![Upload::entry(4, &etag(&parts[0]))], "InvalidPart"),
    ] {
        node.send(upload.completion(&entries)).expect_error(400, code);
    }
    node.expect_empty();
    node.send(upload.completion(&chosen(&[1, 2]))).expect(200);
    node.get("key").expect_body(&parts[..2].concat());
}

#[test]
fn a_completion_takes_etags_with_escaped_quotes_or_none() {
    let node = Node::start();
    for quote in ["&quot;", "&#34;", ""] {
        let upload = Upload::create(&node, "key");
        let entry = upload.put_part(&node, 1, b"data").replace('"', quote);
        node.send(upload.completion(&[entry]))
            .expect(200)
            .expect_element("ETag", multipart_etag(&[b"data".into()]));
    }
}

#[test]
fn a_repeated_completion_gets_the_first_response() {
    let node = Node::start();
    let upload = Upload::create(&node, "key");
    let completion = upload.completion(&[upload.put_part(&node, 1, b"data")]);
    let first = node.send(completion.clone()).expect(200);
    node.send(completion).expect_body(&first.body);
    node.send(upload.part(2, b"late")).expect_error(404, "NoSuchUpload");
    node.get("key").expect_body(b"data");
}

#[test]
fn a_repeated_completion_does_not_bring_back_an_object_that_was_replaced_or_deleted() {
    let mut node = Node::start();
    let completion = Upload::create(&node, "key").prepare_completion(&node, b"data");
    let first = node.send(completion.clone()).expect(200);
    node.put("key", b"newer");
    node.send(completion.clone()).expect_body(&first.body);
    node.get("key").expect_body(b"newer");
    node.delete("key");
    node.kill_and_restart();
    node.send(completion).expect_body(&first.body);
    node.expect_empty();
    node.stop_and_verify();
}

#[test]
fn an_upload_that_is_aborted_unknown_or_of_another_key_does_not_exist() {
    let node = Node::start();
    let (aborted, open) = (Upload::create(&node, "key"), Upload::create(&node, "key"));
    let entries = [aborted.put_part(&node, 1, b"data")];
    open.put_part(&node, 1, b"data");
    node.send(aborted.request("DELETE")).expect(204);
    let unknown = Upload { key: "key".into(), id: "unknown".into() };
    let misplaced = Upload { key: "other".into(), id: open.id.clone() };
    for upload in [aborted, unknown, misplaced] {
        let (list, abort) = (upload.request("GET"), upload.request("DELETE"));
        for request in [upload.part(1, b"data"), upload.completion(&entries), list, abort] {
            node.send(request).expect_error(404, "NoSuchUpload");
        }
    }
    node.send(open.completion(&entries)).expect(200);
}

#[test]
fn a_part_without_its_number_or_upload_id_is_not_taken_for_a_put() {
    let node = Node::start();
    let upload = Upload::create(&node, "key");
    for request in [upload.request("PUT"), Request::object("PUT", "key").query("partNumber=1")] {
        let response = node.send(request.body("data"));
        assert!(matches!(response.status, 400 | 405 | 501), "{response:?}");
    }
    node.expect_empty();
}
