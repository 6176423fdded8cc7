//! A browser's upload by POST, and its policy.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::harness::Signature::{V2, V4};
use crate::harness::{
    ACCESS_KEY, CUSTOMER_KEYS, Checksum, Form, Framing, KIB, MIB, Node, Request, SECRET_KEY, content,
    content_md5, etag, eventually, statement, tagging, usable_cores, when,
};

#[test]
fn a_file_of_any_size_is_stored_with_either_signature() {
    let mut node = Node::start();
    for (seed, signature) in [(1, V2), (2, V4)] {
        for size in [0, 1, 2 * KIB + 1, 64 * KIB, 256 * KIB + 1, 4 * MIB + 1] {
            let file = content(seed, size);
            node.send(Form::new("a/é b").signed(signature).post(&file))
                .expect(204)
                .expect_header("etag", etag(&file));
            node.get("a/é b").expect_body(&file);
        }
    }
    node.stop_and_verify();
}

#[test]
fn a_file_may_contain_partial_boundaries_and_be_split_anywhere() {
    let node = Node::start();
    let delimiter = format!("\r\n--{}", Form::BOUNDARY);
    let near_misses: String = (0..delimiter.len()).map(|len| &delimiter[..len]).collect();
    for (repeats, framing) in [(1, Framing::Chunked(1)), (2000, Framing::ContentLength)] {
        let file = near_misses.repeat(repeats) + "\r\n";
        node.send(Form::new("key").signed(V4).post(file.as_bytes()).framing(framing)).expect(204);
        node.get("key").expect_body(file.as_bytes());
    }
}

#[test]
fn fields_stand_for_the_headers_of_a_put() {
    let node = Node::start_versioned();
    let headers = [
        ("Content-Type", "image/png"),
        ("Cache-Control", "no-cache"),
        ("X-Amz-Meta-Colour", "sky blue"),
        ("x-amz-server-side-encryption", "AES256"),
        ("x-amz-checksum-sha256", &Checksum::Sha256.of(b"data")),
    ];
    let form = headers.iter().fold(Form::new("key"), |form, (name, value)| form.field(name, value));
    let form = form.field("acl", "private").field("tagging", &tagging(&[("a", "b")])).signed(V4);
    node.send(form.post(b"other")).expect_error(400, "BadDigest");
    let id = node.send(form.post(b"data")).version_id();
    let response = node.send(Request::get("key").version(&id).header("x-amz-checksum-mode", "ENABLED"));
    assert_eq!(headers.map(|(name, _)| (name, response.header(name))), headers);
    assert_eq!(node.tags("key"), ["a=b"]);
}

#[test]
fn fields_are_refused_as_their_headers_would_be() {
    let node = Node::start();
    for (name, value) in [
        ("acl", "public-read"),
        ("key", &"k".repeat(1025)),
        ("x-amz-meta-a", &"v".repeat(24 * KIB)),
        ("x-amz-meta-a", "a\r\nx-injected: yes"),
        ("success_action_redirect", "http://app.test/\r\nx-injected: yes"),
        ("x-amz-object-lock-legal-hold", "ON"),
    ] {
        let form = Form::default().condition(json!({"bucket": "bucket"})).set("key", "key");
        let form = form.condition(json!(["starts-with", "$key", ""])).field(name, value).signed(V4);
        let response = node.send(form.post(b"data")).expect_no_header("x-injected");
        // AWS ignores a redirect that it can't follow.
        if name == "success_action_redirect" && response.status < 400 {
            node.delete("key");
        } else {
            response.expect(400);
        }
    }
    node.expect_empty();
}

#[test]
fn a_customers_key_may_come_in_fields_but_only_over_tls() {
    let node = Node::start_with_tls(&[]);
    let key = CUSTOMER_KEYS[0];
    let form = Form::new("key")
        .field("x-amz-server-side-encryption-customer-algorithm", "AES256")
        .field("x-amz-server-side-encryption-customer-key", &BASE64_STANDARD.encode(key))
        .field("x-amz-server-side-encryption-customer-key-md5", &content_md5(key))
        .signed(V2);
    node.send(form.post(b"data")).expect_error(400, "InvalidRequest");
    node.tls().send(form.post(b"data")).expect(204);
    node.tls().get("key").expect(400);
    node.tls().send(Request::get("key").customer_key(key)).expect_body(b"data");
}

