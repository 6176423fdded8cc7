//! Content-MD5 and the ten checksums, of objects and of parts.

use crate::harness::{
    AwsChunked, CHUNK, Checksum, KIB, MIB, Node, Payload, Request, Response, Upload, content, content_md5,
};

/// One size for each write path: empty, inline, sent to the shard with its commit, and streamed in several
/// buffers.
const SIZES: [usize; 4] = [0, KIB, 40 * KIB, MIB + 1];

/// Three PUTs of `body` that declare the checksum of `declared`: in a header, a signed trailer and an
/// unsigned trailer.
fn puts_declaring(checksum: Checksum, body: &[u8], declared: &[u8]) -> [Request; 3] {
    let put = Request::put("key", body).header("x-amz-sdk-checksum-algorithm", checksum.name());
    let in_trailer = |form| put.clone().payload(Payload::Chunked(form, CHUNK)).trailer_of(declared);
    [
        put.clone().header(&checksum.header(), checksum.of(declared)),
        in_trailer(AwsChunked::SignedWithTrailer(checksum)),
        in_trailer(AwsChunked::UnsignedWithTrailer(checksum)),
    ]
}

fn with_checksum(request: Request) -> Request {
    request.header("x-amz-checksum-mode", "ENABLED")
}

/// Uploads two parts with their checksums, and returns them with the request that completes the upload.
fn upload_parts(node: &Node, checksum: Checksum, kind: &str) -> (Vec<Vec<u8>>, Request) {
    let headers = [("x-amz-checksum-algorithm", &*checksum.name()), ("x-amz-checksum-type", kind)];
    let upload = Upload::create_with(node, "key", if kind.is_empty() { &headers[..1] } else { &headers });
    let parts = vec![content(1, 5 * MIB + 3), content(2, 100)];
    let entry = |(number, part): (usize, &Vec<u8>)| {
        let (header, element, value) = (checksum.header(), checksum.element(), checksum.of(part));
        let response = node.send(upload.part(number, part).header(&header, &value)).expect(200);
        let response = response.expect_header(&header, &value);
        format!("{}<{element}>{value}</{element}>", Upload::entry(number, response.header("etag")))
    };
    let entries: Vec<_> = (1..).zip(&parts).map(entry).collect();
    (parts, upload.completion(&entries))
}

#[track_caller]
fn expect_stored(node: &Node, checksum: Checksum, value: &str, kind: &str) -> Response {
    let response = node.send(with_checksum(Request::head("key"))).expect(200);
    response.expect_header(&checksum.header(), value).expect_header("x-amz-checksum-type", kind)
}

#[test]
fn content_md5_is_verified() {
    let node = Node::start();
    for size in SIZES {
        let body = content(1, size);
        let put = |key, md5| node.send(Request::put(key, &body).header("Content-MD5", md5));
        put("right", content_md5(&body)).expect(200);
        put("wrong", content_md5(b"other")).expect_error(400, "BadDigest");
        put("short", "c2hvcnQ=".into()).expect_error(400, "InvalidDigest");
    }
    assert_eq!(node.keys(), ["right"]);
}

#[test]
fn each_checksum_is_stored_from_a_header_or_a_trailer() {
    let node = Node::start();
    for checksum in Checksum::ALL {
        for body in SIZES.map(|size| content(1, size)) {
            let value = checksum.of(&body);
            for put in puts_declaring(checksum, &body, &body) {
                node.send(put).expect(200).expect_header(&checksum.header(), &value);
                expect_stored(&node, checksum, &value, "FULL_OBJECT");
                node.delete("key");
            }
        }
    }
}

#[test]
fn a_wrong_checksum_in_a_header_or_a_trailer_stores_nothing() {
    let mut node = Node::start();
    for checksum in Checksum::ALL {
        for put in SIZES.iter().flat_map(|&size| puts_declaring(checksum, &content(1, size), b"other")) {
            node.send(put).expect_error(400, "BadDigest");
        }
    }
    node.expect_empty();
    node.stop_and_verify();
}

#[test]
fn malformed_or_competing_checksums_are_refused() {
    let node = Node::start();
    let (crc32, sha1) = (Checksum::Crc32.of(b"data"), Checksum::Sha1.of(b"data"));
    for headers in [
        &[("x-amz-checksum-crc32", "not base64")][..],
        &[("x-amz-checksum-sha256", &crc32)],
        &[("x-amz-checksum-crc32", &crc32), ("x-amz-checksum-sha1", &sha1)],
    ] {
        node.send(Request::put("key", b"data").headers(headers)).expect(400);
    }
    node.expect_empty();
}

