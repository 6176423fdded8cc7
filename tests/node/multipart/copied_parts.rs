//! UploadPartCopy. What it shares with CopyObject is tested in `objects::copies`.

use crate::harness::{Checksum, Encryption, KIB, MIB, Node, Request, Upload, content, etag, multipart_etag};

const RANGE: &str = "x-amz-copy-source-range";

fn copy_part(upload: &Upload, number: usize, source: &str) -> Request {
    upload.request("PUT").query(&format!("partNumber={number}")).copy_of(source)
}

#[test]
fn ranges_across_a_part_boundary_of_the_source_become_parts_that_outlive_it() {
    let mut node = Node::start();
    let source = [content(1, 5 * MIB), content(2, 100 * KIB)];
    Upload::create(&node, "source").finish(&node, &source);
    let (whole, upload) = (source.concat(), Upload::create(&node, "key"));
    let (mut parts, mut entries) = (Vec::new(), Vec::new());
    for (number, first, last) in [(1, 7, 5 * MIB + 70), (2, whole.len() - 1, whole.len() - 1)] {
        let part = whole[first..=last].to_vec();
        let result =
            node.send(copy_part(&upload, number, "source").header(RANGE, format!("bytes={first}-{last}")));
        result.expect(200).expect_containing("<CopyPartResult").expect_element("ETag", etag(&part));
        entries.push(Upload::entry(number, &etag(&part)));
        parts.push(part);
    }
    node.delete("source");
    node.kill_and_restart();
    node.send(upload.completion(&entries)).expect_element("ETag", multipart_etag(&parts));
    node.get("key").expect_body(&parts.concat());
    node.stop_and_verify();
}

#[test]
fn without_a_range_the_part_is_the_whole_of_the_version_named() {
    let node = Node::start_versioned();
    for body in [&b""[..], b"old"] {
        let id = node.put_version("source", body);
        node.put("source", b"newer");
        let upload = Upload::create(&node, "key");
        node.send(copy_part(&upload, 1, &format!("source?versionId={id}")))
            .expect_header("x-amz-copy-source-version-id", id);
        node.send(upload.completion(&[Upload::entry(1, &etag(body))])).expect(200);
        node.get("key").expect_body(body);
    }
}

#[test]
fn a_range_that_is_malformed_or_past_the_end_is_refused() {
    let node = Node::start();
    node.put("source", b"0123456789");
    let upload = Upload::create(&node, "key");
    let copy = |range| node.send(copy_part(&upload, 1, "source").header(RANGE, range));
    for range in ["0-2", "bytes=0", "bytes=2-", "bytes=-2", "bytes=5-2", "bytes=a-b", "bytes=0-1,3-4"] {
        copy(range).expect(400);
    }
    for range in ["bytes=0-10", "bytes=10-10"] {
        copy(range).expect_error(400, "InvalidRange");
    }
    node.send(upload.request("GET")).expect(200).expect_no_element("Part");
}

#[test]
fn a_part_copy_needs_an_existing_source_and_upload() {
    let node = Node::start();
    node.put("source", b"data");
    let upload = Upload::create(&node, "key");
    node.send(copy_part(&upload, 1, "absent")).expect_error(404, "NoSuchKey");
    node.send(copy_part(&upload, 10_001, "source")).expect_error(400, "InvalidArgument");
    node.send(upload.request("DELETE")).expect(204);
    node.send(copy_part(&upload, 1, "source")).expect_error(404, "NoSuchUpload");
    assert_eq!(node.keys(), ["source"]);
}

#[test]
fn a_range_is_copied_from_any_encryption_to_any_other() {
    let mut node = Node::start_with_tls(&[]);
    let (tls, body) = (node.tls(), content(1, 300 * KIB));
    for from in Encryption::ALL {
        tls.send(from.for_write(Request::put("source", &body))).expect(200);
        for to in Encryption::ALL {
            let created = tls.send(to.for_write(Request::object("POST", "key").query("uploads")));
            let upload = Upload { key: "key".into(), id: created.element("UploadId") };
            let copy =
                from.for_copy_source(copy_part(&upload, 1, "source").header(RANGE, "bytes=70001-270000"));
            if let Encryption::Customer(_) = to {
                tls.send(copy.clone()).expect(400);
            }
            let entry = Upload::entry(1, &tls.send(to.for_read(copy)).expect(200).element("ETag"));
            tls.send(to.for_read(upload.completion(&[entry]))).expect(200);
            to.expect_object(&node, "key", &body[70_001..=270_000]);
        }
    }
    node.stop_and_verify();
}

#[test]
fn a_copied_part_gets_the_checksum_that_its_upload_was_created_with() {
    let node = Node::start();
    node.put("source", b"0123456789");
    let (checksum, part) = (Checksum::Sha256, b"2345".to_vec());
    let (element, value) = (checksum.element(), checksum.of(&part));
    let upload = Upload::create_with(&node, "key", &[("x-amz-checksum-algorithm", "SHA256")]);
    node.send(copy_part(&upload, 1, "source").header(RANGE, "bytes=2-5")).expect_element(&element, &value);
    let entry = format!("{}<{element}>{value}</{element}>", Upload::entry(1, &etag(&part)));
    node.send(upload.completion(&[entry])).expect_element(&element, checksum.composite(&[part]));
}
