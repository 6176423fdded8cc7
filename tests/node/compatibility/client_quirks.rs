//! What particular clients send, and requests that could be taken for others.

use crate::harness::{
    AwsChunked, CHUNK, Checksum, Form, MIB, Node, Payload, Request, Signature, Upload, assert_same, content,
    content_md5, eventually, tagging,
};

#[test]
fn a_listing_for_a_host_outside_every_domain_is_not_taken_for_list_buckets() {
    let list = Request::new("GET", "/?list-type=2").header("Host", "bucket.unknown.test");
    Node::start().send(list).expect_error(501, "NotImplemented");
}

#[test]
fn warp_can_prepare_fill_read_and_clear_its_bucket() {
    let node = Node::start();
    node.call("GET", "/warp/?location=").expect_error(404, "NoSuchBucket");
    node.call("HEAD", "/warp/").expect(404);
    node.call("PUT", "/warp/").expect(200);
    node.call("GET", "/warp/?versioning=").expect(200).expect_no_element("Status");
    node.call("GET", "/warp/?object-lock=").expect_error(404, "ObjectLockConfigurationNotFoundError");

    let (path, body) = ("/warp/a%28b/1.c%29.rnd", content(1, 3 * CHUNK + 1));
    let put = Request::new("PUT", path).body(&body).payload(Payload::Chunked(AwsChunked::Signed, CHUNK));
    node.send_edited(put, ", S", ",S").expect(200);
    node.call("GET", &format!("{path}?partNumber=1")).expect_body(&body);
    node.call("GET", "/warp/?delimiter=&encoding-type=url&prefix=&versions=")
        .expect_element("Version/VersionId", "null");
    let delete = "<Delete><Quiet>false</Quiet>\
        <Object><Key>a(b/1.c).rnd</Key><VersionId>null</VersionId></Object></Delete>";
    node.send(Request::new("POST", "/warp/?delete=").body_with_md5(delete))
        .expect_element("Deleted/Key", "a(b/1.c).rnd");
    node.call("DELETE", "/warp/").expect(204);
}

#[test]
fn an_upload_takes_400_parts_at_once() {
    // The test runs with no other node, because its connections take most of the usual 1,024 descriptors.
    let mut node = Node::unstarted_exclusive();
    node.first_start(&[]);
    let upload = Upload::create(&node, "key");
    let mut parts: Vec<_> = (1..=400).map(|number| node.send_half(upload.part(number, b"data"))).collect();
    parts.iter_mut().for_each(|(connection, rest)| connection.write(rest));
    parts.into_iter().for_each(|(mut connection, _)| drop(connection.read_response().expect(200)));
    assert_eq!(node.send(upload.request("GET")).elements("Part/PartNumber").len(), 400);
    node.stop_and_verify();
}

