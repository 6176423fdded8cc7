//! Signature Version 4, in the header and in the query.

use crate::harness::{ACCESS_KEY, Checksum, Node, Request, SECRET_KEY, encode};

const HOUR: i64 = 3600;

fn node_with_object() -> Node {
    let node = Node::start();
    node.put("key", b"data");
    node
}

#[test]
fn a_request_without_credentials_is_denied() {
    let node = node_with_object();
    for (method, target) in [
        ("GET", "/"),
        ("PUT", "/other"),
        ("GET", "/bucket"),
        ("GET", "/bucket/key"),
        ("PUT", "/bucket/key"),
        ("DELETE", "/bucket/key"),
        ("POST", "/bucket/key?uploads"),
    ] {
        node.send(Request::new(method, target).anonymous()).expect_error(403, "AccessDenied");
    }
    node.get("key").expect_body(b"data");
}

#[test]
fn wrong_keys_are_denied() {
    let node = node_with_object();
    for request in [Request::get("key"), Request::get("key").presigned(HOUR)] {
        node.send(request.clone().keys("UNKNOWN", SECRET_KEY)).expect_error(403, "InvalidAccessKeyId");
        node.send(request.keys(ACCESS_KEY, "another secret")).expect_error(403, "SignatureDoesNotMatch");
    }
}

#[test]
fn a_mismatch_shows_what_the_node_signed() {
    let node = Node::start();
    let response = node.send(Request::get("a b").keys(ACCESS_KEY, "another secret")).expect(403);
    assert!(response.element("CanonicalRequest").starts_with("GET\n/bucket/a%20b\n\nhost:127.0.0.1\n"));
    assert!(response.element("StringToSign").starts_with("AWS4-HMAC-SHA256\n"));
}

#[test]
fn every_signed_piece_of_a_request_is_verified() {
    let node = node_with_object();
    let request = Request::get("key").query("x-id=one").header("x-amz-meta-note", "signed");
    for request in [request.clone(), request.presigned(HOUR)] {
        for (from, to) in [
            ("GET ", "DELETE "),
            ("/key", "/other"),
            ("x-id=one", "x-id=two"),
            ("x-id=one", "x-id=one&partNumber=1"),
            ("note: signed", "note: edited"),
            ("Host: 127.0.0.1", "Host: localhost"),
            ("us-east-1", "us-east-2"),
        ] {
            node.send_edited(request.clone(), from, to).expect_error(403, "SignatureDoesNotMatch");
        }
    }
}

#[test]
fn a_malformed_authorization_is_refused() {
    let node = node_with_object();
    for (from, to) in [("Credential=", "Credentials="), (", Signature=", ", "), ("/s3/aws4_request", "")] {
        node.send_edited(Request::get("key"), from, to).expect_error(400, "AuthorizationHeaderMalformed");
    }
}

#[test]
fn authorization_needs_no_spaces_after_its_commas() {
    node_with_object().send_edited(Request::get("key"), ", ", ",").expect_body(b"data");
}

#[test]
fn any_region_and_any_port_in_the_host_are_accepted() {
    let node = node_with_object();
    node.send(Request::get("key").region("moon-north-7")).expect_body(b"data");
    node.send(Request::get("key").header("Host", "localhost:443")).expect_body(b"data");
}

#[test]
fn headers_are_signed_with_spaces_folded_and_repeats_joined() {
    let request = Request::get("key").headers(&[("X-Note", "a   b"), ("X-Twice", "2"), ("x-twice", "1")]);
    node_with_object().send(request).expect_body(b"data");
}

#[test]
fn clocks_may_differ_by_15_minutes() {
    let node = node_with_object();
    for sign in [-1, 1] {
        node.send(Request::get("key").clock_ahead(sign * 12)).expect_body(b"data");
        node.send(Request::get("key").clock_ahead(sign * 18)).expect_error(403, "RequestTimeTooSkewed");
    }
}

#[test]
fn a_path_is_decoded_once_and_may_be_signed_either_way() {
    let node = Node::start();
    for (sent, key) in
        [("a%20b", "a b"), ("a%2Bb+c", "a+b+c"), ("%2520", "%20"), ("a=@(1)", "a=@(1)"), ("%c3%a9", "é")]
    {
        let request = Request::new("PUT", format!("/bucket/{sent}"));
        for (request, body) in [(request.clone(), "encoded"), (request.sign_raw_path(), "raw")] {
            node.send(request.body(body)).expect(200);
            node.get(key).expect_body(body.as_bytes());
        }
    }
}

