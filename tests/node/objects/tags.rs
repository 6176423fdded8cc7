//! The tags of objects and of buckets.

use serde_json::json;

use crate::harness::{
    DELETE_MARKER, KIB, Node, Request, Upload, VERSION_ID, content, encode, statement, tagging, when,
};

const COUNT: &str = "x-amz-tagging-count";

fn put_tags(key: &str, tags: &[(impl AsRef<str>, impl AsRef<str>)]) -> Request {
    Request::object("PUT", key).query("tagging").body_with_md5(tagging(tags))
}

fn put_tagged(key: &str, tags: &str) -> Request {
    Request::put(key, b"data").header("x-amz-tagging", tags)
}

fn operations(key: &str) -> [Request; 3] {
    [Request::get(key).query("tagging"), put_tags(key, &[("a", "b")]), Request::delete(key).query("tagging")]
}

fn numbered(count: usize) -> Vec<(String, String)> {
    (0..count).map(|number| (number.to_string(), String::new())).collect()
}

#[test]
fn tags_are_replaced_whole_and_leave_the_object_as_it_is() {
    let mut node = Node::start();
    let body = content(1, 300 * KIB);
    node.put("key", &body);
    let before = node.head("key").expect_no_header(COUNT);
    node.send(Request::get("key").query("tagging")).expect_element("TagSet", "");
    node.send(put_tags("key", &[("old", "1")])).expect(200);
    node.send(put_tags("key", &[("a", "x y"), ("A", ""), ("é", "+-=._:/@")])).expect(200);
    node.kill_and_restart();
    assert_eq!(node.tags("key"), ["A=", "a=x y", "é=+-=._:/@"]);
    node.head("key").expect_header(COUNT, 3).expect_header("last-modified", before.header("last-modified"));
    node.get("key").expect_header(COUNT, 3).expect_header("etag", before.header("etag"));
    node.send(Request::delete("key").query("tagging")).expect(204);
    assert_eq!(node.tags("key"), [""; 0]);
    node.get("key").expect_body(&body).expect_no_header(COUNT);
    node.stop_and_verify();
}

#[test]
fn tags_given_with_a_write_are_dropped_by_an_overwrite() {
    let node = Node::start();
    let header = "a%20b=c+d&empty=&bare&%C3%A9=%2B%3D";
    let completion =
        Upload::create_with(&node, "key", &[("x-amz-tagging", header)]).prepare_completion(&node, b"data");
    let presigned =
        Request::put("key", b"").query(&format!("x-amz-tagging={}", encode(header))).presigned(600);
    for request in [put_tagged("key", header), completion, presigned] {
        node.send(request).expect(200);
        assert_eq!(node.tags("key"), ["a b=c d", "bare=", "empty=", "é=+="]);
        node.put("key", b"data");
        assert_eq!(node.tags("key"), [""; 0]);
    }
}

#[test]
fn limits_count_characters_and_hold_in_a_document_and_in_a_header() {
    let node = Node::start();
    let header = |tags: &[(String, String)]| {
        let pairs: Vec<_> =
            tags.iter().map(|(key, value)| format!("{}={}", encode(key), encode(value))).collect();
        put_tagged("key", &pairs.join("&"))
    };
    let largest: Vec<_> =
        (0..10).map(|number| (format!("{number}{}", "水".repeat(127)), "水".repeat(256))).collect();
    node.send(header(&largest)).expect(200);
    node.send(put_tags("key", &largest)).expect(200);
    let one = |key, value| vec![("k".repeat(key), "v".repeat(value))];
    for tags in [numbered(11), one(129, 1), one(1, 257), one(0, 1)] {
        node.send(put_tags("key", &tags)).expect_error(400, "InvalidTag");
        node.send(header(&tags)).expect_error(400, "InvalidTag");
    }
    node.send(put_tags("key", &[("a", "1"), ("a", "2")])).expect_error(400, "InvalidTag");
    node.send(put_tagged("key", "a=1&a=2")).expect(400);
    node.send(Request::put("key", b"<Tagging><TagSet>").query("tagging")).expect_error(400, "MalformedXML");
    assert_eq!(
        node.tags("key"),
        largest.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>()
    );
}

#[test]
fn each_version_has_its_own_tags_and_changing_them_adds_no_version() {
    let node = Node::start_versioned();
    let [old, new] = ["age=old", "age=new"].map(|tags| node.send(put_tagged("key", tags)).version_id());
    let [get, put, delete] = operations("key");
    node.send(put.clone().version(&old)).expect(200).expect_header(VERSION_ID, &old);
    assert_eq!(node.send(get.clone()).expect_header(VERSION_ID, &new).tags(), ["age=new"]);
    node.send(put).expect(200).expect_header(VERSION_ID, &new);
    node.send(delete).expect(204).expect_header(VERSION_ID, &new);
    assert_eq!(node.send(get.version(&old)).tags(), ["a=b"]);
    assert_eq!(node.version_ids(), [new, old]);
}

#[test]
fn a_marker_and_an_absent_key_have_no_tags() {
    let node = Node::start_versioned();
    node.put("key", b"data");
    let marker = node.put_marker("key");
    for request in operations("key") {
        node.send(request.clone()).expect_error(405, "MethodNotAllowed").expect_header(DELETE_MARKER, true);
        node.send(request.clone().version(&marker)).expect_error(405, "MethodNotAllowed");
        node.send(request.version(&"1".repeat(32))).expect_error(404, "NoSuchVersion");
    }
    for request in operations("absent") {
        node.send(request).expect_error(404, "NoSuchKey");
    }
}

