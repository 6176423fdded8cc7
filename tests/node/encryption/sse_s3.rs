//! SSE-S3: encryption with the node's keys.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::harness::{
    BOUNDARY_SIZES, CUSTOMER_KEYS, Form, KIB, MIB, Node, Request, Signature, Upload, content, content_md5,
    etag,
};

const SSE: &str = "x-amz-server-side-encryption";

fn put_encrypted(node: &Node, key: &str, body: &[u8]) {
    let response = node.send(Request::put(key, body).header(SSE, "AES256")).expect(200);
    response.expect_header(SSE, "AES256").expect_header("etag", etag(body));
}

#[test]
fn an_encrypted_object_of_any_size_comes_back_after_a_kill() {
    let mut node = Node::start();
    for size in BOUNDARY_SIZES {
        put_encrypted(&node, &size.to_string(), &content(1, size));
    }
    node.kill_and_restart();
    for size in BOUNDARY_SIZES {
        node.get(&size.to_string()).expect_body(&content(1, size)).expect_header(SSE, "AES256");
    }
    node.head("1").expect_header(SSE, "AES256");
}

#[test]
fn any_range_of_an_encrypted_object_is_decrypted() {
    let node = Node::start();
    let mut random = fastrand::Rng::with_seed(1);
    for size in [KIB, 40 * KIB, 65 * MIB] {
        let body = content(1, size);
        put_encrypted(&node, "key", &body);
        for first in BOUNDARY_SIZES.into_iter().chain([64 * MIB - 1, size - 1]).filter(|&first| first < size)
        {
            let last = (size - 1).min(first + random.usize(..300 * KIB));
            node.get_range("key", first, last).expect_body(&body[first..=last]);
        }
    }
}

#[test]
fn an_upload_created_with_encryption_encrypts_its_parts() {
    let node = Node::start();
    let parts = [content(1, 5 * MIB + 5), content(2, 5 * MIB), content(3, 100)];
    let upload = Upload::create_with(&node, "key", &[(SSE, "AES256")]);
    node.send(upload.part(1, b"to be replaced")).expect_header(SSE, "AES256");
    upload.finish(&node, &parts).expect_header(SSE, "AES256");
    let whole = parts.concat();
    node.get("key").expect_body(&whole).expect_header(SSE, "AES256");
    node.get_range("key", 5 * MIB, 10 * MIB + 50).expect_body(&whole[5 * MIB..=10 * MIB + 50]);
}

#[test]
fn no_plaintext_of_an_encrypted_object_reaches_the_drive() {
    const SECRET: &[u8] = b"for your eyes only. ";
    const PUBLIC: &[u8] = b"for all to behold.  ";
    let mut node = Node::start();
    for repeats in [2, 100, 2000, 300_000] {
        put_encrypted(&node, &format!("whole {repeats}"), &SECRET.repeat(repeats));
        let upload = Upload::create_with(&node, &format!("in parts {repeats}"), &[(SSE, "AES256")]);
        upload.finish(&node, &[SECRET.repeat(repeats)]);
    }
    node.put("inline", PUBLIC).expect_no_header(SSE);
    node.kill();
    assert_ne!(node.drive().find(PUBLIC).len(), 0, "the search misses even what is not encrypted");
    assert_eq!(node.drive().find(SECRET).len(), 0);
}

#[test]
fn an_unknown_cipher_is_refused() {
    let node = Node::start();
    node.send(Request::put("key", b"data").header(SSE, "ROT13")).expect_error(400, "InvalidArgument");
    node.expect_empty();
}

#[test]
fn a_buckets_default_encrypts_writes_that_name_no_encryption() {
    const SECRET: &[u8] = b"for your eyes only. ";
    let mut node = Node::start();
    let configure = |algorithm| {
        let rule = format!(
            "<ApplyServerSideEncryptionByDefault><SSEAlgorithm>{algorithm}</SSEAlgorithm></ApplyServerSideEncryptionByDefault>"
        );
        Request::new("PUT", "/bucket?encryption").body(format!(
            "<ServerSideEncryptionConfiguration><Rule>{rule}</Rule></ServerSideEncryptionConfiguration>"
        ))
    };
    node.send(configure("aws:kms")).expect_error(501, "NotImplemented");
    node.call("GET", "/bucket?encryption")
        .expect_error(404, "ServerSideEncryptionConfigurationNotFoundError");
    node.send(configure("AES256")).expect(200);
    node.kill_and_restart();
    node.call("GET", "/bucket?encryption")
        .expect_element("Rule/ApplyServerSideEncryptionByDefault/SSEAlgorithm", "AES256");
    node.put("whole", SECRET).expect_header(SSE, "AES256");
    Upload::create(&node, "in parts").finish(&node, &[SECRET.into()]).expect_header(SSE, "AES256");

    node.call("DELETE", "/bucket?encryption").expect(204);
    node.put("later", b"data").expect_no_header(SSE);
    node.get("whole").expect_body(SECRET).expect_header(SSE, "AES256");
    node.kill();
    assert_eq!(node.drive().find(SECRET).len(), 0);
}

