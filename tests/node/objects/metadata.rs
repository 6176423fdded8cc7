//! The headers that are stored with an object.

use crate::harness::{KIB, Node, Request, Upload, encode};

const CONTENT_HEADERS: [(&str, &str); 6] = [
    ("cache-control", "max-age=60, public"),
    ("content-disposition", "attachment; filename=\"a b.txt\""),
    ("content-encoding", "gzip"),
    ("content-language", "de-CH"),
    ("content-type", "text/plain; charset=utf-8"),
    ("expires", "Thu, 01 Jan 2037 00:00:00 GMT"),
];

#[track_caller]
fn expect_headers(node: &Node, request: Request, headers: &[(&str, &str)]) {
    let response = node.send(request).expect(200);
    for (name, value) in headers {
        assert_eq!(response.header(name), *value, "{name}");
    }
}

#[test]
fn content_headers_and_metadata_are_returned_however_the_object_was_uploaded() {
    let node = Node::start();
    let headers = [&CONTENT_HEADERS[..], &[("x-amz-meta-colour", "blue")]].concat();
    node.send(Request::put("whole", b"data").headers(&headers)).expect(200);
    Upload::create_with(&node, "in parts", &headers).finish(&node, &[b"data".into()]);
    for key in ["whole", "in parts"] {
        expect_headers(&node, Request::get(key), &headers);
        expect_headers(&node, Request::head(key), &headers);
    }
}

#[test]
fn an_overwrite_keeps_none_of_the_earlier_headers() {
    let node = Node::start();
    node.send(Request::put("key", b"").headers(&CONTENT_HEADERS).header("x-amz-meta-a", "b")).expect(200);
    node.put("key", b"");
    let response = node.head("key").expect_no_header("x-amz-meta-a").expect_no_header("cache-control");
    assert!(response.header("content-type").ends_with("/octet-stream"));
}

#[test]
fn metadata_values_come_back_byte_for_byte() {
    let node = Node::start();
    let headers = [
        ("x-amz-meta-empty", ""),
        ("x-amz-meta-spaces", "a   b"),
        ("x-amz-meta-unicode", "grüße 🌊"),
        ("x-amz-meta-escapes", "%0A \\n =?UTF-8?B?w6k=?= &amp;"),
    ];
    node.send(Request::put("key", b"").headers(&headers)).expect(200);
    expect_headers(&node, Request::head("key"), &headers);
    node.head("key").expect_no_header("x-amz-missing-meta");
}

#[test]
fn metadata_names_are_lower_cased_and_repeats_joined() {
    let node = Node::start();
    node.send(Request::put("key", b"").headers(&[("X-Amz-Meta-Name", "One"), ("x-amz-meta-NAME", "Two")]))
        .expect(200);
    let response = node.head("key");
    assert!(response.headers.contains(&("x-amz-meta-name".into(), "One,Two".into())), "{response:?}");
}

#[test]
fn metadata_may_have_24_kib_in_one_header_or_a_thousand() {
    let node = Node::start();
    for count in [1, 1024] {
        let names: Vec<_> = (0..count).map(|number| format!("x-amz-meta-{number:04}")).collect();
        let value = "v".repeat(24 * KIB / count - 4);
        let headers: Vec<_> = names.iter().map(|name| (&**name, &*value)).collect();
        let put = Request::put("key", b"data").headers(&headers);
        node.send(put.clone()).expect(200);
        node.send(put.header("x-amz-meta-x", "")).expect_error(400, "MetadataTooLarge");
        expect_headers(&node, Request::get("key"), &headers);
    }
}

#[test]
fn response_parameters_override_the_stored_headers() {
    let node = Node::start();
    let stored = CONTENT_HEADERS.map(|(name, _)| (name, "stored"));
    node.send(Request::put("key", b"data").headers(&stored)).expect(200);
    let query = CONTENT_HEADERS.map(|(name, value)| format!("response-{name}={}", encode(value))).join("&");
    expect_headers(&node, Request::get("key").query(&query), &CONTENT_HEADERS);
    expect_headers(&node, Request::get("key"), &stored);
}

#[test]
fn a_parameter_cannot_put_a_line_break_into_a_header() {
    let node = Node::start();
    node.put("key", b"data");
    for line_break in ["%0D%0A", "%0A"] {
        let value = format!("a{line_break}x-injected:%20yes");
        node.call("GET", &format!("/bucket/key?response-content-type={value}")).expect(400);
        node.send(Request::put("key", b"").query(&format!("x-amz-meta-a={value}")).presigned(60)).expect(400);
    }
}
