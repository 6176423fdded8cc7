//! Ranges, conditions and `partNumber`.

use crate::harness::{BOUNDARY_SIZES, MIB, Node, Request, Upload, content, etag};

const DIGITS: &[u8] = b"0123456789";
const PAST: &str = "Sat, 01 Jan 2000 00:00:00 GMT";

fn node_with_digits() -> Node {
    let node = Node::start();
    node.put("key", DIGITS);
    node
}

#[test]
fn each_form_of_range_selects_its_bytes() {
    let node = node_with_digits();
    for (range, first, last) in
        [("2-5", 2, 5), ("0-0", 0, 0), ("7-", 7, 9), ("-3", 7, 9), ("8-99", 8, 9), ("-99", 0, 9)]
    {
        let send = |request: Request| {
            let response = node.send(request.header("Range", format!("bytes={range}"))).expect(206);
            response.expect_header("content-range", format!("bytes {first}-{last}/10"))
        };
        send(Request::get("key")).expect_body(&DIGITS[first..=last]);
        send(Request::head("key")).expect_header("content-length", last - first + 1);
    }
    node.head("key").expect_header("accept-ranges", "bytes");
}

#[test]
fn a_range_that_is_malformed_or_multiple_is_ignored() {
    let node = node_with_digits();
    for range in ["bytes=5-2", "bytes=a-b", "bytes=", "lines=1-2", "bytes=0-1,4-5"] {
        node.send(Request::get("key").header("Range", range)).expect(200).expect_body(DIGITS);
    }
}

#[test]
fn a_range_past_the_end_is_refused_with_the_size() {
    let node = node_with_digits();
    node.put("empty", b"");
    node.get_range("key", 10, 20).expect_error(416, "InvalidRange").expect_element("ActualObjectSize", 10);
    node.get_range("empty", 0, 9).expect_error(416, "InvalidRange").expect_element("ActualObjectSize", 0);
}

#[test]
fn a_range_may_begin_and_end_on_either_side_of_any_boundary() {
    let node = Node::start();
    let body = content(1, 65 * MIB);
    node.put("key", &body);
    for first in BOUNDARY_SIZES.into_iter().chain([64 * MIB - 1, 64 * MIB, 64 * MIB + 1]) {
        for last in [first, first + 1, first + 300_000] {
            node.get_range("key", first, last).expect(206).expect_body(&body[first..=last]);
        }
    }
}

#[test]
fn conditions_are_evaluated_with_the_precedence_of_s3() {
    let node = node_with_digits();
    let ours = &*etag(DIGITS);
    let theirs = &*etag(b"other");
    let either = &*format!("{theirs}, {ours}");
    let head = node.head("key");
    let modified = head.header("last-modified");
    for (conditions, status) in [
        (&[("If-Match", ours)][..], 200),
        (&[("If-Match", ours.trim_matches('"'))], 200),
        (&[("If-Match", either)], 200),
        (&[("If-Match", "*")], 200),
        (&[("If-Match", theirs)], 412),
        (&[("If-None-Match", ours)], 304),
        (&[("If-None-Match", either)], 304),
        (&[("If-None-Match", "*")], 304),
        (&[("If-None-Match", theirs)], 200),
        (&[("If-Modified-Since", PAST)], 200),
        (&[("If-Modified-Since", modified)], 304),
        (&[("If-Modified-Since", "not a date")], 200),
        (&[("If-Unmodified-Since", PAST)], 412),
        (&[("If-Unmodified-Since", modified)], 200),
        (&[("If-Match", ours), ("If-Unmodified-Since", PAST)], 200),
        (&[("If-None-Match", ours), ("If-Modified-Since", PAST)], 304),
        (&[("If-None-Match", theirs), ("If-Modified-Since", modified)], 200),
        (&[("If-Match", theirs), ("If-None-Match", ours)], 412),
        (&[("If-Match", theirs), ("Range", "bytes=50-")], 412),
    ] {
        for request in [Request::get("key"), Request::head("key")] {
            assert_eq!(node.send(request.headers(conditions)).status, status, "{conditions:?}");
        }
    }
}

#[test]
fn a_failed_condition_names_the_etag_or_the_error() {
    let node = node_with_digits();
    node.send(Request::get("key").header("If-None-Match", "*"))
        .expect(304)
        .expect_header("etag", etag(DIGITS));
    node.send(Request::get("key").header("If-Match", "\"0\"")).expect_error(412, "PreconditionFailed");
}

#[test]
fn part_number_selects_a_part_of_a_multipart_object() {
    let node = Node::start();
    let parts = [content(1, 5 * MIB + 1), content(2, 5 * MIB), content(3, 7)];
    Upload::create(&node, "key").finish(&node, &parts);
    let (mut first, size) = (0, parts.concat().len());
    for (number, part) in (1..).zip(&parts) {
        let target = format!("/bucket/key?partNumber={number}");
        let response = node.call("GET", &target).expect(206).expect_body(part);
        response.expect_header("content-range", format!("bytes {first}-{}/{size}", first + part.len() - 1));
        let response = node.call("HEAD", &target).expect_header("content-length", part.len());
        response.expect_header("x-amz-mp-parts-count", 3);
        first += part.len();
    }
    node.call("GET", "/bucket/key?partNumber=4").expect_error(400, "InvalidPart");
}

#[test]
fn a_plain_object_is_its_own_first_and_only_part() {
    let node = node_with_digits();
    let part = |number| Request::get("key").query(&format!("partNumber={number}"));
    node.send(part("1")).expect_body(DIGITS).expect_no_header("x-amz-mp-parts-count");
    node.send(part("2")).expect_error(400, "InvalidPart");
    for request in [part("0"), part("x"), part("1").header("Range", "bytes=0-1")] {
        node.send(request).expect(400);
    }
    node.put("key", b"");
    node.send(part("1")).expect_body(b"");
}

#[test]
fn a_suffix_range_of_an_empty_object_gets_200_and_other_ranges_416() {
    let node = Node::start();
    node.put("empty", b"");
    for method in ["GET", "HEAD"] {
        let read = |range| node.send(Request::object(method, "empty").header("Range", range));
        read("bytes=-512").expect(200).expect_header("content-length", 0).expect_no_header("content-range");
        ["bytes=0-9", "bytes=0-", "bytes=-0"].into_iter().for_each(|range| drop(read(range).expect(416)));
    }
}