#[test]
fn a_checksum_is_returned_only_on_request_and_never_with_a_range() {
    let node = Node::start();
    let (header, value) = (Checksum::Sha256.header(), Checksum::Sha256.of(b"data"));
    node.send(Request::put("key", b"data").header(&header, &value)).expect(200);
    let get = with_checksum(Request::get("key"));
    node.send(get.clone()).expect_header(&header, &value);
    node.send(get.header("Range", "bytes=1-2")).expect(206).expect_no_header(&header);
    node.get("key").expect(200).expect_no_header(&header);
}

#[test]
fn delete_objects_verifies_a_checksum_in_place_of_content_md5() {
    let node = Node::start();
    node.put("key", b"");
    let body = b"<Delete><Object><Key>key</Key></Object></Delete>";
    let delete =
        |name, value| node.send(Request::new("POST", "/bucket?delete").body(body).header(name, value));
    delete("Content-MD5", content_md5(b"other")).expect_error(400, "BadDigest");
    delete("x-amz-checksum-crc32", Checksum::Crc32.of(b"other")).expect_error(400, "BadDigest");
    assert_eq!(node.keys(), ["key"]);
    delete("x-amz-checksum-crc32", Checksum::Crc32.of(body)).expect(200);
    node.expect_empty();
}

#[test]
fn a_composite_checksum_is_made_of_the_checksums_of_the_parts() {
    let node = Node::start();
    for checksum in Checksum::ALL.into_iter().filter(|checksum| !matches!(checksum, Checksum::Crc64Nvme)) {
        let (parts, completion) = upload_parts(&node, checksum, "");
        let value = checksum.composite(&parts);
        node.send(completion).expect(200).expect_element(&checksum.element(), &value);
        expect_stored(&node, checksum, &value, "COMPOSITE");
        let second_part = with_checksum(Request::get("key").query("partNumber=2"));
        node.send(second_part).expect_header(&checksum.header(), checksum.of(&parts[1]));
    }
}

#[test]
fn a_full_object_checksum_equals_that_of_a_single_put() {
    let node = Node::start();
    for (checksum, kind) in
        [(Checksum::Crc64Nvme, ""), (Checksum::Crc32, "FULL_OBJECT"), (Checksum::Crc32c, "FULL_OBJECT")]
    {
        let (parts, completion) = upload_parts(&node, checksum, kind);
        let value = checksum.of(&parts.concat());
        let declaring = |value: &str| node.send(completion.clone().header(&checksum.header(), value));
        declaring(&checksum.of(b"other")).expect_error(400, "BadDigest");
        declaring(&value).expect(200).expect_element(&checksum.element(), &value);
        expect_stored(&node, checksum, &value, "FULL_OBJECT");
        let second_part = node.send(with_checksum(Request::get("key").query("partNumber=2"))).expect(206);
        assert_ne!(second_part.find_header(&checksum.header()), Some(&*value));
    }
}

#[test]
fn a_part_with_a_wrong_checksum_is_not_stored() {
    let node = Node::start();
    let upload = Upload::create_with(&node, "key", &[("x-amz-checksum-algorithm", "CRC32")]);
    let part = upload.part(1, b"data").header("x-amz-checksum-crc32", Checksum::Crc32.of(b"other"));
    node.send(part).expect_error(400, "BadDigest");
    assert_eq!(node.send(upload.request("GET")).expect(200).elements("Part/PartNumber"), [""; 0]);
}

#[test]
fn a_completion_that_names_another_type_of_checksum_is_refused() {
    let node = Node::start();
    for (right, wrong) in [("COMPOSITE", "FULL_OBJECT"), ("FULL_OBJECT", "COMPOSITE")] {
        let (_, completion) = upload_parts(&node, Checksum::Crc32, right);
        let naming = |kind| node.send(completion.clone().header("x-amz-checksum-type", kind));
        naming(wrong).expect_error(400, "BadDigest");
        naming("OTHER").expect_error(400, "BadDigest");
        naming(right).expect(200).expect_element("ChecksumType", right);
    }
}

#[test]
fn listings_name_the_algorithm_and_type_of_each_checksum() {
    let node = Node::start();
    node.put("bare", b"data");
    node.send(upload_parts(&node, Checksum::Sha512, "").1).expect(200);
    node.set_versioning("Enabled");
    node.send(Request::put("whole", b"data").header("x-amz-sdk-checksum-algorithm", "CRC32")).expect(200);
    for (query, element) in [("", "Contents"), ("list-type=2", "Contents"), ("versions", "Version")] {
        let listing = node.list(query);
        assert_eq!(listing.elements(&format!("{element}/ChecksumAlgorithm")), ["SHA512", "CRC32"]);
        assert_eq!(listing.elements(&format!("{element}/ChecksumType")), ["COMPOSITE", "FULL_OBJECT"]);
    }
}
