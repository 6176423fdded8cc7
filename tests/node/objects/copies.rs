//! CopyObject.

use jiff::Timestamp;
use serde_json::json;

use crate::harness::{
    CUSTOMER_KEYS, Checksum, Encryption, KIB, MIB, Node, Request, Upload, VERSION_ID, content, encode, etag,
    statement, usable_cores, when,
};

const METADATA: &str = "x-amz-metadata-directive";
const HEADERS: [&str; 7] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
    "x-amz-meta-a",
];

fn onto_itself() -> Request {
    Request::copy("key", "key").header(METADATA, "REPLACE")
}

#[test]
fn a_copy_of_any_size_outlives_its_source_and_a_kill() {
    const SIZES: [usize; 6] = [0, 1, 2 * KIB + 1, 64 * KIB + 1, 256 * KIB + 1, 4 * MIB + 1];
    let mut node = Node::start();
    for size in SIZES {
        let body = content(1, size);
        node.put("source", &body);
        let result = node.send(Request::copy("source", &size.to_string())).expect(200);
        let result = result.expect_containing("<CopyObjectResult").expect_element("ETag", etag(&body));
        result.element("LastModified").parse::<Timestamp>().unwrap();
        node.delete("source");
    }
    node.kill_and_restart();
    for size in SIZES {
        node.get(&size.to_string()).expect_body(&content(1, size));
    }
    node.stop_and_verify();
}

#[test]
fn a_multipart_object_is_copied_whole_into_another_bucket() {
    let mut node = Node::start();
    let parts = [content(1, 5 * MIB + 1), content(2, 100)];
    Upload::create(&node, "source").finish(&node, &parts);
    node.call("PUT", "/second").expect(200);
    let result = node.send(Request::new("PUT", "/second/copy").copy_of("source")).expect(200);
    node.delete("source");
    node.call("DELETE", "/bucket").expect(204);
    node.call("GET", "/second/copy")
        .expect_body(&parts.concat())
        .expect_header("etag", result.element("ETag"));
    node.stop_and_verify();
}

#[test]
fn a_source_is_decoded_once_and_may_lack_its_leading_slash() {
    let node = Node::start();
    for key in ["a b", "a+b", "%20", "a?versionId=null", "é/&", "/a"] {
        node.put(key, key.as_bytes());
        for source in [format!("/bucket/{}", encode(key)), format!("bucket/{}", encode(key))] {
            node.send(Request::object("PUT", "copy").header("x-amz-copy-source", source)).expect(200);
            node.get("copy").expect_body(key.as_bytes());
            node.delete("copy");
        }
    }
}

#[test]
fn a_source_that_is_absent_or_malformed_leaves_the_target_alone() {
    let node = Node::start();
    node.put("key", b"data");
    node.put("source", b"other");
    for (source, status, code) in [
        ("/bucket/absent", 404, "NoSuchKey"),
        ("/absent/source", 404, "NoSuchBucket"),
        ("/bucket/source?versionId=0123456789abcdef0123456789abcdef", 404, "NoSuchVersion"),
        ("/bucket/source?versionId=3", 400, "InvalidArgument"),
        ("bucket", 400, "InvalidArgument"),
        ("", 400, "InvalidArgument"),
    ] {
        node.send(Request::object("PUT", "key").header("x-amz-copy-source", source))
            .expect_error(status, code);
    }
    for directive in [METADATA, "x-amz-tagging-directive"] {
        node.send(Request::copy("source", "key").header(directive, "MERGE"))
            .expect_error(400, "InvalidArgument");
    }
    node.get("key").expect_body(b"data");
}

#[test]
fn headers_and_tags_each_follow_their_own_directive() {
    let node = Node::start();
    let describing = |request: Request, value| {
        request.headers(&HEADERS.map(|name| (name, value))).header("x-amz-tagging", format!("{value}=1"))
    };
    node.send(describing(Request::put("source", b"data"), "old").header("x-amz-meta-b", "old")).expect(200);
    for (directives, headers, tags) in [
        (&[][..], "old", "old=1"),
        (&[(METADATA, "COPY"), ("x-amz-tagging-directive", "REPLACE")], "old", "new=1"),
        (&[(METADATA, "REPLACE"), ("x-amz-tagging-directive", "COPY")], "new", "old=1"),
    ] {
        node.send(describing(Request::copy("source", "key"), "new").headers(directives)).expect(200);
        let response = node.get("key").expect_body(b"data");
        assert_eq!(HEADERS.map(|name| response.header(name)), [headers; 7], "{directives:?}");
        assert_eq!(response.find_header("x-amz-meta-b").is_some(), headers == "old");
        assert_eq!(node.tags("key"), [tags]);
    }
    node.send(Request::copy("source", "key").header("x-amz-tagging-directive", "REPLACE")).expect(200);
    assert_eq!(node.tags("key"), [""; 0]);
}

