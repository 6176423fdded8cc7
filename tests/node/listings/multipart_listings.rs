//! ListParts and ListMultipartUploads.

use crate::harness::{Caller, Node, Request, Upload, content, encode, etag, statement};

#[test]
fn parts_are_listed_by_number_and_paged() {
    let node = Node::start();
    let upload = Upload::create(&node, "key");
    for number in [300, 2, 10] {
        upload.put_part(&node, number, &content(1, number));
    }
    let page = |query| node.send(upload.request("GET").query(query)).expect(200);
    let first =
        page("max-parts=2").expect_element("IsTruncated", true).expect_element("NextPartNumberMarker", 10);
    assert_eq!(first.elements("Part/PartNumber"), ["2", "10"]);
    page("max-parts=2&part-number-marker=10")
        .expect_element("UploadId", &upload.id)
        .expect_element("IsTruncated", false)
        .expect_element("Part/Size", 300)
        .expect_element("Part/ETag", etag(&content(1, 300)));
}

#[test]
fn an_upload_is_listed_from_its_creation_until_it_ends() {
    let node = Node::start();
    let (completed, aborted) = (Upload::create(&node, "a"), Upload::create(&node, "b"));
    let listed = || node.list("uploads").elements("Upload/UploadId");
    assert_eq!(listed(), [&*completed.id, &*aborted.id]);
    completed.finish(&node, &[b"data".into()]);
    assert_eq!(listed(), [&*aborted.id]);
    node.send(aborted.request("DELETE")).expect(204);
    assert_eq!(listed(), [""; 0]);
}

#[test]
fn uploads_are_paged_by_key_and_then_by_age() {
    let node = Node::start();
    let mut uploads = ["b", "a", "b", "c", "b", "b/1"].map(|key| Upload::create(&node, key));
    uploads.sort_by_key(|upload| upload.key.clone());
    let mut position = String::new();
    for (number, expected) in uploads.chunks(2).enumerate() {
        let page =
            node.list(&format!("uploads&max-uploads=2{position}")).expect_element("IsTruncated", number < 2);
        assert_eq!(page.elements("Upload/UploadId"), [&*expected[0].id, &*expected[1].id]);
        let marker = |name| encode(&page.elements(name).concat());
        position = format!(
            "&key-marker={}&upload-id-marker={}",
            marker("NextKeyMarker"),
            marker("NextUploadIdMarker")
        );
    }
    assert_eq!(node.list("uploads&key-marker=b").elements("Upload/Key"), ["b/1", "c"]);
}

#[test]
fn uploads_are_filtered_by_prefix_and_grouped_by_delimiter() {
    let node = Node::start();
    for key in ["logs/a+b", "logs/old/1", "logs/old/2", "photos/1"] {
        Upload::create(&node, key);
    }
    node.list("uploads&prefix=logs/&delimiter=/&encoding-type=url")
        .expect_element("Upload/Key", "logs/a%2Bb")
        .expect_element("CommonPrefixes/Prefix", "logs/old/");
}

#[test]
fn the_initiator_is_whoever_began_the_upload() {
    let mut node = Node::start();
    let (partner, ann) = (node.new_tenant("partner"), node.new_user("default", "ann"));
    node.set_bucket_policy(&[statement("Allow", "s3:PutObject", "/*", serde_json::json!({}))]);
    let uploads = [("a", &partner), ("b", &ann), ("c", &Caller::default())].map(|(key, caller)| {
        let created = node.send(caller.sign(Request::object("POST", key).query("uploads")));
        Upload { key: key.into(), id: created.element("UploadId") }
    });
    node.kill_and_restart();

    let (listing, owner) = (node.list("uploads"), "00000000000000000001");
    let ids = ["00000000000000000002", "arn:aws:iam::00000000000000000001:user/ann", owner];
    assert_eq!(listing.elements("Upload/Initiator/ID"), ids);
    assert_eq!(listing.elements("Upload/Initiator/DisplayName"), ["partner", "ann", "default"]);
    assert_eq!(listing.elements("Upload/Owner/ID"), [owner; 3]);
    for (upload, id) in uploads.iter().zip(ids) {
        node.send(upload.request("GET")).expect_element("Initiator/ID", id);
    }
    node.cli("tenant remove partner");
    assert_eq!(node.list("uploads").elements("Upload/Initiator/ID"), ids);
}
