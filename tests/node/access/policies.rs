//! Bucket and group policies: setting them, and their effect on requests.

use serde_json::json;

use crate::harness::{KIB, MIB, Node, Payload, Request, Upload, content, statement, when};

#[test]
fn a_policy_comes_back_as_it_was_put_and_lasts_until_it_or_its_bucket_is_deleted() {
    let mut node = Node::start();
    node.call("GET", "/bucket?policy").expect_error(404, "NoSuchBucketPolicy");
    let text = format!("{{ \"Statement\":\r\n{} }}", statement("Allow", "s3:ListBucket", "", json!({})));
    let list = || Request::new("GET", "/bucket").anonymous();
    for deleted in ["/bucket?policy", "/bucket"] {
        node.send(Request::new("PUT", "/bucket?policy").body(format!("\u{feff}{text}"))).expect(204);
        node.kill_and_restart();
        node.call("GET", "/bucket?policy").expect_body(text.as_bytes());
        node.send(list()).expect(200);
        node.call("DELETE", deleted).expect(204);
        node.call("PUT", "/bucket").expect(200);
        node.send(list()).expect(403);
    }
}

#[test]
fn a_policy_that_is_refused_names_its_fault_and_leaves_the_old_one() {
    let node = Node::start();
    let good = json!({"Statement": statement("Allow", "s3:GetObject", "/*", json!({}))}).to_string();
    let put = |body: &[u8]| node.send(Request::new("PUT", "/bucket?policy").body(body));
    put(format!("{good:20480}").as_bytes()).expect(204);
    for (body, named) in [
        (format!("{good:20481}").into_bytes(), "20480"),
        (good.replace("GetObject", "Get<Thing>").into_bytes(), "Get<Thing>"),
        (good.encode_utf16().flat_map(u16::to_le_bytes).collect(), "UTF-8"),
        (Vec::new(), "JSON"),
    ] {
        let refusal = put(&body).expect_error(400, "MalformedPolicy");
        assert!(refusal.element("Message").contains(named), "{refusal:?}");
    }
    assert_eq!(node.call("GET", "/bucket?policy").body.len(), 20480);
}

#[test]
fn a_tenants_policies_are_limited_together() {
    let node = Node::start();
    let policy =
        json!({"Statement": statement("Allow", "s3:GetObject", "", json!({"Resource": "*"}))}).to_string();
    let put = |number| {
        node.call("PUT", &format!("/bucket-{number}")).expect(200);
        node.send(Request::new("PUT", format!("/bucket-{number}?policy")).body(format!("{policy:16384}")))
    };
    (0..64).chain([0]).for_each(|number| drop(put(number).expect(204)));
    put(64).expect_error(400, "MalformedPolicy");
}

#[test]
fn anyone_can_use_a_public_bucket_but_not_change_how_an_object_is_served() {
    let node = Node::start();
    node.set_bucket_policy(&[statement("Allow", "s3:*Object", "/public/*", json!({}))]);
    node.send(Request::put("public/a", b"data").anonymous()).expect(200);
    node.send(Request::put("private/a", b"data").anonymous()).expect(403);
    node.send(Request::get("public/a").anonymous()).expect_body(b"data");
    node.send(Request::get("public/a").query("response-content-type=text/html").anonymous())
        .expect_error(400, "InvalidRequest");
    let wrong_hash = Request::put("public/b", b"data").header("x-amz-content-sha256", "0".repeat(64));
    node.send(wrong_hash.anonymous()).expect_error(400, "XAmzContentSHA256Mismatch");
    node.list("fetch-owner=true&list-type=2").expect_element("Contents/Owner/DisplayName", "default");
}

#[test]
fn one_group_policy_gives_each_user_a_folder() {
    let node = Node::start();
    let ann = node.new_user("default", "ann");
    let own_folder = when("StringLike", "s3:prefix", "${aws:username}/*");
    node.set_group_policy(
        &ann,
        &[
            statement("Allow", "s3:*Object", "/${aws:username}/*", json!({})),
            statement("Allow", "s3:ListBucket", "", own_folder),
        ],
    );
    for (folder, status) in [("ann", 200), ("anna", 403)] {
        node.send(ann.sign(Request::put(&format!("{folder}/a"), b"data"))).expect(status);
        node.send(ann.sign(Request::new("GET", format!("/bucket?prefix={folder}/")))).expect(status);
    }
    node.send(ann.sign(Request::new("GET", "/bucket"))).expect(403);
    node.cli("user change ann --leave ann");
    node.send(ann.sign(Request::get("ann/a"))).expect(403);
}