#[test]
fn a_failed_condition_on_the_source_is_always_412() {
    const PAST: &str = "Sat, 01 Jan 2000 00:00:00 GMT";
    let node = Node::start();
    node.put("source", b"data");
    let (ours, theirs, head) = (&*etag(b"data"), &*etag(b"other"), node.head("source"));
    let modified = head.header("last-modified");
    for (conditions, status) in [
        (&[("match", ours)][..], 200),
        (&[("match", theirs)], 412),
        (&[("none-match", theirs)], 200),
        (&[("none-match", ours)], 412),
        (&[("modified-since", PAST)], 200),
        (&[("modified-since", modified)], 412),
        (&[("unmodified-since", modified)], 200),
        (&[("unmodified-since", PAST)], 412),
        (&[("match", ours), ("unmodified-since", PAST)], 200),
        (&[("none-match", ours), ("modified-since", PAST)], 412),
    ] {
        let upload = Upload::create(&node, "key");
        for mut request in [Request::copy("source", "key"), upload.part(1, b"").copy_of("source")] {
            for (name, value) in conditions {
                request = request.header(&format!("x-amz-copy-source-if-{name}"), value);
            }
            assert_eq!(node.send(request).status, status, "{conditions:?}");
        }
        assert_eq!(node.head("key").status == 200, status == 200);
        node.delete("key");
    }
}

#[test]
fn any_version_except_a_delete_marker_can_be_the_source() {
    let node = Node::start_versioned();
    let (old, new) = (node.put_version("key", b"old"), node.put_version("key", b"new"));
    let copy = |id: &str, key| node.send(Request::copy(&format!("key?versionId={id}"), key));
    node.send(Request::copy("key", "copy")).expect_header("x-amz-copy-source-version-id", new);
    let marker = node.put_marker("key");
    node.send(Request::copy("key", "copy")).expect_error(404, "NoSuchKey");
    copy(&marker, "copy").expect_error(400, "InvalidRequest");
    // Copying an old version onto its own key is how clients restore it, so the copy needs no directive.
    let restored = copy(&old, "key").expect_header("x-amz-copy-source-version-id", &old).version_id();
    node.delete_version("key", &old).expect(204);
    node.get("key").expect_body(b"old").expect_header(VERSION_ID, restored);
}

#[test]
fn a_copy_onto_itself_must_replace_the_metadata_and_keeps_the_data() {
    let mut node = Node::start();
    for body in [content(1, 10), content(2, 40 * KIB), content(3, MIB)] {
        node.send(Request::put("key", &body).headers(&[("x-amz-meta-a", "old"), ("x-amz-tagging", "a=b")]))
            .expect(200);
        node.send(Request::copy("key", "key")).expect_error(400, "InvalidRequest");
        node.send(onto_itself().header("x-amz-meta-b", "new")).expect_element("ETag", etag(&body));
        node.kill_and_restart();
        node.get("key")
            .expect_body(&body)
            .expect_header("x-amz-meta-b", "new")
            .expect_no_header("x-amz-meta-a");
        assert_eq!(node.tags("key"), ["a=b"]);
    }
    node.stop_and_verify();
}

#[test]
fn a_version_copied_onto_itself_has_data_of_its_own() {
    let mut node = Node::start_versioned();
    let body = content(1, MIB);
    let old = node.put_version("key", &body);
    node.send(onto_itself().header("x-amz-meta-a", "new")).expect(200);
    node.get_version("key", &old).expect_body(&body).expect_no_header("x-amz-meta-a");
    node.delete_version("key", &old).expect(204);
    node.put("filler", &content(2, MIB));
    node.get("key").expect_body(&body).expect_header("x-amz-meta-a", "new");
    node.stop_and_verify();
}

#[test]
fn an_object_is_copied_from_any_encryption_to_any_other() {
    let mut node = Node::start_with_tls(&[]);
    let tls = node.tls();
    for body in [content(1, 100), content(2, 300 * KIB)] {
        for from in Encryption::ALL {
            tls.send(from.for_write(Request::put("source", &body))).expect(200);
            for to in Encryption::ALL {
                let result =
                    tls.send(to.for_write(from.for_copy_source(Request::copy("source", "key")))).expect(200);
                if let Encryption::Customer(_) = to {
                    assert_ne!(result.element("ETag"), etag(&body));
                }
                to.expect_object(&node, "key", &body);
            }
        }
    }
    node.stop_and_verify();
}

#[test]
fn a_source_with_a_customers_key_opens_only_with_that_key_over_tls() {
    let node = Node::start_with_tls(&[]);
    let tls = node.tls();
    tls.send(Request::put("source", b"data").customer_key(CUSTOMER_KEYS[0])).expect(200);
    for copy in [Request::copy("source", "key"), Upload::create(&node, "key").part(1, b"").copy_of("source")]
    {
        tls.send(copy.clone()).expect(400);
        tls.send(copy.clone().source_customer_key(CUSTOMER_KEYS[1])).expect(400);
        tls.send(copy.clone().customer_key(CUSTOMER_KEYS[0])).expect(400);
        node.send(copy.source_customer_key(CUSTOMER_KEYS[0])).expect_error(400, "InvalidRequest");
    }
    assert_eq!(node.keys(), ["source"]);
}

