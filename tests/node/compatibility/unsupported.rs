//! A request for something that the node doesn't support is refused, and never mistaken for another request.

use crate::harness::{Form, Node, Request, Signature};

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
    let mut requests =
        in_every_method("/bucket/key", &["torrent", "annotation", "renameObject", "lambdaArn=a"]);
    requests
        .extend(["PUT", "POST", "DELETE"].map(|method| Request::object(method, "key").query("unheard-of")));
    expect_not_implemented(requests);
}

#[test]
fn subresources_of_a_bucket_are_not_taken_for_the_bucket() {
    let settings = ["analytics", "inventory", "website"];
    let mut requests = in_every_method(
        "/empty",
        &["unheard-of", "abac", "events=a", "x-ntap-sg-other", "X-Ntap-Sg-Consistency=all"],
    );
    requests.extend(settings.map(|setting| Request::new("PUT", "/empty").query(setting).body("<Setting/>")));
    expect_not_implemented(requests);
}

#[test]
fn a_subresource_with_a_method_that_it_lacks_changes_nothing() {
    let node = Node::start();
    node.put("key", b"data");
    node.call("PUT", "/empty").expect(200);
    for (method, path, subresources) in [
        ("PUT", "/bucket/key", &["attributes", "restore", "uploads", "versionId=null"][..]),
        ("DELETE", "/bucket/key", &["acl", "attributes", "legal-hold", "restore", "retention"]),
        ("DELETE", "/empty", &["acl", "object-lock", "versioning", "versions", "x-ntap-sg-consistency"]),
    ] {
        for subresource in subresources {
            let response = node.send(Request::new(method, path).query(subresource));
            assert!(matches!(response.status, 400 | 405 | 501), "{response:?}");
        }
    }
    node.get("key").expect_body(b"data");
    node.call("HEAD", "/empty").expect(200);
}

#[test]
fn a_write_with_an_unknown_parameter_is_not_taken_for_a_plain_one() {
    let writes = [("PUT", "/bucket/key"), ("DELETE", "/bucket/key"), ("PUT", "/new"), ("DELETE", "/empty")];
    expect_not_implemented(writes.map(|(method, path)| Request::new(method, path).query("unheard-of=1")));
}

#[test]
fn a_write_with_an_unsupported_header_is_not_taken_for_a_plain_one() {
    let kms = [("x-amz-server-side-encryption", "aws:kms")];
    expect_not_implemented([
        Request::put("key", b"more").header("x-amz-write-offset-bytes", 4),
        Request::put("key", b"").headers(&kms),
        Request::copy("key", "copy").headers(&kms),
        Request::object("POST", "key").query("uploads").headers(&kms),
        Request::delete("key").header("If-None-Match", "\"0\""),
    ]);
}

#[test]
fn an_acl_that_grants_anything_is_not_taken_for_a_private_one() {
    let node = Node::start();
    node.put("key", b"data");
    let grant = "<AccessControlPolicy><AccessControlList><Grant><Grantee>\
        <URI>http://acs.amazonaws.com/groups/global/AllUsers</URI></Grantee>\
        <Permission>READ</Permission></Grant></AccessControlList></AccessControlPolicy>";
    for path in ["/bucket", "/bucket/key"] {
        let put = Request::new("PUT", path).query("acl");
        for request in [put.clone().header("x-amz-acl", "public-read"), put.body_with_md5(grant)] {
            let code = node.send(request).element("Code");
            assert!(matches!(&*code, "NotImplemented" | "AccessControlListNotSupported"), "{code}");
        }
        node.send(Request::new("GET", path).anonymous()).expect(403);
    }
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

#[test]
fn a_read_ignores_parameters_of_the_callers_own() {
    let node = Node::start();
    node.put("key", b"data");
    for own in ["1700000000", "v=", "v", "_=1", "utm_source=a", "session=1", "=", "x-note"] {
        node.send(Request::get("key").query(own)).expect_body(b"data");
        node.send(Request::head("key").query(own)).expect(200);
        node.list(own).expect_element("Contents/Key", "key");
    }
    node.send(Request::get("key").query("nocache")).expect_body(b"data");
    node.list("list-type=2&nocache").expect_element("Contents/Key", "key");
}

#[test]
fn every_method_ignores_parameters_that_begin_with_x() {
    let node = Node::start();
    for own in ["x-user=ann", "x-trace", "X-Request-Id=1"] {
        node.send(Request::put("key", b"data").query(own)).expect(200);
        node.send(Request::object("POST", "key").query("uploads").query(own)).expect(200);
        node.send(Request::get("key").query(own)).expect_body(b"data");
        node.send(Request::delete("key").query(own)).expect(204);
        assert_eq!(node.keys(), [""; 0]);
    }
}

#[test]
fn a_request_for_a_minio_extension_is_not_taken_for_a_plain_one() {
    let (force, extract) =
        ([("x-minio-force-delete", "true")], [("X-Amz-Meta-Snowball-Auto-Extract", "true")]);
    expect_not_implemented([
        Request::delete("key").headers(&force),
        Request::new("DELETE", "/bucket").headers(&force),
        Request::put("files.tar", b"archive").headers(&extract),
        Request::object("POST", "files.tar").query("uploads").headers(&extract),
        Request::get("key").header("x-minio-extract", "true"),
        Request::put("key", b"older").header("X-Minio-Source-Mtime", "2020-01-01T00:00:00Z"),
        Form::new("copy").field("x-minio-fanout-list", "{}").signed(Signature::V4).post(b"data"),
        Request::new("PUT", "/new").header("x-amz-bucket-namespace", "account-regional"),
    ]);
}

#[test]
fn minios_headers_are_accepted_where_they_change_nothing() {
    let node = Node::start();
    node.send(Request::new("PUT", "/new").header("x-amz-bucket-namespace", "global")).expect(200);
    node.send(Request::new("PUT", "/new").header("x-minio-force-create", "true")).expect(200);
    node.send(Request::new("DELETE", "/new").header("x-minio-force-delete", "true")).expect(204);
    node.call("HEAD", "/new").expect(404);
    node.send(Request::delete("key").header("x-minio-force-delete", "false")).expect(204);
}
