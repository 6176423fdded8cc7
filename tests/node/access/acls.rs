//! ACLs. The node has none, but reports the owner's full control, because clients read it.

use serde_json::json;

use crate::harness::{Node, Request, statement};

#[test]
fn the_bucket_owner_has_full_control_of_every_object_whoever_wrote_it() {
    let node = Node::start();
    let (owner, other) = (node.call("GET", "/").element("Owner/ID"), node.new_tenant("other"));
    node.set_bucket_policy(&[statement("Allow", "s3:PutObject*", "/*", json!({}))]);
    node.send(Request::put("anonymous", b"").anonymous()).expect(200);
    node.send(other.sign(Request::put("foreign", b"").header("x-amz-acl", "bucket-owner-full-control")))
        .expect(200);
    for path in ["/bucket", "/bucket/anonymous", "/bucket/foreign"] {
        let get = Request::new("GET", path).query("acl");
        node.send(get.clone())
            .expect_element("Owner/ID", &owner)
            .expect_element("Owner/DisplayName", "default")
            .expect_element("AccessControlList/Grant/Grantee/ID", &owner)
            .expect_element("AccessControlList/Grant/Grantee/DisplayName", "default")
            .expect_element("AccessControlList/Grant/Permission", "FULL_CONTROL")
            .expect_containing("xsi:type=\"CanonicalUser\"");
        node.send(other.sign(get)).expect_error(403, "AccessDenied");
    }
}

#[test]
fn only_a_version_that_exists_has_an_acl() {
    let node = Node::start_versioned();
    let get = || Request::get("key").query("acl");
    node.send(get()).expect_error(404, "NoSuchKey");
    let id = node.put_version("key", b"data");
    node.put_marker("key");
    node.send(get()).expect_error(404, "NoSuchKey");
    node.send(get().version(&id)).expect(200);
    node.send(get().version("null")).expect_error(404, "NoSuchVersion");
}

#[test]
fn an_acl_can_be_set_only_to_its_current_value() {
    let node = Node::start();
    node.put("key", b"data");
    let (owner, other) = (node.call("GET", "/").element("Owner/ID"), node.new_tenant("other"));
    for path in ["/bucket?acl", "/bucket/key?acl"] {
        let (put, acl) =
            (|| Request::new("PUT", path), String::from_utf8(node.call("GET", path).body).unwrap());
        for same in [
            put().header("x-amz-acl", "private"),
            put().header("x-amz-grant-full-control", format!("id=\"{owner}\"")),
            put().body(&acl),
        ] {
            node.send(same).expect(200);
        }
        for different in [
            put().header("x-amz-acl", "log-delivery-write"),
            put().header("x-amz-grant-full-control", format!("id={owner}, id={}", other.field("id"))),
            put().header("x-amz-grant-read", format!("id={owner}")),
            put().body(acl.replace("FULL_CONTROL", "READ")),
            put().body(acl.replacen(&owner, other.field("id"), 1)),
            put().body(acl.replace(&owner, other.field("id")).replacen(other.field("id"), &owner, 1)),
            put().body("<AccessControlPolicy><AccessControlList/></AccessControlPolicy>"),
        ] {
            node.send(different).expect_error(400, "AccessControlListNotSupported");
        }
        node.send(put()).expect_error(400, "InvalidRequest");
    }
    node.get("key").expect_body(b"data");
    node.send(Request::put("absent", b"").query("acl").header("x-amz-acl", "private"))
        .expect_error(404, "NoSuchKey");
}

#[test]
fn a_grant_is_refused_with_any_kind_of_write() {
    let node = Node::start();
    node.put("key", b"data");
    for request in [
        Request::new("PUT", "/new"),
        Request::copy("key", "copy"),
        Request::object("POST", "key").query("uploads"),
    ] {
        node.send(request.header("x-amz-acl", "public-read"))
            .expect_error(400, "AccessControlListNotSupported");
    }
}

#[test]
fn a_request_that_expects_another_owner_is_denied() {
    let node = Node::start();
    let (owner, other) = (node.call("GET", "/").element("Owner/ID"), node.new_tenant("other"));
    for request in [
        Request::put("key", b"data"),
        Request::head("key"),
        Request::copy("key", "copy"),
        Request::get("key").query("tagging"),
        Request::new("GET", "/bucket?versions"),
    ] {
        node.send(request.clone().header("x-amz-expected-bucket-owner", other.field("id"))).expect(403);
        node.send(request.header("x-amz-expected-bucket-owner", &owner)).expect(200);
    }
}
