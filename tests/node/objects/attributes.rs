//! GetObjectAttributes.

use crate::harness::{
    CUSTOMER_KEYS, Checksum, MIB, Node, Request, Upload, VERSION_ID, content, etag, multipart_etag,
};

const ALL: &str = "ETag,Checksum,ObjectParts,StorageClass,ObjectSize";

fn attributes(names: &str) -> Request {
    Request::get("key").query("attributes").header("x-amz-object-attributes", names)
}

#[test]
fn only_the_requested_attributes_are_returned() {
    let node = Node::start();
    node.send(attributes(ALL)).expect_error(404, "NoSuchKey");
    let checksum = Checksum::Crc32.of(b"data");
    node.send(Request::put("key", b"data").header("x-amz-checksum-crc32", &checksum)).expect(200);
    node.send(attributes(ALL))
        .expect_header("last-modified", node.head("key").header("last-modified"))
        .expect_no_header(VERSION_ID)
        .expect_element("ETag", etag(b"data").trim_matches('"'))
        .expect_element("Checksum/ChecksumCRC32", checksum)
        .expect_element("StorageClass", "STANDARD")
        .expect_element("ObjectSize", 4)
        .expect_no_element("ObjectParts");
    // Some SDKs send a header for each name.
    for request in [
        attributes("ObjectSize, StorageClass"),
        attributes("ObjectSize").header("x-amz-object-attributes", "StorageClass"),
    ] {
        let mut given = node.send(request).elements("*");
        given.sort();
        assert_eq!(given, ["4", "STANDARD"]);
    }
    for request in [attributes("Colour"), Request::get("key").query("attributes")] {
        node.send(request).expect(400);
    }
}

#[test]
fn parts_are_paged_and_a_composite_checksum_has_no_count() {
    let node = Node::start();
    let (checksum, parts) = (Checksum::Sha256, [content(1, 5 * MIB), content(2, 7)]);
    let upload = Upload::create_with(&node, "key", &[("x-amz-checksum-algorithm", "SHA256")]);
    let sums = parts.each_ref().map(|part| checksum.of(part));
    let entries = [0, 1].map(|at| {
        node.send(upload.part(at + 1, &parts[at]).header(&checksum.header(), &sums[at])).expect(200);
        format!("{}<ChecksumSHA256>{}</ChecksumSHA256>", Upload::entry(at + 1, &etag(&parts[at])), sums[at])
    });
    node.send(upload.completion(&entries)).expect(200);
    let whole = node
        .send(attributes(ALL))
        .expect_element("ETag", multipart_etag(&parts).trim_matches('"'))
        .expect_element("Checksum/ChecksumSHA256", checksum.composite(&parts).strip_suffix("-2").unwrap())
        .expect_element("Checksum/ChecksumType", "COMPOSITE")
        .expect_element("ObjectSize", 5 * MIB + 7);
    assert_eq!(whole.elements("ObjectParts/Part/ChecksumSHA256"), sums);

    let page = |marker: usize| {
        node.send(
            attributes("ObjectParts").header("x-amz-max-parts", 1).header("x-amz-part-number-marker", marker),
        )
        .expect_element("ObjectParts/PartsCount", 2)
        .expect_element("ObjectParts/MaxParts", 1)
        .expect_element("ObjectParts/PartNumberMarker", marker)
        .expect_element("ObjectParts/Part/PartNumber", marker + 1)
        .expect_element("ObjectParts/Part/Size", parts[marker].len())
    };
    page(0)
        .expect_element("ObjectParts/IsTruncated", true)
        .expect_element("ObjectParts/NextPartNumberMarker", 1);
    page(1).expect_element("ObjectParts/IsTruncated", false);
}

#[test]
fn parts_without_checksums_are_listed_too() {
    let node = Node::start();
    Upload::create(&node, "key").finish(&node, &[b"data".into()]);
    node.send(attributes(ALL))
        .expect_element("ObjectParts/PartsCount", 1)
        .expect_element("ObjectParts/Part/Size", 4);
}

#[test]
fn any_version_except_a_delete_marker_has_attributes() {
    let node = Node::start_versioned();
    let (old, new) = (node.put_version("key", b"1"), node.put_version("key", b"22"));
    node.send(attributes(ALL)).expect_element("ObjectSize", 2).expect_header(VERSION_ID, new);
    node.put_marker("key");
    node.send(attributes(ALL)).expect_error(404, "NoSuchKey");
    node.send(attributes(ALL).version(&old)).expect_element("ObjectSize", 1).expect_header(VERSION_ID, old);
}

#[test]
fn attributes_need_the_customers_key() {
    let node = Node::start_with_tls(&[]);
    let (tls, [right, wrong]) = (node.tls(), CUSTOMER_KEYS);
    tls.send(Request::put("key", b"data").customer_key(right)).expect(200);
    tls.send(attributes(ALL)).expect(400);
    tls.send(attributes(ALL).customer_key(wrong)).expect(400);
    tls.send(attributes(ALL).customer_key(right)).expect_element("ObjectSize", 4);
}