#[test]
fn conditions_see_the_listings_parameters_and_the_time() {
    let node = Node::start();
    for (condition, passing, failing) in [
        (when("NumericLessThanEquals", "s3:max-keys", 10), Some("max-keys=10"), Some("max-keys=11")),
        (when("Null", "s3:max-keys", false), Some("max-keys=1"), Some("max-keys=")),
        (when("StringEquals", "s3:delimiter", "/"), Some("delimiter=%2F"), Some("prefix=a")),
        (when("DateGreaterThan", "aws:CurrentTime", "2020-01-01T00:00:00Z"), Some("prefix="), None),
        (when("NumericLessThan", "aws:EpochTime", 1_600_000_000), None, Some("prefix=")),
    ] {
        node.set_bucket_policy(&[statement("Allow", "s3:ListBucket", "", condition)]);
        for (query, status) in passing.zip(Some(200)).into_iter().chain(failing.zip(Some(403))) {
            node.send(Request::new("GET", "/bucket").query(query).anonymous()).expect(status);
        }
    }
}

#[test]
fn forwarding_headers_count_only_from_a_trusted_proxy() {
    let mut node = Node::start_with(&["--trusted-proxy", "10.0.0.0/8"]);
    node.put("key", b"data");
    let condition = json!({"Condition": {"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}, "Bool": {"aws:SecureTransport": true}}});
    node.set_bucket_policy(&[statement("Allow", "s3:GetObject", "/*", condition)]);
    let status = |node: &Node, hops: &str, scheme: &str| {
        node.send(
            Request::get("key")
                .header("X-Forwarded-For", hops)
                .header("X-Forwarded-Proto", scheme)
                .anonymous(),
        )
        .status
    };
    assert_eq!(status(&node, "192.0.2.1", "https"), 403);

    node.stop();
    node.serve(&["--trusted-proxy", "10.0.0.0/8", "--trusted-proxy", "127.0.0.1"]);
    for (hops, scheme, expected) in [
        ("192.0.2.1", "https", 200),
        ("203.0.113.9, 192.0.2.1:4711, 10.1.1.1", "HTTPS", 200),
        ("::ffff:192.0.2.1", "https", 200),
        ("192.0.2.1, 203.0.113.9", "https", 403),
        ("192.0.2.1, unknown", "https", 403),
        ("192.0.2.1", "https, http", 403),
    ] {
        assert_eq!(status(&node, hops, scheme), expected, "{hops} {scheme}");
    }
    node.set_bucket_policy(&[statement(
        "Allow",
        "s3:GetObject",
        "/*",
        when("IpAddress", "aws:SourceIp", "127.0.0.1"),
    )]);
    node.send(Request::get("key").anonymous()).expect(200);
}

#[test]
fn a_policy_that_insists_on_encryption_lets_the_parts_of_an_encrypted_upload_through() {
    const SSE: &str = "x-amz-server-side-encryption";
    let node = Node::start();
    let plain = Upload::create(&node, "plain");
    node.set_bucket_policy(&[statement(
        "Deny",
        "s3:PutObject",
        "/*",
        when("StringNotEquals", &format!("s3:{SSE}"), "AES256"),
    )]);
    node.send(Request::put("key", b"data")).expect(403);
    node.send(plain.part(1, b"data")).expect(403);
    let upload = Upload::create_with(&node, "key", &[(SSE, "AES256")]);
    let completion = upload.completion(&[upload.put_part(&node, 1, b"data")]);
    node.send(completion.clone()).expect(200);
    node.send(completion).expect(200);
}

#[test]
fn of_racing_writes_to_a_write_once_key_just_one_wins() {
    let mut node = Node::start();
    node.set_bucket_policy(&[statement("Deny", "s3:PutOverwriteObject", "/*", json!({}))]);
    let upload = Upload::create(&node, "key");
    let completion = upload.completion(&[upload.put_part(&node, 1, b"data")]);
    let bodies: Vec<_> =
        (0..12).map(|seed| content(seed, [100, 20 * KIB, 2 * MIB][seed as usize % 3])).collect();
    // All the writes are authorised before any of them commits.
    let mut writers: Vec<_> = bodies
        .iter()
        .map(|body| node.send_half(Request::put("key", body).payload(Payload::Unsigned)))
        .collect();
    writers.iter_mut().for_each(|(connection, rest)| connection.write(rest));
    let statuses: Vec<_> =
        writers.into_iter().map(|(mut connection, _)| connection.read_response().status).collect();
    assert_eq!(statuses.iter().filter(|&&status| status == 403).count(), 11, "{statuses:?}");
    node.send(completion).expect_error(403, "AccessDenied");
    node.get("key").expect_body(&bodies[statuses.iter().position(|&status| status == 200).unwrap()]);
    node.stop_and_verify();
}
