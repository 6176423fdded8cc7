//! Writing and deleting whole objects.

use std::thread;

use crate::harness::{BOUNDARY_SIZES, KIB, MIB, Node, Request, content, etag};

fn objects(keys: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    keys.into_iter().map(|key| format!("<Object><Key>{key}</Key></Object>")).collect()
}

#[test]
fn an_object_of_any_size_comes_back_with_its_md5_as_etag() {
    let node = Node::start();
    // The last three sizes lie around the end of the first page of a chunk map.
    for size in BOUNDARY_SIZES.into_iter().chain([64 * MIB - 1, 64 * MIB, 64 * MIB + 1]) {
        let body = content(1, size);
        let etag = etag(&body);
        node.put("key", &body).expect_header("etag", &etag);
        node.get("key").expect(200).expect_body(&body).expect_header("etag", &etag);
        node.head("key").expect(200).expect_header("content-length", size).expect_header("etag", &etag);
    }
}

/// A core hashes concurrent uploads side by side, and they join and leave at different times.
#[test]
fn concurrent_uploads_each_get_their_own_etag() {
    let node = Node::start();
    let client = *node;
    thread::scope(|scope| {
        for seed in 0..40 {
            scope.spawn(move || {
                for round in 0..3 {
                    let body = content(seed, fastrand::Rng::with_seed(seed * 3 + round).usize(..2 * MIB));
                    client.put(&seed.to_string(), &body).expect_header("etag", etag(&body));
                    client.get(&seed.to_string()).expect_body(&body);
                }
            });
        }
    });
}

#[test]
fn keys_are_opaque() {
    let node = Node::start();
    let mut keys = [
        "a", "A", "a/", "a//b", "/a", "a/../b", ".", " ", "a?b#c", "<&>\"'", "a\\b", "a\tb", "é", "e\u{301}",
        "🌊",
    ];
    for key in keys {
        node.put(key, key.as_bytes());
    }
    for key in keys {
        node.get(key).expect_body(key.as_bytes());
    }
    keys.sort();
    assert_eq!(node.keys(), keys);
}

#[test]
fn a_key_is_at_most_1024_bytes_of_utf_8() {
    let node = Node::start();
    let longest = "é".repeat(512);
    node.put(&longest, b"data");
    node.send(Request::put(&format!("{longest}x"), b"data")).expect_error(400, "KeyTooLongError");
    node.call("PUT", "/bucket/%ff").expect(400);
    assert_eq!(node.keys(), [longest]);
}

#[test]
fn an_error_is_xml_with_a_request_id_of_its_own() {
    let node = Node::start();
    let ids = [(); 2].map(|()| {
        let response = node.get("<absent&>").expect_error(404, "NoSuchKey");
        let response = response.expect_header("content-type", "application/xml");
        assert_ne!(response.element("Message"), "");
        assert_eq!(response.element("RequestId"), response.header("x-amz-request-id"));
        response.element("RequestId")
    });
    assert_ne!(ids[0], ids[1]);
}

#[test]
fn a_delete_succeeds_whether_or_not_the_object_exists() {
    let node = Node::start();
    node.put("key", &content(1, 100 * KIB));
    for _ in 0..2 {
        node.delete("key");
        node.get("key").expect_error(404, "NoSuchKey");
    }
}

#[test]
fn the_null_version_is_the_object_itself() {
    let node = Node::start();
    node.put("key", b"data");
    node.call("GET", "/bucket/key?versionId=null").expect_body(b"data");
    node.call("DELETE", "/bucket/key?versionId=null").expect(204);
    node.expect_empty();
}

#[test]
fn delete_objects_removes_and_reports_exactly_the_keys_named() {
    let node = Node::start();
    for key in ["a&b", " padded ", "padded", "kept"] {
        node.put(key, b"data");
    }
    let response = node.delete_objects(&objects(["a&amp;b", " padded ", "absent"])).expect(200);
    let mut deleted = response.elements("Deleted/Key");
    deleted.sort();
    assert_eq!(deleted, [" padded ", "a&b", "absent"]);
    assert_eq!(node.keys(), ["kept", "padded"]);
}

#[test]
fn a_quiet_delete_objects_reports_nothing() {
    let node = Node::start();
    node.put("key", b"data");
    let response = node.delete_objects(&format!("<Quiet>true</Quiet>{}", objects(["key"]))).expect(200);
    assert_eq!(response.elements("Deleted/Key"), [""; 0]);
    node.expect_empty();
}

#[test]
fn delete_objects_takes_well_formed_lists_of_up_to_1000_keys() {
    let node = Node::start();
    node.put("0", b"data");
    for list in [objects(0..1001), String::new(), objects([0]) + "<Object>"] {
        node.delete_objects(&list).expect_error(400, "MalformedXML");
    }
    assert_eq!(node.keys(), ["0"]);
    assert_eq!(node.delete_objects(&objects(0..1000)).elements("Deleted/Key").len(), 1000);
    node.expect_empty();
}
