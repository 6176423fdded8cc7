//! `s3:ExistingObjectTag` in the further permissions that a request can need: to bypass governance, to
//! overwrite, and to read the ETag that a condition compares.

use serde_json::{Value, json};

use crate::harness::{Form, Node, Request, Signature, Upload, etag, statement, tagging, when};

fn for_class(effect: &str, action: &str, class: &str) -> Value {
    statement(effect, action, "/*", when("StringEquals", "s3:ExistingObjectTag/class", class))
}

fn put_class(key: &str, class: &str, body: &[u8]) -> Request {
    Request::object("PUT", key).body_with_md5(body).header("x-amz-tagging", format!("class={class}"))
}

#[test]
fn governance_is_bypassed_only_for_the_tags_that_a_policy_allows() {
    let node = Node::start_locked();
    let user = node.new_user("default", "ann");
    let lock = [
        ("x-amz-object-lock-mode", "GOVERNANCE"),
        ("x-amz-object-lock-retain-until-date", "2140-01-01T00:00:00Z"),
    ];
    let allow = |action| statement("Allow", action, "/*", json!({}));
    let bypass = "s3:BypassGovernanceRetention";
    for policy in [
        [allow("s3:*"), allow(bypass), for_class("Deny", bypass, "record")],
        [allow("s3:Delete*"), allow("s3:Put*"), for_class("Allow", bypass, "draft")],
    ] {
        node.set_bucket_policy(&policy);
        for (class, is_allowed) in [("record", false), ("draft", true)] {
            let release = Request::object("PUT", "key").query("retention").body_with_md5("<Retention/>");
            for (request, success) in [(Request::delete("key"), 204), (release, 200)] {
                let id = node.send(put_class("key", class, b"data").headers(&lock)).version_id();
                let request = request.version(&id).header("x-amz-bypass-governance-retention", true);
                node.send(user.sign(request)).expect(if is_allowed { success } else { 403 });
            }
        }
    }
}

#[test]
fn a_tag_can_make_a_key_write_once() {
    let node = Node::start();
    node.put("source", b"new");
    node.set_bucket_policy(&[for_class("Deny", "s3:PutOverwriteObject", "record")]);
    for (key, is_allowed) in [("record", false), ("draft", true)] {
        node.send(put_class(key, key, b"old")).expect(200);
        for (request, success) in [
            (Request::object("PUT", key).query("tagging").body_with_md5(tagging(&[("a", "b")])), 200),
            (Request::delete(key).query("tagging"), 204),
            (Request::put(key, b"new"), 200),
            (Request::copy("source", key), 200),
            (Form::new(key).signed(Signature::V4).post(b"new"), 204),
            (Upload::create(&node, key).prepare_completion(&node, b"new"), 200),
        ] {
            node.send(request).expect(if is_allowed { success } else { 403 });
        }
        node.get(key).expect_body(if is_allowed { b"new" } else { b"old" });
    }
    let (mut slow, rest) = node.send_half(Request::put("raced", b"second"));
    node.send(put_class("raced", "record", b"first")).expect(200);
    slow.write(rest);
    slow.read_response().expect(403);
    node.get("raced").expect_body(b"first");

    let (mut slow, rest) = node.send_half(Request::put("draft", b"second"));
    node.send(put_class("draft", "record", b"first")).expect(200);
    slow.write(rest);
    slow.read_response().expect(503);
    node.get("draft").expect_body(b"first");
}

#[test]
fn an_etag_is_compared_only_if_the_caller_may_read_an_object_with_those_tags() {
    let node = Node::start();
    let allow = |action| statement("Allow", action, "/*", json!({}));
    for policy in [
        [allow("s3:*"), allow("s3:GetObject"), for_class("Deny", "s3:GetObject", "secret")],
        [allow("s3:Put*"), allow("s3:Delete*"), for_class("Allow", "s3:GetObject", "public")],
    ] {
        node.set_bucket_policy(&policy);
        for (request, success) in [(Request::put("key", b"new"), 200), (Request::delete("key"), 204)] {
            for (class, statuses) in [("secret", [403, 403]), ("public", [412, success])] {
                node.send(put_class("key", class, b"data")).expect(200);
                let guess =
                    |data| node.send(request.clone().header("If-Match", etag(data)).anonymous()).status;
                assert_eq!([b"miss", b"data"].map(|data| guess(data)), statuses, "{class}");
            }
        }
    }
}

#[test]
fn a_write_reveals_nothing_about_an_object_whose_tags_were_not_checked() {
    let node = Node::start();
    node.send(put_class("key", "public", b"data")).expect(200);
    node.set_bucket_policy(&[for_class("Deny", "s3:GetObject", "secret")]);
    let guess = |condition| Request::put("key", b"guessed").header(condition, etag(b"secret"));
    node.send(guess("If-None-Match")).expect_error(403, "AccessDenied");
    let (mut slow, rest) = node.send_half(guess("If-Match"));
    node.send(put_class("key", "secret", b"secret")).expect(200);
    slow.write(rest);
    slow.read_response().expect_error(412, "PreconditionFailed");
}