#[test]
fn the_key_may_take_the_name_of_the_file_and_names_of_fields_have_no_case() {
    let node = Node::start();
    let form = Form::default().condition(json!({"BUCKET": "bucket"})).condition(json!([
        "starts-with",
        "$KEY",
        "up/photo"
    ]));
    node.send(form.set("kEy", "up/${filename}").signed(V2).post(b"data")).expect(204);
    assert_eq!(node.keys(), ["up/photo.jpg"]);
}

#[test]
fn success_action_fields_choose_the_response() {
    let node = Node::start();
    let post = |name, value| node.send(Form::new("key").field(name, value).signed(V4).post(b"data"));
    assert!(post("success_action_status", "200").expect(200).body.is_empty());
    post("success_action_status", "404").expect(204);
    post("success_action_status", "201")
        .expect(201)
        .expect_element("Bucket", "bucket")
        .expect_element("Key", "key")
        .expect_element("ETag", etag(b"data"));
    let query = format!("bucket=bucket&key=key&etag={}", etag(b"data").replace('"', "%22"));
    for (url, separator) in [("http://app.test/done", '?'), ("http://app.test/done?a=b", '&')] {
        post("success_action_redirect", url)
            .expect(303)
            .expect_header("location", format!("{url}{separator}{query}"));
    }
}

#[test]
fn every_condition_must_hold_and_every_field_needs_one() {
    let node = Node::start();
    node.call("PUT", "/second").expect(200);
    let form = || Form::new("key");
    let typed = |condition| form().set("Content-Type", "image/png").condition(condition);
    for signature in [V2, V4] {
        for form in [
            form().set("key", "other"),
            form().set("x-amz-meta-a", "b"),
            form().field("x-amz-meta-a", "b").without("x-amz-meta-a"),
            form().condition(json!(["starts-with", "$key", "up/"])),
            typed(json!(["eq", "$Content-Type", "image/PNG"])),
            typed(json!(["starts-with", "$Content-Type", "text/"])),
            Form::default().field("key", "key"),
        ] {
            node.send(form.signed(signature).post(b"data")).expect_error(403, "AccessDenied");
        }
        node.send(form().set("bucket", "bucket").signed(signature).post_to("/second", b"data")).expect(403);
    }
    node.expect_empty();
    for form in [
        form().set("x-ignore-note", "anything"),
        typed(json!(["eq", "$Content-Type", "image/png"])),
        typed(json!(["starts-with", "$content-type", ""])),
    ] {
        node.send(form.signed(V4).post(b"data")).expect(204);
    }
}

#[test]
fn content_length_range_counts_only_the_file() {
    let mut node = Node::start();
    for (min, max) in [(5, 10), (300 * KIB, MIB)] {
        let form = Form::new("key").condition(json!(["content-length-range", min, max])).signed(V4);
        for size in [min, max] {
            node.send(form.post(&content(1, size))).expect(204);
        }
        node.send(form.post(&content(1, min - 1))).expect_error(400, "EntityTooSmall");
        node.send(form.post(&content(1, max + 1))).expect_error(400, "EntityTooLarge");
        node.get("key").expect_body(&content(1, max));
    }
    node.stop_and_verify();
}

#[test]
fn a_policy_that_is_expired_or_malformed_stores_nothing() {
    let node = Node::start();
    let post = |edit: &dyn Fn(&mut Value)| node.send(Form::new("key").signed_after(V2, edit).post(b"data"));
    post(&|policy| policy["expiration"] = json!("2020-01-01T00:00:00Z")).expect_error(403, "AccessDenied");
    post(&|policy| policy["expiration"] = json!("next week")).expect(400);
    post(&|policy| *policy = json!("no object")).expect(400);
    for name in ["expiration", "conditions"] {
        post(&|policy| policy[name.to_uppercase()] = policy.as_object_mut().unwrap().remove(name).unwrap())
            .expect(400);
    }
    for condition in [
        json!({}),
        json!(["content-length-range", 0]),
        json!(["content-length-range", -1, 9]),
        json!(["ends-with", "$key", "y"]),
    ] {
        node.send(Form::new("key").condition(condition).signed(V2).post(b"data")).expect(400);
    }
    node.expect_empty();
}

