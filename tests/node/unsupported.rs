//! What the node does not do is refused, and never taken for something else.

use crate::harness::{ACCESS_KEY, Node, Request, Upload, etag};

/// Each request must get 501, and leave the node as it was.
#[track_caller]
fn expect_not_implemented(requests: impl IntoIterator<Item = Request>) {
    let node = Node::start();
    node.put("key", b"data");
    node.call("PUT", "/empty").expect(200);
    for request in requests {
        node.send(request).expect_error(501, "NotImplemented");
    }
    assert_eq!(node.call("GET", "/").elements("Buckets/Bucket/Name"), ["bucket", "empty"]);
    assert_eq!(node.keys(), ["key"]);
    assert_eq!(node.list("uploads").elements("Upload/Key"), [""; 0]);
    node.get("key").expect_body(b"data");
}

fn in_every_method(path: &str, subresources: &[&str]) -> Vec<Request> {
    let requests =
        |query| ["GET", "PUT", "POST", "DELETE"].map(|method| Request::new(method, path).query(query));
    subresources.iter().copied().flat_map(requests).collect()
}

#[test]
fn subresources_of_an_object_are_not_taken_for_the_object() {
    let subresources =
        ["acl", "attributes", "legal-hold", "restore", "retention", "tagging", "torrent", "unheard-of"];
    expect_not_implemented(in_every_method("/bucket/key", &subresources));
}

#[test]
fn subresources_of_a_bucket_are_not_taken_for_the_bucket() {
    let subresources = [
        "cors",
        "lifecycle",
        "object-lock",
        "replication",
        "tagging",
        "versioning",
        "versions",
        "website",
        "unheard-of",
    ];
    expect_not_implemented(in_every_method("/empty", &subresources));
}

#[test]
fn a_write_with_an_unknown_parameter_is_not_taken_for_a_plain_one() {
    let writes = [("PUT", "/bucket/key"), ("DELETE", "/bucket/key"), ("PUT", "/new"), ("DELETE", "/empty")];
    expect_not_implemented(writes.map(|(method, path)| Request::new(method, path).query("unheard-of=1")));
}

#[test]
fn a_put_that_asks_for_more_is_not_taken_for_a_plain_one() {
    let etag = etag(b"data");
    let extras = [
        &[("x-amz-copy-source", "/bucket/key")][..],
        &[("x-amz-tagging", "a=b")],
        &[("If-None-Match", "*")],
        &[("If-Match", &etag)],
        &[("x-amz-write-offset-bytes", "4")],
        &[("x-amz-server-side-encryption", "aws:kms")],
    ];
    expect_not_implemented(extras.map(|headers| Request::put("key", b"").headers(headers)));
}

#[test]
fn versions_locks_and_tags_are_not_ignored_elsewhere() {
    expect_not_implemented([
        Request::get("key").query("versionId=3"),
        Request::object("DELETE", "key").query("versionId=3"),
        Request::object("DELETE", "key").header("If-Match", "\"0\""),
        Request::object("POST", "key").query("uploads").header("x-amz-tagging", "a=b"),
        Request::new("PUT", "/locked").header("x-amz-bucket-object-lock-enabled", "true"),
    ]);
}

#[test]
fn signature_version_2_is_not_taken_for_no_signature() {
    let delete = Request::object("DELETE", "key").anonymous();
    expect_not_implemented([
        delete.clone().unsigned(&format!("Authorization: AWS {ACCESS_KEY}:c2lnbmF0dXJl")),
        delete.query(&format!("AWSAccessKeyId={ACCESS_KEY}&Expires=4000000000&Signature=c2lnbmF0dXJl")),
    ]);
}

#[test]
fn a_copied_part_is_not_taken_for_an_empty_one() {
    let node = Node::start();
    node.put("source", b"data");
    let upload = Upload::create(&node, "key");
    node.send(upload.part(1, b"").header("x-amz-copy-source", "/bucket/source"))
        .expect_error(501, "NotImplemented");
    assert_eq!(node.send(upload.request("GET")).elements("Part/PartNumber"), [""; 0]);
}

#[test]
fn delete_objects_does_not_take_a_version_for_the_object() {
    let node = Node::start();
    node.put("key", b"data");
    let response = node.delete_objects("<Object><Key>key</Key><VersionId>3</VersionId></Object>");
    assert_eq!([response.elements("Code"), response.elements("Error/Code")].concat(), ["NotImplemented"]);
    node.get("key").expect_body(b"data");
}

#[test]
fn grants_and_redirects_have_errors_of_their_own() {
    let node = Node::start();
    for (name, value, status, code) in [
        ("x-amz-acl", "public-read", 400, "AccessControlListNotSupported"),
        ("x-amz-grant-read", "id=someone", 400, "AccessControlListNotSupported"),
        ("x-amz-website-redirect-location", "/other", 501, "XNotImplemented"),
    ] {
        node.send(Request::put("key", b"data").header(name, value)).expect_error(status, code);
    }
    node.expect_empty();
}

#[test]
fn hints_that_change_nothing_are_accepted() {
    let node = Node::start();
    let hints = [
        ("x-amz-acl", "private"),
        ("x-amz-storage-class", "STANDARD"),
        ("x-amz-user-agent", "a browser"),
        ("amz-sdk-request", "attempt=1; max=3"),
        ("Consistency-Control", "strong-global"),
    ];
    node.send(Request::put("key", b"data").query("x-id=PutObject").headers(&hints)).expect(200);
    node.call("GET", "/bucket/key?x-id=GetObject").expect_body(b"data");
}