#[test]
fn a_setting_verifies_a_checksum_in_place_of_content_md5() {
    let node = Node::start();
    for (setting, document) in [
        ("versioning", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"),
        (
            "object-lock",
            "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>",
        ),
        ("tagging", &tagging(&[("a", "b")])),
        (
            "cors",
            "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin>\
             <AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>",
        ),
        (
            "lifecycle",
            "<LifecycleConfiguration><Rule><Filter/><Status>Enabled</Status>\
             <Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>",
        ),
    ] {
        let put = |name, value| {
            node.send(Request::new("PUT", "/bucket").query(setting).body(document).header(name, value))
        };
        put("Content-MD5", content_md5(b"other")).expect_error(400, "BadDigest");
        put("x-amz-checksum-crc32", Checksum::Crc32.of(b"other")).expect_error(400, "BadDigest");
        let response = put("x-amz-checksum-crc32", Checksum::Crc32.of(document.as_bytes()));
        assert!(matches!(response.status, 200 | 204), "{response:?}");
    }
}

#[test]
fn a_header_that_a_presigned_url_repeats_in_its_query_is_stored_once() {
    let node = Node::start();
    let put = Request::put("key", b"body").query("Content-Type=image%2Fpng&x-amz-meta-a=v");
    node.send(put.header("x-amz-meta-a", "v").presigned(60)).expect(200);
    node.head("key").expect_header("content-type", "image/png").expect_header("x-amz-meta-a", "v");
}

#[test]
fn framing_that_was_not_announced_is_not_stored_as_content() {
    let node = Node::start();
    let put = Request::put("key", b"5\r\nhello\r\n0\r\n\r\n").payload(Payload::Unsigned);
    node.send(put.header("x-amz-decoded-content-length", 5)).expect_error(400, "IncompleteBody");
    node.expect_empty();
}

#[test]
fn a_version_1_listing_returns_its_prefix_without_url_encoding() {
    let node = Node::start();
    node.list("encoding-type=url&prefix=a%20b").expect_element("Prefix", "a b");
    node.list("encoding-type=url&list-type=2&prefix=a%20b").expect_element("Prefix", "a%20b");
}

#[test]
fn a_completion_that_lists_a_part_twice_uses_the_later_entry() {
    let node = Node::start();
    let upload = Upload::create(&node, "key");
    let attempts = [b"first", b"again"].map(|body| upload.put_part(&node, 1, body));
    node.send(upload.completion(&attempts)).expect(200);
    node.get("key").expect_body(b"again");
}

#[test]
fn the_response_to_a_delete_does_not_repeat_a_huge_key() {
    let node = Node::start();
    let response = node.delete_objects(&format!("<Object><Key>{}</Key></Object>", "\"".repeat(MIB)));
    assert!(response.expect_element("Error/Code", "KeyTooLongError").body.len() < MIB / 16);
}

#[test]
fn a_client_that_has_finished_sending_gets_its_download_or_times_out() {
    let node = Node::start_with(&["--idle-timeout", "3"]);
    let open = || node.descriptors().map(|(_, target)| target).collect::<Vec<_>>();
    let body = content(1, 40 * MIB);
    node.put("key", &body);

    let mut slow = node.begin_get("key");
    slow.finish_sending();
    // The pause is long enough for the node to take back the download's buffers.
    std::thread::sleep(std::time::Duration::from_millis(500));
    assert_same(&slow.read_bytes(body.len()), &body);

    let before = open();
    let stalled = node.begin_get("key");
    let socket = open().into_iter().find(|target| !before.contains(target)).unwrap();
    stalled.finish_sending();
    eventually("the node has closed the connection", || !open().contains(&socket));
}

#[test]
fn the_root_element_of_an_xml_body_may_have_any_name() {
    let node = Node::start();
    let upload = Upload::create(&node, "key");
    let part = upload.put_part(&node, 1, b"data");
    let body = format!("<CompletedMultipartUpload><Part>{part}</Part></CompletedMultipartUpload>");
    node.send(upload.request("POST").body(body)).expect(200);
    node.get("key").expect_body(b"data");

    let tag = |body: &str| node.send(Request::object("PUT", "key").query("tagging").body(body));
    tag(&tagging(&[("a", "b")]).replace("Tagging", "PutObjectTaggingRequest")).expect(200);
    tag("<Other><Status>Enabled</Status></Other>").expect_error(400, "MalformedXML");
    node.call("GET", "/bucket/key?tagging").expect_element("TagSet/Tag/Key", "a");
}

#[test]
fn a_forms_credential_may_end_in_a_slash() {
    let node = Node::start();
    node.send(Form::new("key").signed(Signature::V4WithSlash).post(b"data")).expect(204);
    node.get("key").expect_body(b"data");
}

#[test]
fn a_plus_in_a_copys_source_is_a_space_unless_the_key_with_the_plus_exists() {
    let node = Node::start();
    let copy = |source| node.send(Request::object("PUT", "copy").header("x-amz-copy-source", source));
    copy("bucket%2Fmy+file").expect_error(404, "NoSuchKey");
    node.put("my file", b"space");
    copy("bucket%2Fmy+file").expect(200);
    node.get("copy").expect_body(b"space");
    copy("bucket/my%2Bfile").expect_error(404, "NoSuchKey");
    let upload = Upload::create(&node, "parts");
    let part = upload.request("PUT").query("partNumber=1").header("x-amz-copy-source", "bucket%2Fmy+file");
    node.send(part).expect_element("ETag", crate::harness::etag(b"space"));

    node.put("my+file", b"plus");
    copy("bucket/my+file").expect(200);
    node.get("copy").expect_body(b"plus");
}

#[test]
fn a_repeated_parameter_may_be_signed_sorted_or_in_the_order_sent() {
    let node = Node::start();
    node.put("key", b"data");
    let get = Request::get("key").query("events=b&a=1&events=a");
    for request in
        [get.clone(), get.clone().sign_repeats_as_sent(), get.clone().sign_repeats_as_sent().presigned(60)]
    {
        node.send(request).expect_body(b"data");
    }
    node.send_edited(get.sign_repeats_as_sent(), "events=b", "events=c")
        .expect_error(403, "SignatureDoesNotMatch");
}
