//! Ids and tokens must not look like numbers. Some clients' parsers turn a text such as `0123` or `12e34`
//! into a number, and send that back.

use crate::harness::{Node, Request, Upload, encode};

#[track_caller]
fn expect_text(id: &str) {
    assert!(id.parse::<f64>().is_err(), "{id}");
}

#[test]
fn no_id_of_an_upload_or_a_request_reads_as_a_number() {
    let node = Node::start();
    let ids: Vec<_> = (0..50).map(|_| Upload::create(&node, "key").id).collect();
    ids.iter().for_each(|id| expect_text(id));
    let listing = node.list("uploads");
    assert_eq!(listing.elements("Upload/UploadId"), ids);
    assert!(listing.header("x-amz-request-id").starts_with(['c', 'd']));
}

#[test]
fn no_token_reads_as_a_number_and_those_of_the_first_release_still_work() {
    let node = Node::start();
    // In base64 the first key is `150w`, and the second `1510`.
    let keys = ["\u{5dd}0", "\u{5dd}t", "\u{5de}"];
    keys.iter().for_each(|key| drop(node.put(key, b"")));
    let token = node.list("list-type=2&max-keys=2").element("NextContinuationToken");
    expect_text(&token);
    for token in [&encode(&token)[..], "1510"] {
        node.list(&format!("list-type=2&continuation-token={token}")).expect_element("Contents/Key", keys[2]);
    }

    node.call("PUT", "/123").expect(200);
    let token = node.call("GET", "/?max-buckets=1").element("ContinuationToken");
    expect_text(&token);
    for token in [&encode(&token)[..], "123"] {
        let list = Request::new("GET", format!("/?continuation-token={token}"));
        node.send(list).expect_element("Buckets/Bucket/Name", "bucket");
    }
}
