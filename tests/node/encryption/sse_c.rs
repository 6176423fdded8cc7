//! SSE-C: encryption with a key that the client sends with each request.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::harness::{BOUNDARY_SIZES, MIB, Node, Request, Upload, content, content_md5, etag};

const ALGORITHM: &str = "x-amz-server-side-encryption-customer-algorithm";
const KEY: &str = "x-amz-server-side-encryption-customer-key";
const KEY_MD5: &str = "x-amz-server-side-encryption-customer-key-MD5";
const RIGHT: &[u8] = b"a customer's key of 32 bytes ...";
const WRONG: &[u8] = b"another key, also of 32 bytes ..";

fn with_key(key: &[u8], request: Request) -> Request {
    request.customer_key(key)
}

#[test]
fn an_object_of_any_size_can_be_read_only_with_its_key() {
    let mut node = Node::start_with_tls(&[]);
    for size in BOUNDARY_SIZES {
        let body = content(1, size);
        let put =
            with_key(RIGHT, Request::put(&size.to_string(), &body).header("Content-MD5", content_md5(&body)));
        let response = node.tls().send(put).expect(200).expect_header(KEY_MD5, content_md5(RIGHT));
        assert_ne!(response.header("etag"), etag(&body));
    }
    node.kill_and_restart();
    let tls = node.tls();
    for size in BOUNDARY_SIZES {
        let key = &size.to_string();
        tls.send(with_key(RIGHT, Request::get(key)))
            .expect_body(&content(1, size))
            .expect_header(ALGORITHM, "AES256");
        tls.send(with_key(RIGHT, Request::head(key)))
            .expect(200)
            .expect_no_header("x-amz-server-side-encryption");
        for request in [Request::get(key), Request::head(key), Request::get(key).header("If-None-Match", "*")]
        {
            tls.send(with_key(WRONG, request.clone())).expect(400);
            tls.send(request).expect(400);
        }
    }
    node.put("plain", b"data");
    tls.send(with_key(RIGHT, Request::get("plain"))).expect_error(400, "InvalidRequest");
    node.stop_and_verify();
}

#[test]
fn every_part_needs_the_key_that_its_upload_was_created_with() {
    let node = Node::start_with_tls(&[]);
    let tls = node.tls();
    let created = tls
        .send(with_key(RIGHT, Request::object("POST", "key").query("uploads")))
        .expect_header(ALGORITHM, "AES256");
    let upload = Upload { key: "key".into(), id: created.element("UploadId") };
    tls.send(upload.part(1, b"data")).expect_error(400, "InvalidRequest");
    tls.send(with_key(WRONG, upload.part(1, b"data"))).expect_error(400, "InvalidRequest");
    tls.send(with_key(RIGHT, Upload::create(&node, "plain").part(1, b"data")))
        .expect_error(400, "InvalidRequest");

    let parts = [content(1, 5 * MIB + 1), content(2, 70_000)];
    let entries = [1, 2].map(|number| {
        let response = tls.send(with_key(RIGHT, upload.part(number, &parts[number - 1]))).expect(200);
        assert_ne!(response.header("etag"), etag(&parts[number - 1]));
        Upload::entry(number, response.header("etag"))
    });
    tls.send(with_key(WRONG, upload.completion(&entries))).expect_error(400, "InvalidRequest");
    tls.send(with_key(RIGHT, upload.completion(&entries))).expect(200);
    let range = Request::get("key").header("Range", format!("bytes={}-", 5 * MIB - 9));
    tls.send(with_key(RIGHT, range)).expect_body(&parts.concat()[5 * MIB - 9..]);
    tls.send(with_key(RIGHT, Request::get("key").query("partNumber=2"))).expect_body(&parts[1]);
}