#[test]
fn a_wrong_or_missing_signature_stores_nothing() {
    let node = Node::start();
    let wider =
        json!({"expiration": "2140-01-01T00:00:00Z", "conditions": [{"bucket": "bucket"}, {"key": "key"}]});
    for (signature, field) in [(V2, "signature"), (V4, "x-amz-signature")] {
        let signed = |access_key, secret_key| Form::new("key").keys(access_key, secret_key).signed(signature);
        let post = |form: Form| node.send(form.post(b"data"));
        post(signed("UNKNOWN", SECRET_KEY)).expect_error(403, "InvalidAccessKeyId");
        post(signed(ACCESS_KEY, "another secret")).expect_error(403, "SignatureDoesNotMatch");
        let right = signed(ACCESS_KEY, SECRET_KEY);
        post(right.clone().set("policy", &BASE64_STANDARD.encode(wider.to_string()))).expect(403);
        for missing in [field, "policy", "key"] {
            post(right.clone().without(missing)).expect(400);
        }
    }
    node.expect_empty();
}

#[test]
fn a_form_that_breaks_off_or_has_no_file_stores_nothing() {
    let mut node = Node::start();
    let form = Form::new("key").signed(V4);
    for size in [KIB, MIB] {
        let body = form.encode(&content(1, size));
        for len in [0, 100, body.len() - size / 2] {
            node.send(form.post(b"").body(&body[..len])).expect(400);
        }
    }
    let no_file = String::from_utf8(form.encode(b"data"))
        .unwrap()
        .replace("\"file\"; filename=\"photo.jpg\"", "\"x-ignore-a\"");
    node.send(form.post(b"").body(no_file)).expect(400);
    node.send(form.set("x-ignore-a", &"v".repeat(9 * MIB)).post(b"data")).expect(400);
    node.expect_empty();
    node.stop_and_verify();
}

#[test]
fn a_form_may_do_only_what_the_buckets_policy_lets_its_signer_do() {
    let node = Node::start();
    let (user, other) = (node.new_user("default", "ann"), node.new_tenant("other"));
    let statuses = |form: Form| {
        [form.clone().by(&user).signed(V2), form.clone().by(&other).signed(V4), form]
            .map(|form| node.send(form.post(b"data")).status)
    };
    assert_eq!(statuses(Form::new("up/a")), [403; 3]);
    let sse = "x-amz-server-side-encryption";
    node.set_bucket_policy(&[statement(
        "Allow",
        "s3:PutObject",
        "/up/*",
        when("StringEquals", &format!("s3:{sse}"), "AES256"),
    )]);
    let encrypted = |key| Form::new(key).field(sse, "AES256");
    for form in [
        Form::new("up/a"),
        encrypted("elsewhere"),
        encrypted("up/a").field("tagging", &tagging(&[("a", "b")])),
    ] {
        assert_eq!(statuses(form), [403; 3]);
    }
    node.expect_empty();
    assert_eq!(statuses(encrypted("up/a")), [204; 3]);
}

fn post_named(form: &Form, filename: &str) -> Request {
    form.post(b"").body(String::from_utf8(form.encode(b"data")).unwrap().replace("photo.jpg", filename))
}

#[test]
fn any_field_may_take_the_name_of_the_file_before_the_policy_is_checked() {
    let node = Node::start();
    let form = Form::new("key")
        .field("x-amz-meta-name", "cat.png")
        .set("x-amz-meta-name", "${filename}")
        .condition(json!(["starts-with", "$Content-Disposition", "inline"]))
        .set("Content-Disposition", "inline; filename=${filename}")
        .signed(V4);
    node.send(post_named(&form, "dog.png")).expect_error(403, "AccessDenied");
    node.send(post_named(&form, r"C:\photos\cat.png")).expect(204);
    node.head("key")
        .expect_header("x-amz-meta-name", "cat.png")
        .expect_header("content-disposition", "inline; filename=cat.png");
}

