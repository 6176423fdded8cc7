//! Creating, finding, listing and deleting buckets.

use crate::harness::{Node, Request, Upload, encode};

const NAMES: &str = "Buckets/Bucket/Name";

#[test]
fn a_bucket_exists_from_its_creation_to_its_deletion() {
    let node = Node::start();
    node.call("HEAD", "/other").expect(404);
    node.call("PUT", "/other").expect(200).expect_header("location", "/other");
    node.call("HEAD", "/other").expect(200);
    assert_eq!(node.call("GET", "/").elements(NAMES), ["bucket", "other"]);
    node.call("DELETE", "/other").expect(204);
    node.call("HEAD", "/other").expect(404);
    assert_eq!(node.call("GET", "/").elements(NAMES), ["bucket"]);
}

#[test]
fn every_operation_on_an_absent_bucket_gets_no_such_bucket() {
    let node = Node::start();
    for (method, target) in [
        ("GET", "/absent"),
        ("GET", "/absent?list-type=2"),
        ("GET", "/absent/?location="),
        ("GET", "/absent?uploads"),
        ("DELETE", "/absent"),
        ("GET", "/absent/key"),
        ("PUT", "/absent/key"),
        ("DELETE", "/absent/key"),
        ("POST", "/absent/key?uploads"),
    ] {
        node.call(method, target).expect_error(404, "NoSuchBucket");
    }
}

#[test]
fn bucket_names_follow_the_rules_of_s3() {
    let node = Node::start();
    for name in ["abc", "1.a-b", &"a".repeat(63)] {
        node.call("PUT", &format!("/{name}")).expect(200);
    }
    for name in ["ab", &"a".repeat(64), "Upper", "under_score", "-dash", "dash-", "two..dots", "192.168.5.4"]
    {
        node.call("PUT", &format!("/{name}")).expect_error(400, "InvalidBucketName");
    }
}

#[test]
fn creating_a_bucket_again_keeps_its_objects() {
    let node = Node::start();
    node.put("key", b"data");
    node.call("PUT", "/bucket").expect(200);
    node.get("key").expect_body(b"data");
}

#[test]
fn a_bucket_with_an_object_on_any_shard_cannot_be_deleted() {
    let node = Node::start();
    for key in (0..16).map(|number| format!("key-{number}")) {
        node.put(&key, b"data");
        node.call("DELETE", "/bucket").expect_error(409, "BucketNotEmpty");
        node.delete(&key);
    }
    node.call("DELETE", "/bucket").expect(204);
}

#[test]
fn a_new_bucket_inherits_no_uploads_from_a_deleted_one_of_its_name() {
    let mut node = Node::start();
    let upload = Upload::create(&node, "key");
    upload.put_part(&node, 1, &[7; 100_000]);
    node.call("DELETE", "/bucket").expect(204);
    node.call("PUT", "/bucket").expect(200);
    node.send(upload.request("GET")).expect_error(404, "NoSuchUpload");
    assert_eq!(node.list("uploads").elements("Upload/Key"), [""; 0]);
    node.stop_and_verify();
}

#[test]
fn the_same_key_in_two_buckets_names_two_objects() {
    let node = Node::start();
    node.call("PUT", "/bucket2").expect(200);
    node.send(Request::new("PUT", "/bucket2/key").body("theirs")).expect(200);
    node.expect_empty();
    node.put("key", b"ours");
    node.delete("key");
    node.call("GET", "/bucket2/key").expect_body(b"theirs");
}

#[test]
fn a_trailing_slash_or_equals_sign_changes_nothing() {
    let node = Node::start();
    node.call("PUT", "/other/").expect(200);
    node.call("GET", "/other/?list-type=2").expect(200).expect_element("KeyCount", 0);
    let location = node.call("GET", "/other?location").expect(200).body;
    assert!(String::from_utf8_lossy(&location).contains("<LocationConstraint"));
    node.call("GET", "/other/?location=").expect_body(&location);
}

#[test]
fn the_list_of_buckets_is_filtered_and_paged() {
    let node = Node::start();
    for name in ["/log-c", "/log-a", "/log-b", "/photos"] {
        node.call("PUT", name).expect(200);
    }
    let first = node.call("GET", "/?prefix=log-&max-buckets=2");
    assert_eq!(first.elements(NAMES), ["log-a", "log-b"]);
    let token = encode(&first.element("ContinuationToken"));
    let second = node.call("GET", &format!("/?prefix=log-&max-buckets=2&continuation-token={token}"));
    assert_eq!(second.elements(NAMES), ["log-c"]);
    assert_eq!(second.elements("ContinuationToken"), [""; 0]);
    second.element("Buckets/Bucket/CreationDate").parse::<jiff::Timestamp>().unwrap();
}