#[test]
fn a_buckets_tags_last_until_they_or_it_are_deleted() {
    let mut node = Node::start();
    for deleted in ["/bucket?tagging", "/bucket"] {
        node.call("GET", "/bucket?tagging").expect_error(404, "NoSuchTagSet");
        for tags in [&[("old", "1")][..], &[("a", "b"), ("é", "")]] {
            let response = node.send(Request::configure("tagging", &tagging(tags)));
            assert!(matches!(response.status, 200 | 204), "{response:?}");
        }
        for tags in
            [numbered(51), [numbered(1), numbered(1)].concat(), vec![("k".repeat(129), String::new())]]
        {
            node.send(Request::configure("tagging", &tagging(&tags))).expect_error(400, "InvalidTag");
        }
        node.kill_and_restart();
        assert_eq!(node.list("tagging").tags(), ["a=b", "é="]);
        node.call("DELETE", deleted).expect(204);
        node.call("PUT", "/bucket").expect(200);
    }
    node.call("GET", "/bucket?tagging").expect_error(404, "NoSuchTagSet");
}

#[test]
fn tags_are_written_and_counted_only_with_the_right_to_them() {
    let node = Node::start();
    node.send(put_tagged("key", "a=b")).expect(200);
    let upload = Request::object("POST", "key").query("uploads").header("x-amz-tagging", "a=b");
    for (action, status, count) in [("s3:*Object", 403, None), ("s3:*Object*", 200, Some("1"))] {
        node.set_bucket_policy(&[statement("Allow", action, "/*", json!({}))]);
        for request in [put_tagged("key", "a=b"), upload.clone()] {
            node.send(request.anonymous()).expect(status);
        }
        assert_eq!(node.send(Request::get("key").anonymous()).expect(200).find_header(COUNT), count);
    }
}

#[test]
fn a_condition_sees_the_tags_that_the_version_has_now() {
    let node = Node::start_versioned();
    let user = node.new_user("default", "ann");
    let secret = node.send(put_tagged("key", "class=secret")).version_id();
    node.send(put_tagged("key", "class=public")).expect(200);
    node.put("untagged", b"data");
    node.set_bucket_policy(&[
        statement("Allow", "s3:*Object*", "/*", when("StringEquals", "s3:ExistingObjectTag/class", "public")),
        statement("Allow", "s3:PutObject*", "/copy", json!({})),
    ]);
    let statuses = |key| {
        let get = |query| Request::get(key).query(query);
        [
            Request::get(key),
            Request::head(key),
            get("tagging"),
            get("acl"),
            Request::copy(key, "copy"),
            put_tags(key, &[("class", "public")]),
        ]
        .map(|request| node.send(user.sign(request)).status)
    };
    assert_eq!([statuses("key"), statuses("untagged"), statuses("absent")], [[200; 6], [403; 6], [403; 6]]);
    node.send(user.sign(Request::get("key").version(&secret))).expect(403);
    node.send(user.sign(put_tags("key", &[("class", "secret")]))).expect(200);
    assert_eq!(statuses("key"), [403; 6]);
}

#[test]
fn a_denial_by_tag_comes_before_any_status_that_reveals_the_object() {
    let node = Node::start();
    node.send(put_tagged("key", "class=secret")).expect(200);
    node.put("untagged", b"data");
    node.set_bucket_policy(&[statement(
        "Deny",
        "s3:GetObject",
        "/*",
        when("StringEquals", "s3:ExistingObjectTag/class", "secret"),
    )]);
    for (name, value, status) in
        [("If-None-Match", "*", 304), ("If-Match", "\"0\"", 412), ("Range", "bytes=9-", 416)]
    {
        node.send(Request::get("key").header(name, value)).expect(403);
        node.send(Request::get("untagged").header(name, value)).expect(status);
    }
}

#[test]
fn conditions_see_the_tags_that_are_asked_for_in_a_header_or_in_a_document() {
    let node = Node::start();
    node.put("key", b"data");
    for condition in [
        when("StringEquals", "s3:RequestObjectTag/team", "red"),
        when("ForAllValues:StringEquals", "s3:RequestObjectTagKeys", json!(["team", "note"])),
    ] {
        node.set_bucket_policy(&[statement("Allow", "s3:PutObject*", "/*", condition)]);
        for (team, key, status) in [("red", "note", 200), ("blue", "other", 403)] {
            let header = format!("team={team}&{key}=1");
            let upload = Request::object("POST", "key").query("uploads").header("x-amz-tagging", &header);
            for request in
                [put_tagged("key", &header), upload, put_tags("key", &[("team", team), (key, "1")])]
            {
                node.send(request.anonymous()).expect(status);
            }
        }
    }
}

#[test]
fn a_document_may_be_in_utf_16_but_not_in_a_code_page() {
    let node = Node::start();
    let put = |body: &[u8]| node.send(Request::new("PUT", "/bucket?tagging").body_with_md5(body));
    for (value, unit) in [("Zürich", u16::to_le_bytes as fn(u16) -> [u8; 2]), ("𠮷田", u16::to_be_bytes)]
    {
        let text = format!("\u{feff}<?xml version='1.0' encoding='UTF-16'?>{}", tagging(&[("a", value)]));
        let body: Vec<u8> = text.encode_utf16().flat_map(unit).collect();
        put(&body).expect(204);
        assert_eq!(node.list("tagging").tags(), [format!("a={value}")]);
        put(&[&body[..], b" "].concat()).expect_error(400, "MalformedXML");
    }
    let latin_1: Vec<u8> = tagging(&[("a", "Zürich")]).chars().map(|character| character as u8).collect();
    put(&latin_1).expect_error(400, "MalformedXML").expect_containing("UTF-8");
}