#[test]
fn the_limit_on_fields_counts_each_use_of_the_files_name() {
    let node = Node::start();
    let spread =
        (0..20).fold(Form::new("key"), |form, at| form.set(&format!("x-ignore-{at}"), "${filename}"));
    for form in [Form::new("key").set("key", &"${filename}".repeat(4000)), spread] {
        node.send(post_named(&form.signed(V4), &"n".repeat(7 * KIB)))
            .expect_error(400, "MaxPostPreDataLengthExceededError");
    }
}

#[test]
fn if_match_and_if_none_match_work_as_fields() {
    let node = Node::start();
    let post = |name, value: &str, file| node.send(Form::new("key").field(name, value).signed(V4).post(file));
    post("If-Match", &etag(b"one"), b"one").expect_error(404, "NoSuchKey");
    post("If-None-Match", "*", b"one").expect(204);
    post("If-None-Match", "*", b"two").expect_error(412, "PreconditionFailed");
    post("If-Match", &etag(b"two"), b"two").expect_error(412, "PreconditionFailed");
    node.get("key").expect_body(b"one");
    post("If-Match", &etag(b"one"), b"two").expect(204);
    post("If-Match", "", b"six").expect(204);
    node.get("key").expect_body(b"six");
}

#[test]
fn headers_and_fields_that_a_form_would_ignore_are_refused() {
    let node = Node::start();
    for (name, value) in [
        ("x-amz-checksum-sha256", &Checksum::Sha256.of(b"other")[..]),
        ("x-amz-checksum-algorithm", "CRC32"),
        ("x-amz-sdk-checksum-algorithm", "CRC32"),
        ("x-amz-meta-a", "b"),
        ("x-amz-server-side-encryption", "AES256"),
        ("x-amz-storage-class", "REDUCED_REDUNDANCY"),
        ("x-amz-tagging", "a=b"),
        ("If-None-Match", "*"),
    ] {
        node.send(Form::new("key").signed(V4).post(b"data").header(name, value))
            .expect_error(501, "NotImplemented");
    }
    for (name, value) in [("x-amz-copy-source", "bucket/other"), ("x-amz-trailer", "x-amz-checksum-crc32")] {
        node.send(Form::new("key").field(name, value).signed(V4).post(b"data"))
            .expect_error(501, "NotImplemented");
    }
    node.expect_empty();
}

#[test]
fn a_form_for_a_missing_bucket_is_refused_before_its_body() {
    let node = Node::start();
    let mut connection = node.connect();
    connection
        .write(Form::new("key").post_to("/absent", b"data").unsigned("Expect: 100-continue").wire().head);
    connection.read_response().expect_error(404, "NoSuchBucket");
}

#[test]
fn fields_that_trickle_time_out() {
    let node = Node::start_with(&["--idle-timeout", "2"]);
    let (mut connection, _) =
        node.send_half(Form::new("key").set("x-ignore-a", &"v".repeat(50 * KIB)).post(b""));
    eventually("the node responds", || connection.is_readable() || connection.try_write("v").is_err());
    connection.read_response().expect_error(400, "RequestTimeout");
}

#[test]
fn at_most_128_forms_wait_for_their_fields_and_other_requests_go_on() {
    let node = Node::start_with(&["--cores", &usable_cores()[0].to_string()]);
    let post = Form::new("key").signed(V4).post(b"data");
    let mut stalled: Vec<_> = (0..128).map(|_| node.send_half(post.clone())).collect();
    node.send(post.clone()).expect_error(503, "SlowDown");
    node.delete_objects(&format!("<Object><Key>key</Key></Object>{}", " ".repeat(MIB))).expect(200);
    let (mut connection, rest) = stalled.remove(0);
    connection.write(rest);
    connection.read_response().expect(204);
    node.send(post).expect(204);
}
