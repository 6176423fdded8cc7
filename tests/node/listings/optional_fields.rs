//! What a listing shows only on request: MinIO's metadata and tags, and AWS's `RestoreStatus`.

use serde_json::json;

use crate::harness::{CUSTOMER_KEYS, Node, Request, encode, placement_rule, statement, when};

const LISTINGS: [(&str, &str); 3] =
    [("list-type=2", "Contents"), ("prefix=", "Contents"), ("versions", "Version")];

fn with_metadata(query: &str) -> Request {
    Request::new("GET", "/bucket?metadata=true").query(query)
}

fn put_described(node: &Node, key: &str) {
    let headers = [("x-amz-meta-my-name", key), ("x-amz-tagging", &format!("key={key}"))];
    node.send(Request::put(key, b"data").headers(&headers)).expect(200);
}

#[test]
fn metadata_and_tags_are_listed_as_minio_spells_them_and_stay_text() {
    let node = Node::start();
    let headers = [
        ("Content-Type", "text/plain"),
        ("x-amz-meta-my-note", "<b>&"),
        ("x-amz-meta-a&b", "no name of an element"),
        ("x-amz-server-side-encryption", "AES256"),
        ("x-amz-tagging", "a%20b=c%26d&e="),
    ];
    node.send(Request::put("key", b"data").headers(&headers)).expect(200);
    node.put("folder/key", b"");
    for (query, element) in LISTINGS {
        let listing = node.send(with_metadata(query).query("delimiter=/"));
        for (path, text) in [
            ("UserMetadata/content-type", "text/plain"),
            ("UserMetadata/X-Amz-Meta-My-Note", "<b>&"),
            ("UserMetadata/X-Amz-Server-Side-Encryption", "AES256"),
            ("UserTags", "a%20b=c%26d&e="),
        ] {
            assert_eq!(listing.elements(&format!("{element}/{path}")), [text]);
        }
        assert_eq!(listing.elements(&format!("{element}/UserMetadata/*")).len(), 3);
        node.list(query).expect_no_element("*/UserMetadata").expect_no_element("*/UserTags");
    }
}

#[test]
fn a_caller_sees_only_the_metadata_and_tags_that_it_could_read() {
    let node = Node::start_with_tls(&[]);
    let partner = node.new_tenant("partner");
    ["hidden", "open", "open-untagged", "tagged"].iter().for_each(|key| put_described(&node, key));
    let encrypted = Request::put("open-sealed", b"").header("x-amz-meta-my-name", "sealed");
    node.tls().send(encrypted.customer_key(CUSTOMER_KEYS[0])).expect(200);
    let seen = |query| {
        let listing = node.send(partner.sign(with_metadata(query))).expect(200);
        assert_eq!(listing.elements("*/Key").len(), 5);
        ["*/UserMetadata/X-Amz-Meta-My-Name", "*/UserTags"].map(|path| listing.elements(path).join(" "))
    };
    let list = statement("Allow", "s3:ListBucket*", "", json!({}));
    node.set_bucket_policy(std::slice::from_ref(&list));
    assert_eq!(seen("list-type=2"), ["", ""]);

    node.set_bucket_policy(&[
        list,
        statement("Allow", "s3:GetObject", "/open*", json!({})),
        statement("Allow", "s3:GetObject", "/*", when("StringEquals", "s3:ExistingObjectTag/key", "tagged")),
        statement("Allow", "s3:GetObjectTagging", "/open", json!({})),
    ]);
    assert_eq!(seen("list-type=2"), ["open open-untagged tagged", "key=open"]);
    // A version needs s3:GetObjectVersion.
    assert_eq!(seen("versions"), ["", ""]);
    node.send(with_metadata("list-type=2").presigned_v2(60)).expect_error(403, "AccessDenied");
}

#[test]
fn pages_with_much_metadata_end_early_and_lose_no_key() {
    let node = Node::start();
    let keys = Vec::from_iter((0..100).map(|number| format!("{number:03}")));
    for key in &keys {
        node.send(Request::put(key, b"").header("x-amz-meta-a", "a".repeat(24_000))).expect(200);
    }
    let (mut listed, mut token) = (Vec::new(), Some(String::new()));
    while let Some(after) = token {
        let page = node.send(with_metadata(&format!("list-type=2&continuation-token={}", encode(&after))));
        assert!(page.body.len() < 1_500_000);
        assert_eq!(
            page.elements("Contents/UserMetadata/X-Amz-Meta-A").len(),
            page.elements("Contents/Key").len()
        );
        listed.extend(page.elements("Contents/Key"));
        token = page.elements("NextContinuationToken").pop();
    }
    assert_eq!(listed, keys);
}

#[test]
fn a_tiered_object_that_can_be_read_is_listed_as_restored() {
    let node = Node::start();
    let mut pool = node.start_another();
    node.add_remote(&pool, "--part-size 5MiB");
    node.put("tiered", &[1; 5000]);
    node.apply_placement_policy(&placement_rule("all", "ingest = \"dual-commit\"", "cloud_pool = \"far\""));
    node.cli("ilm run");
    node.await_empty_backlog();
    let list = |query, attributes| {
        let request = Request::new("GET", "/bucket").query(query);
        node.send(request.header("x-amz-optional-object-attributes", attributes))
    };
    for (query, _) in LISTINGS {
        list(query, "RestoreStatus")
            .expect_element("*/RestoreStatus/IsRestoreInProgress", "false")
            .expect_element("*/RestoreStatus/RestoreExpiryDate", "2099-12-31T00:00:00.000Z");
        list(query, "Other").expect_error(400, "InvalidArgument");
        node.list(query).expect_no_element("*/RestoreStatus");
    }
    node.disconnect_remote(&mut pool);
    list("list-type=2", "RestoreStatus").expect_error(503, "ServiceUnavailable");
    node.list("list-type=2").expect(200);
}