#[test]
fn a_query_is_signed_in_canonical_form_with_plus_as_a_space() {
    let node = Node::start();
    node.put("a (!'*)", b"");
    node.put("a+b", b"");
    for prefix in ["a%20%28", "a+(!'*)"] {
        node.list(&format!("prefix={prefix}&list-type=2")).expect_element("Contents/Key", "a (!'*)");
    }
    node.list("prefix=a%2B").expect_element("Contents/Key", "a+b");
}

#[test]
fn host_content_type_and_metadata_need_not_be_signed() {
    let node = Node::start();
    let request =
        Request::put("key", b"data").unsigned("Content-Type: text/x-note").unsigned("x-amz-meta-a: b");
    node.send(request.unsigned_host()).expect(200);
    node.head("key").expect_header("content-type", "text/x-note").expect_header("x-amz-meta-a", "b");
}

#[test]
fn headers_that_reach_other_data_or_override_a_lock_must_be_signed() {
    let node = node_with_object();
    for request in [
        Request::put("key", b"").unsigned("x-amz-copy-source: /bucket/other"),
        Request::put("key", b"").unsigned("x-amz-object-lock-legal-hold: OFF"),
        Request::object("DELETE", "key").unsigned("x-amz-bypass-governance-retention: true"),
    ] {
        node.send(request).expect_error(403, "AccessDenied");
    }
    node.get("key").expect_body(b"data");
}

#[test]
fn presigned_urls_write_read_and_delete() {
    let node = Node::start();
    node.send(Request::put("a (b)", b"data").presigned(HOUR)).expect(200);
    node.send(Request::get("a (b)").presigned(HOUR)).expect_body(b"data");
    node.send(Request::object("DELETE", "a (b)").presigned(HOUR)).expect(204);
    node.expect_empty();
}

#[test]
fn a_presigned_url_works_from_its_date_until_it_expires() {
    let node = node_with_object();
    let signed_at = |minutes| Request::get("key").presigned(HOUR).clock_ahead(minutes);
    node.send(signed_at(-50)).expect_body(b"data");
    node.send(signed_at(-61)).expect_error(403, "AccessDenied");
    node.send(signed_at(30)).expect(403);
    node.send_edited(signed_at(-61), "Expires=3600", "Expires=7200")
        .expect_error(403, "SignatureDoesNotMatch");
}

#[test]
fn a_presigned_url_lasts_a_week_at_most() {
    let node = node_with_object();
    let week = 7 * 24 * HOUR;
    node.send(Request::get("key").presigned(week)).expect_body(b"data");
    for expires in [week + 1, -1] {
        let response = node.send(Request::get("key").presigned(expires));
        assert!(matches!(response.status, 400 | 403), "{response:?}");
    }
}

#[test]
fn a_presigned_url_takes_only_signed_headers_that_change_what_is_stored() {
    let node = Node::start();
    let put = Request::put("key", b"data").presigned(HOUR);
    for line in
        ["x-amz-meta-a: b", "x-amz-server-side-encryption: AES256", "x-amz-copy-source: /bucket/other"]
    {
        node.send(put.clone().unsigned(line)).expect_error(403, "AccessDenied");
    }
    node.expect_empty();
    node.send(put.header("x-amz-meta-a", "b").unsigned("x-amz-user-agent: a browser")).expect(200);
    node.head("key").expect_header("x-amz-meta-a", "b");
}

/// The JavaScript SDK presigns before it has the body, and so adds the checksum of an empty one.
#[test]
fn a_presigned_put_takes_metadata_from_its_query_and_ignores_the_checksum_of_no_body() {
    let node = Node::start();
    let query = format!(
        "x-amz-meta-colour=sky%20blue&x-amz-sdk-checksum-algorithm=CRC32&x-amz-checksum-crc32={}&x-id=PutObject",
        encode(&Checksum::Crc32.of(b"")),
    );
    node.send(Request::put("key", b"data").query(&query).presigned(HOUR)).expect(200);
    node.get("key").expect_body(b"data").expect_header("x-amz-meta-colour", "sky blue");
}
