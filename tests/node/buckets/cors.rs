//! A bucket's CORS rules, and the headers that they add to responses.

use crate::harness::{Form, Framing, KIB, Node, Request, Response, Signature};

const ALLOW_ORIGIN: &str = "access-control-allow-origin";
const APP: &str = "https://app.example.test";
const RULES: &str = "<CORSRule><ID>app</ID><AllowedOrigin>https://*.example.test</AllowedOrigin>\
    <AllowedMethod>GET</AllowedMethod><AllowedMethod>PUT</AllowedMethod><AllowedMethod>POST</AllowedMethod>\
    <AllowedHeader>Content-Type</AllowedHeader><AllowedHeader>x-amz-meta-*</AllowedHeader>\
    <ExposeHeader>ETag</ExposeHeader><MaxAgeSeconds>600</MaxAgeSeconds></CORSRule>\
    <CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule>";

fn configuration(rules: &str) -> Request {
    Request::configure("cors", &format!("<CORSConfiguration>{rules}</CORSConfiguration>"))
}

fn node_with_rules() -> Node {
    let node = Node::start();
    node.send(configuration(RULES)).expect(200);
    node
}

fn preflight(path: &str, origin: &str, method: &str) -> Request {
    Request::new("OPTIONS", path)
        .anonymous()
        .header("Origin", origin)
        .header("Access-Control-Request-Method", method)
}

/// The comma-separated items of a header, in lower case.
#[track_caller]
fn items(response: &Response, name: &str) -> Vec<String> {
    response.header(name).split(',').map(|item| item.trim().to_lowercase()).collect()
}

#[test]
fn rules_come_back_as_they_were_put_and_last_until_they_are_deleted() {
    let mut node = node_with_rules();
    node.kill_and_restart();
    let rules = node.list("cors");
    for (name, values) in [
        ("ID", &["app"][..]),
        ("AllowedOrigin", &["https://*.example.test", "*"]),
        ("AllowedMethod", &["GET", "PUT", "POST", "GET"]),
        ("AllowedHeader", &["Content-Type", "x-amz-meta-*"]),
        ("ExposeHeader", &["ETag"]),
        ("MaxAgeSeconds", &["600"]),
    ] {
        assert_eq!(rules.elements(&format!("CORSRule/{name}")), values);
    }
    node.send(preflight("/bucket/key", APP, "GET")).expect(200);
    node.call("DELETE", "/bucket?cors").expect(204);
    node.call("GET", "/bucket?cors").expect_error(404, "NoSuchCORSConfiguration");
    node.send(preflight("/bucket/key", APP, "GET")).expect(403).expect_no_header(ALLOW_ORIGIN);
}

#[test]
fn rules_that_are_incomplete_wrong_or_too_many_leave_the_old_ones() {
    let node = node_with_rules();
    let (origin, method) = ("<AllowedOrigin>*</AllowedOrigin>", "<AllowedMethod>GET</AllowedMethod>");
    let rule = |content: &[&str]| format!("<CORSRule>{}</CORSRule>", content.concat());
    for rules in [
        String::new(),
        rule(&[origin]),
        rule(&[method]),
        rule(&[origin, "<AllowedMethod>PATCH</AllowedMethod>"]),
        rule(&["<AllowedOrigin>https://*.*.test</AllowedOrigin>", method]),
        rule(&[origin, method, "<ExposeHeader>a&#13;&#10;x-injected: yes</ExposeHeader>"]),
        rule(&[origin, method]).repeat(101),
    ] {
        node.send(configuration(&rules)).expect(400);
    }
    node.list("cors").expect_element("CORSRule/ID", "app");
}

