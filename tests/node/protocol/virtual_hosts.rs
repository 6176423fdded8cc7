//! Virtual-hosted addressing, in which the Host header names the bucket.

use serde_json::json;

use crate::harness::{Form, Node, Request, Signature, statement};

fn at(host: &str, method: &'static str, target: &str) -> Request {
    Request::new(method, target).header("Host", host)
}

#[test]
fn a_host_below_any_domain_names_the_bucket_whatever_its_port_or_case() {
    let node = Node::start_with(&["--domain", "s3.example.test", "--domain", "store.test"]);
    for host in [
        "bucket.s3.example.test",
        "bucket.store.test:19000",
        "bucket.localhost:443",
        "bucket.S3.Example.Test",
    ] {
        node.send(at(host, "PUT", "/bucket/a%20b").body(host)).expect(200);
        node.get("bucket/a b").expect_body(host.as_bytes());
        node.send(at(host, "GET", "/?list-type=2")).expect_element("Contents/Key", "bucket/a b");
        node.send(at(host, "GET", "/")).expect_element("Name", "bucket");
        node.send(at(host, "DELETE", "/bucket/a%20b")).expect(204);
    }
}

#[test]
fn a_domain_itself_and_any_other_host_are_path_style() {
    let node = Node::start_with(&["--domain", "example.test", "--domain", "s3.example.test"]);
    node.put("key", b"data");
    for host in
        ["example.test", "s3.example.test:9000", "localhost", "anexample.test", "a.other.test", "[::1]:9000"]
    {
        node.send(at(host, "GET", "/bucket/key")).expect_body(b"data");
    }
    // If two domains match, the longer one counts.
    node.send(at("bucket.s3.example.test", "GET", "/key")).expect_body(b"data");
}

#[test]
fn a_bucket_with_dots_is_created_used_and_deleted_through_its_host() {
    let node = Node::start();
    let send = |method, target| node.send(at("my.photos.localhost", method, target));
    send("GET", "/key").expect_error(404, "NoSuchBucket");
    send("PUT", "/").expect(200);
    node.call("HEAD", "/my.photos").expect(200);
    send("POST", "/key?uploads").expect_element("Bucket", "my.photos").expect_element("Key", "key");
    send("DELETE", "/").expect(204);
    node.call("HEAD", "/my.photos").expect(404);
}

#[test]
fn every_kind_of_signature_works_and_is_bound_to_the_bucket() {
    let node = Node::start();
    node.call("PUT", "/second").expect(200);
    let put = at("bucket.localhost:9000", "PUT", "/key").body("data");
    let form =
        Form::new("key").signed(Signature::V4).post_to("/", b"data").header("Host", "bucket.localhost");
    for request in
        [put.clone(), put.clone().presigned(600), put.clone().signed_v2(), put.presigned_v2(600), form]
    {
        node.send_edited(request.clone(), "bucket.localhost", "second.localhost").expect(403);
        node.send(request);
        node.get("key").expect_body(b"data");
        node.delete("key");
    }
    node.call("DELETE", "/second").expect(204);
}

#[test]
fn a_host_that_names_the_bucket_must_be_signed() {
    let node = Node::start();
    node.put("key", b"data");
    let get = Request::new("GET", "/key").unsigned_host();
    node.send_edited(get, "Host: 127.0.0.1", "Host: bucket.localhost").expect_error(403, "AccessDenied");
}

#[test]
fn policies_copies_and_preflights_see_the_bucket_of_the_host() {
    let node = Node::start();
    node.put("secret", b"data");
    let hosted = |method, target| at("bucket.localhost", method, target);
    node.send(hosted("PUT", "/public/a").copy_of("secret")).expect(200);
    node.set_bucket_policy(&[statement("Allow", "s3:GetObject", "/public/*", json!({}))]);
    node.send(hosted("GET", "/public/a").anonymous()).expect_body(b"data");
    node.send(hosted("GET", "/secret").anonymous()).expect(403);

    let rule = "<CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule>";
    node.send(
        hosted("PUT", "/?cors").body_with_md5(format!("<CORSConfiguration>{rule}</CORSConfiguration>")),
    )
    .expect(200);
    // With a bucket in the host, `OPTIONS /` is a preflight, not a health probe.
    let preflight = hosted("OPTIONS", "/")
        .headers(&[("Origin", "https://app.test"), ("Access-Control-Request-Method", "GET")]);
    node.send(preflight.anonymous()).expect_header("access-control-allow-origin", "*");
}