#[test]
fn encrypt_all_encrypts_objects_without_showing_it_to_clients() {
    const SECRET: &[u8] = b"for your eyes only. ";
    let mut node = Node::start_with(&["--encrypt-all"]);
    let body = SECRET.repeat(10_000);
    node.put("whole", &body).expect_no_header(SSE).expect_header("etag", etag(&body));
    Upload::create(&node, "in parts").finish(&node, &[SECRET.into()]).expect_no_header(SSE);
    put_encrypted(&node, "asked", SECRET);
    node.stop();
    assert_eq!(node.drive().find(SECRET).len(), 0);
    node.serve(&[]);
    node.get("whole").expect_body(&body).expect_no_header(SSE);
}

#[test]
fn a_bucket_can_block_every_kind_of_write_with_a_customers_key_and_still_be_read() {
    const TYPE: &str = "Rule/BlockedEncryptionTypes/EncryptionType";
    const AES: &str = "<ApplyServerSideEncryptionByDefault><SSEAlgorithm>AES256</SSEAlgorithm>\
        </ApplyServerSideEncryptionByDefault>";
    let (mut node, key) = (Node::start_with_tls(&[]), CUSTOMER_KEYS[0]);
    let blocking = |default: &str, kind: &str| {
        let rule = format!(
            "{default}<BlockedEncryptionTypes><EncryptionType>{kind}</EncryptionType></BlockedEncryptionTypes>"
        );
        Request::configure(
            "encryption",
            &format!(
                "<ServerSideEncryptionConfiguration><Rule>{rule}</Rule></ServerSideEncryptionConfiguration>"
            ),
        )
    };
    let (encoded, md5) = (BASE64_STANDARD.encode(key), content_md5(key));
    let headers = [
        ("x-amz-server-side-encryption-customer-algorithm", "AES256"),
        ("x-amz-server-side-encryption-customer-key", &encoded[..]),
        ("x-amz-server-side-encryption-customer-key-md5", &md5[..]),
    ];
    let upload = Upload::create_with(&node.tls(), "parts", &headers);
    let form = headers.iter().fold(Form::new("form"), |form, (name, value)| form.field(name, value));
    let writes = [
        Request::put("key", b"data").customer_key(key),
        Request::copy("key", "copy").source_customer_key(key).customer_key(key),
        Request::copy("key", "key").source_customer_key(key).header("x-amz-metadata-directive", "REPLACE"),
        form.signed(Signature::V4).post(b"data"),
        Request::object("POST", "other").query("uploads").customer_key(key),
        upload.part(1, b"").copy_of("key").source_customer_key(key).customer_key(key),
        upload.part(1, b"data").customer_key(key),
    ];
    let completion =
        upload.completion(&[Upload::entry(1, node.tls().send(writes[6].clone()).header("ETag"))]);
    node.tls().send(writes[0].clone()).expect(200);

    node.send(blocking(AES, "SSE-S3")).expect_error(400, "InvalidArgument");
    node.send(blocking("", "SSE-C")).expect(200);
    node.kill_and_restart();
    node.call("GET", "/bucket?encryption")
        .expect_element(TYPE, "SSE-C")
        .expect_no_element("Rule/ApplyServerSideEncryptionByDefault");
    for write in writes.iter().chain([&completion.customer_key(key)]) {
        node.tls().send(write.clone()).expect_error(403, "AccessDenied");
    }
    node.tls().send(Request::get("key").customer_key(key)).expect_body(b"data");
    node.tls().send(Request::copy("key", "plain").source_customer_key(key)).expect(200).expect_no_header(SSE);

    node.send(blocking(AES, "NONE")).expect(200);
    node.call("GET", "/bucket?encryption").expect_element(TYPE, "NONE");
    node.put("plain", b"").expect_header(SSE, "AES256");
    for write in writes {
        let response = node.tls().send(write);
        assert!(response.status < 300, "{response:?}");
    }
}

#[test]
fn the_bucket_key_setting_is_read_back() {
    let node = Node::start();
    for (given, read_back) in [("true", &["true"][..]), ("false", &[])] {
        let document = format!(
            "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>\
             <SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault>\
             <BucketKeyEnabled>{given}</BucketKeyEnabled></Rule></ServerSideEncryptionConfiguration>"
        );
        node.send(Request::configure("encryption", &document)).expect(200);
        assert_eq!(node.call("GET", "/bucket?encryption").elements("Rule/BucketKeyEnabled"), read_back);
    }
}