#[test]
fn a_preflight_is_answered_by_the_first_rule_that_fits_without_credentials() {
    let node = node_with_rules();
    // A browser sends the preflight to the whole URL, including the signature that is meant for the real
    // request.
    let presigned = Request::put("key", b"").presigned(600).wire().head;
    for path in ["/bucket", "/bucket/absent", "/bucket/key?uploads", presigned.split(' ').nth(1).unwrap()] {
        let request = preflight(path, APP, "PUT")
            .header("Access-Control-Request-Headers", "content-type, X-Amz-Meta-A");
        let response = node.send(request).expect(200).expect_header(ALLOW_ORIGIN, APP);
        assert!(items(&response, "access-control-allow-methods").contains(&"put".into()));
        assert_eq!(items(&response, "access-control-allow-headers"), ["content-type", "x-amz-meta-a"]);
        response.expect_header("access-control-allow-credentials", true);
    }
    node.send(preflight("/bucket/key", APP, "GET")).expect_header("access-control-max-age", 600);
    node.send(preflight("/bucket/key", "https://other.test", "GET"))
        .expect_header(ALLOW_ORIGIN, "*")
        .expect_no_header("access-control-allow-credentials")
        .expect_no_header("access-control-max-age");
    node.expect_empty();
}

#[test]
fn a_preflight_that_no_rule_fits_is_denied() {
    let node = node_with_rules();
    for request in [
        preflight("/bucket/key", APP, "DELETE"),
        preflight("/bucket/key", "http://app.example.test", "PUT"),
        preflight("/bucket/key", "https://app.example.test.other.test", "PUT"),
        preflight("/bucket/key", "https://example.test", "PUT"),
        preflight("/bucket/key", APP, "PUT").header("Access-Control-Request-Headers", "content-type,x-other"),
    ] {
        node.send(request).expect(403).expect_no_header(ALLOW_ORIGIN);
    }
    node.send(Request::new("OPTIONS", "/bucket/key").anonymous()).expect(400);
}

#[test]
fn every_response_to_an_allowed_origin_has_cors_headers_even_an_error() {
    let node = node_with_rules();
    for (request, status) in [
        (Request::put("key", b"data"), 200),
        (Request::get("key"), 200),
        (Request::get("key").header("If-None-Match", "*"), 304),
        (Request::new("GET", "/bucket"), 200),
        (Form::new("key").signed(Signature::V4).post(b"data"), 204),
        (Request::get("absent"), 404),
        (Request::get("key").anonymous(), 403),
        (Request::get("key").presigned(60).clock_ahead(-5), 403),
    ] {
        let response =
            node.send(request.header("Origin", APP)).expect(status).expect_header(ALLOW_ORIGIN, APP);
        assert_eq!(items(&response, "access-control-expose-headers"), ["etag"]);
        assert!(items(&response, "vary").contains(&"origin".into()));
    }
}

#[test]
fn a_request_that_no_rule_fits_is_served_without_the_headers() {
    let node = node_with_rules();
    let mut connection = node.connect();
    connection.send(Request::put("key", b"").header("Origin", APP)).expect_header(ALLOW_ORIGIN, APP);
    for (request, status) in [
        (Request::get("key"), 200),
        (Request::put("key", b"").header("Origin", "https://other.test"), 200),
        (Request::delete("key").header("Origin", APP), 204),
    ] {
        connection.send(request).expect(status).expect_no_header(ALLOW_ORIGIN);
    }
}

#[test]
fn a_configuration_can_have_64_kib() {
    let node = Node::start();
    let max_len = 64 * KIB - "<CORSConfiguration></CORSConfiguration>".len();
    let padded = |len: usize| configuration(&(RULES.to_owned() + &" ".repeat(len - RULES.len())));
    for framing in [Framing::ContentLength, Framing::Chunked(KIB)] {
        node.send(padded(max_len).framing(framing)).expect(200);
        node.send(padded(max_len + 1).framing(framing)).expect_error(400, "MaxMessageLengthExceeded");
    }
}

#[test]
fn a_preflight_can_ask_for_100_headers_in_2_kib_over_any_number_of_lines() {
    let node = node_with_rules();
    let status = |lines: &[&str]| {
        let add = |request: Request, line| request.header("Access-Control-Request-Headers", line);
        node.send(lines.iter().fold(preflight("/bucket/key", APP, "PUT"), add)).status
    };
    let long = format!("{:a<1024}", "x-amz-meta-");
    assert_eq!([status(&[&long, &long]), status(&[&long, &long, "content-type"])], [200, 400]);
    assert_eq!([100, 101].map(|count| status(&[&"content-type,".repeat(count)])), [200, 400]);
}