#[test]
fn a_copy_onto_itself_may_repeat_the_encryption_but_not_change_it() {
    let node = Node::start_with_tls(&[]);
    let (tls, body) = (node.tls(), content(1, 40 * KIB));
    for from in Encryption::ALL {
        tls.send(from.for_write(Request::put("key", &body))).expect(200);
        for to in Encryption::ALL.into_iter().filter(|&to| to != Encryption::None) {
            let response = tls.send(to.for_write(from.for_copy_source(onto_itself())));
            if to == from {
                response.expect(200);
            } else {
                response.expect_error(501, "XNotImplemented");
            }
            from.expect_object(&node, "key", &body);
        }
    }
}

#[test]
fn a_checksum_is_kept_unless_another_is_asked_for() {
    let node = Node::start();
    let body = content(1, 300 * KIB);
    let expect_checksum = |copy: Request, checksum: Checksum| {
        node.send(copy).expect(200).expect_element(&checksum.element(), checksum.of(&body));
        node.send(Request::head("key").header("x-amz-checksum-mode", "ENABLED"))
            .expect_header(&checksum.header(), checksum.of(&body));
    };
    for (kept, computed) in Checksum::ALL.into_iter().zip(Checksum::ALL.into_iter().cycle().skip(1)) {
        node.send(Request::put("source", &body).header(&kept.header(), kept.of(&body))).expect(200);
        expect_checksum(
            Request::copy("source", "key").header("x-amz-checksum-algorithm", computed.name()),
            computed,
        );
        expect_checksum(Request::copy("source", "key"), kept);
        expect_checksum(onto_itself(), kept);
        expect_checksum(onto_itself().header("x-amz-checksum-algorithm", computed.name()), computed);
    }
}

#[test]
fn a_copy_needs_the_right_to_read_its_source() {
    let node = Node::start_versioned();
    let other = node.new_tenant("other");
    node.send(other.sign(Request::new("PUT", "/theirs"))).expect(200);
    let id = node.put_version("public/a", b"data");
    node.put("secret", b"data");
    let upload = node.send(other.sign(Request::new("POST", "/theirs/key?uploads"))).element("UploadId");
    node.set_bucket_policy(&[statement("Allow", "s3:GetObject", "/public/*", json!({}))]);
    for target in ["/theirs/key".into(), format!("/theirs/key?partNumber=1&uploadId={upload}")] {
        let copy = |source: &str| node.send(other.sign(Request::new("PUT", &target).copy_of(source)));
        for source in ["secret", "absent", &format!("public/a?versionId={id}")] {
            copy(source).expect_error(403, "AccessDenied");
        }
        copy("public/a").expect(200);
    }
    node.send(other.sign(Request::copy("public/a", "public/b"))).expect_error(403, "AccessDenied");
}

#[test]
fn a_copy_that_expects_another_source_owner_is_denied() {
    let node = Node::start();
    node.put("source", b"data");
    let expecting = |owner: &str| {
        node.send(Request::copy("source", "key").header("x-amz-source-expected-bucket-owner", owner))
    };
    expecting(node.new_tenant("other").field("id")).expect_error(403, "AccessDenied");
    expecting(&node.call("GET", "/").element("Owner/ID")).expect(200);
}

#[test]
fn conditions_see_the_directive_and_the_source_however_it_is_spelt() {
    let node = Node::start();
    node.put("source", b"data");
    node.put("secret", b"data");
    node.set_bucket_policy(&[
        statement(
            "Deny",
            "s3:PutObject",
            "/*",
            when("StringLike", "s3:x-amz-copy-source", "*bucket/secret*"),
        ),
        statement(
            "Deny",
            "s3:PutObject",
            "/*",
            when("StringEquals", "s3:x-amz-metadata-directive", "REPLACE"),
        ),
    ]);
    for (source, directive, status) in [
        ("source", "COPY", 200),
        ("source", "REPLACE", 403),
        ("secret", "COPY", 403),
        ("%73ecret", "COPY", 403),
    ] {
        node.send(Request::copy(source, "key").header(METADATA, directive)).expect(status);
    }
}

#[test]
fn a_write_once_key_is_not_replaced_by_a_copy() {
    let node = Node::start();
    node.put("source", b"data");
    node.set_bucket_policy(&[statement("Deny", "s3:PutOverwriteObject", "/*", json!({}))]);
    node.send(Request::copy("source", "key")).expect(200);
    for request in [Request::copy("source", "key"), onto_itself()] {
        node.send(request).expect_error(403, "AccessDenied");
    }
}

#[test]
fn copies_and_old_versions_count_against_the_quota() {
    // On one core a quota is exact.
    let mut node = Node::start_with(&["--cores", &usable_cores()[0].to_string()]);
    node.cli("tenant change default --quota 250KiB");
    node.set_versioning("Enabled");
    node.put("source", &content(1, 100 * KIB));
    let first = node.send(Request::copy("source", "key")).version_id();
    node.put_marker("key");
    for copy in [Request::copy("source", "key"), Upload::create(&node, "key").part(1, b"").copy_of("source")]
    {
        node.send(copy).expect_error(403, "QuotaExceeded");
    }
    node.delete_version("key", &first).expect(204);
    node.send(Request::copy("source", "key")).expect(200);
    node.stop_and_verify();
}