#[test]
fn a_completion_needs_the_key_only_if_its_upload_has_a_checksum() {
    let node = Node::start_with_tls(&[]);
    let tls = node.tls();
    for (headers, status) in [(&[][..], 200), (&[("x-amz-checksum-algorithm", "SHA256")], 400)] {
        let create = Request::object("POST", "key").query("uploads").headers(headers);
        let upload = Upload { key: "key".into(), id: tls.send(with_key(RIGHT, create)).element("UploadId") };
        let part = tls.send(with_key(RIGHT, upload.part(1, b"data"))).expect(200);
        let completion = upload.completion(&[Upload::entry(1, part.header("etag"))]);
        tls.send(completion.clone()).expect(status);
        tls.send(with_key(RIGHT, completion)).expect(200);
        tls.send(with_key(RIGHT, Request::get("key"))).expect_body(b"data");
        tls.send(Request::get("key")).expect(400);
    }
}

#[test]
fn headers_that_are_incomplete_wrong_or_in_the_clear_store_nothing() {
    let node = Node::start_with_tls(&[]);
    let put = || Request::put("key", b"data");
    node.send(with_key(RIGHT, put())).expect_error(400, "InvalidRequest");
    let (key, md5) = (BASE64_STANDARD.encode(RIGHT), content_md5(RIGHT));
    for request in [
        put().headers(&[(ALGORITHM, "AES256"), (KEY, &key)]),
        put().headers(&[(ALGORITHM, "AES256"), (KEY_MD5, &md5)]),
        put().headers(&[(KEY, &key), (KEY_MD5, &md5)]),
        put().headers(&[(ALGORITHM, "AES128"), (KEY, &key), (KEY_MD5, &md5)]),
        put().headers(&[(ALGORITHM, "AES256"), (KEY, &key), (KEY_MD5, &content_md5(WRONG))]),
        with_key(&RIGHT[1..], put()),
        with_key(RIGHT, put().header("x-amz-server-side-encryption", "AES256")),
    ] {
        node.tls().send(request).expect(400);
    }
    node.expect_empty();
}

#[test]
fn neither_the_key_nor_the_content_reaches_the_drive_the_log_or_an_error() {
    const CONTENT: &[u8] = b"for your eyes only. ";
    let mut node = Node::start_with_tls(&[]);
    for repeats in [2, 2000, 100_000] {
        node.tls()
            .send(with_key(RIGHT, Request::put(&format!("a name {repeats}"), &CONTENT.repeat(repeats))))
            .expect(200);
    }
    let mismatch =
        node.tls().send(with_key(RIGHT, Request::get("a name 2")).keys(crate::harness::ACCESS_KEY, "wrong"));
    node.kill();
    let (encoded, said) = (BASE64_STANDARD.encode(RIGHT), mismatch.element("CanonicalRequest") + &node.log());
    assert!(said.contains(KEY) && !said.contains(&encoded), "{said}");
    for secret in [RIGHT, encoded.as_bytes(), content_md5(RIGHT).as_bytes(), CONTENT] {
        assert_eq!(node.drive().find(secret).len(), 0);
    }
    assert_ne!(node.drive().find(b"a name 2000").len(), 0);
}

#[test]
fn each_version_has_its_own_key() {
    let node = Node::start_with_tls(&[]);
    node.set_versioning("Enabled");
    let tls = node.tls();
    let [first, second] =
        [RIGHT, WRONG].map(|key| tls.send(with_key(key, Request::put("key", key))).version_id());
    for (id, its_key, other_key) in [(&first, RIGHT, WRONG), (&second, WRONG, RIGHT)] {
        tls.send(with_key(its_key, Request::get("key").version(id))).expect_body(its_key);
        tls.send(with_key(other_key, Request::get("key").version(id))).expect(400);
    }
}

#[test]
fn a_customers_key_overrides_the_buckets_default_and_the_nodes() {
    let node = Node::start_with_tls(&["--encrypt-all"]);
    let default = "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>\
        <SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule>\
        </ServerSideEncryptionConfiguration>";
    node.send(Request::configure("encryption", default)).expect(200);
    let tls = node.tls();
    tls.send(with_key(RIGHT, Request::put("key", b"data")))
        .expect(200)
        .expect_no_header("x-amz-server-side-encryption");
    tls.get("key").expect(400);
    tls.send(with_key(RIGHT, Request::get("key"))).expect_body(b"data");
}
