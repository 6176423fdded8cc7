//! ListObjects, in both versions.

use std::collections::BTreeSet;
use std::thread;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;

use crate::harness::{Node, Response, encode};

const KEYS: &str = "Contents/Key";
const PREFIXES: &str = "CommonPrefixes/Prefix";

fn node_with(keys: &[impl AsRef<str> + Sync]) -> Node {
    let node = Node::start();
    let client = *node;
    thread::scope(|scope| {
        for share in keys.chunks(64) {
            scope.spawn(move || share.iter().for_each(|key| drop(client.put(key.as_ref(), b"data"))));
        }
    });
    node
}

/// Keys and common prefixes, in order.
fn entries(page: &Response) -> Vec<String> {
    let (keys, prefixes) = (page.elements(KEYS), page.elements(PREFIXES));
    assert!(keys.is_sorted() && prefixes.is_sorted(), "{page:?}");
    let mut entries = [keys, prefixes].concat();
    entries.sort();
    entries
}

fn all_pages(node: &Node, query: &str, page_size: usize) -> Vec<String> {
    let mut found = Vec::new();
    let mut position = String::new();
    loop {
        let page = node.list(&format!("{query}&max-keys={page_size}{position}"));
        let entries = entries(&page);
        assert!(
            entries.len() <= page_size && (entries.is_empty() || entries.first() > found.last()),
            "{page:?}"
        );
        found.extend_from_slice(&entries);
        if page.element("IsTruncated") == "false" {
            return found;
        }
        assert_eq!(entries.len(), page_size);
        position = if query.contains("list-type=2") {
            format!("&continuation-token={}", encode(&page.element("NextContinuationToken")))
        } else {
            format!("&marker={}", encode(page.elements("NextMarker").first().or(found.last()).unwrap()))
        };
    }
}

fn expected_entries(keys: &[String], prefix: &str, delimiter: &str) -> Vec<String> {
    let entry = |rest: &str| match rest.find(delimiter).filter(|_| !delimiter.is_empty()) {
        Some(at) => format!("{prefix}{}", &rest[..at + delimiter.len()]),
        None => format!("{prefix}{rest}"),
    };
    let entries: BTreeSet<_> = keys.iter().filter_map(|key| key.strip_prefix(prefix)).map(entry).collect();
    entries.into_iter().collect()
}

#[test]
fn pages_add_up_to_the_listing_for_any_prefix_and_delimiter() {
    let mut random = fastrand::Rng::with_seed(1);
    let letters = ['a', 'b', '/', '/', '0', '+', 'é', '\u{10FFFF}'];
    let mut key = || (0..random.usize(1..6)).map(|_| random.choice(letters).unwrap()).collect::<String>();
    let keys: Vec<_> = (0..150).map(|_| key()).collect();
    let node = node_with(&keys);
    for version in ["", "list-type=2&"] {
        for prefix in ["", "a", "a/", "/", "é", "\u{10FFFF}", "absent"] {
            for delimiter in ["", "/", "a/", "\u{10FFFF}"] {
                let query = format!("{version}prefix={}&delimiter={}", encode(prefix), encode(delimiter));
                for page_size in [1, 7, 1000] {
                    let expected = expected_entries(&keys, prefix, delimiter);
                    assert_eq!(all_pages(&node, &query, page_size), expected, "{query} by {page_size}");
                }
            }
        }
    }
}

#[test]
fn a_page_has_at_most_1000_keys() {
    let keys: Vec<_> = (0..1001).map(|number| format!("{number:04}")).collect();
    let node = node_with(&keys);
    for query in ["prefix=", "list-type=2", "list-type=2&max-keys=5000"] {
        assert_eq!(node.list(query).expect_element("IsTruncated", true).elements(KEYS), keys[..1000]);
    }
}

#[test]
fn a_listing_starts_after_the_given_key() {
    let node = node_with(&["a", "b", "c/1", "c/2", "d"]);
    for start in ["marker", "list-type=2&start-after"] {
        assert_eq!(entries(&node.list(&format!("{start}=b&delimiter=/"))), ["c/", "d"]);
        assert_eq!(entries(&node.list(&format!("{start}=c/10"))), ["c/2", "d"]);
        assert_eq!(entries(&node.list(&format!("{start}=a&prefix=d"))), ["d"]);
        assert_eq!(entries(&node.list(&format!("{start}=z"))), [""; 0]);
    }
}

#[test]
fn a_page_echoes_its_request_and_counts_prefixes_as_keys() {
    node_with(&["a/1", "a/2/x", "a/2/y", "b"])
        .list("list-type=2&prefix=a/&delimiter=/&max-keys=2&start-after=a/0")
        .expect_element("Name", "bucket")
        .expect_element("Prefix", "a/")
        .expect_element("Delimiter", "/")
        .expect_element("StartAfter", "a/0")
        .expect_element("MaxKeys", 2)
        .expect_element("KeyCount", 2)
        .expect_element("IsTruncated", false);
}

#[test]
fn max_keys_of_zero_gives_an_empty_and_final_page() {
    let page = node_with(&["a"]).list("list-type=2&max-keys=0");
    page.expect_element("KeyCount", 0).expect_element("IsTruncated", false);
}

#[test]
fn bad_parameters_are_refused() {
    let node = Node::start();
    for query in
        ["max-keys=many", "max-keys=-1", "encoding-type=rot13", "list-type=2&continuation-token=%21%21"]
    {
        node.call("GET", &format!("/bucket?{query}")).expect_error(400, "InvalidArgument");
    }
}

#[test]
fn url_encoding_covers_keys_prefixes_and_markers_but_not_slashes_or_tokens() {
    let node = node_with(&["%/a+\u{1}", "%/b&/c", "%/é"]);
    let query = "encoding-type=url&prefix=%25/&delimiter=/&max-keys=2";
    node.list(&format!("{query}&marker=%25/%2B"))
        .expect_element("EncodingType", "url")
        .expect_element(KEYS, "%25/a%2B%01")
        .expect_element(PREFIXES, "%25/b%26/")
        .expect_element("Marker", "%25/%2B")
        .expect_element("NextMarker", "%25/b%26/");
    let first = node.list(&format!("{query}&list-type=2")).expect_element("Prefix", "%25/");
    let token = first.element("NextContinuationToken");
    node.list(&format!("{query}&list-type=2&continuation-token={}", encode(&token)))
        .expect_element("ContinuationToken", token)
        .expect_element(KEYS, "%25/%C3%A9");
}

#[test]
fn a_directory_marker_is_listed_under_its_own_prefix() {
    let node = Node::start();
    node.put("logs/", b"");
    for query in ["prefix=logs/", "prefix=logs/&delimiter=/"] {
        node.list(&format!("list-type=2&{query}"))
            .expect_element(KEYS, "logs/")
            .expect_element("KeyCount", 1);
    }
}

#[test]
fn a_common_prefix_disappears_with_its_last_key() {
    let node = node_with(&["a/1", "b/1"]);
    node.delete("a/1");
    assert_eq!(entries(&node.list("delimiter=/")), ["b/"]);
}

#[test]
fn a_listing_agrees_with_head() {
    let node = node_with(&["key"]);
    let head = node.head("key");
    let modified = DateTimeParser::new().parse_timestamp(head.header("last-modified")).unwrap();
    let page = node.list("list-type=2").expect_element("Contents/ETag", head.header("etag"));
    assert_eq!(page.element("Contents/LastModified").parse::<Timestamp>().unwrap(), modified);
    assert!(Timestamp::now().duration_since(modified).as_mins().abs() < 10);
    page.expect_element("Contents/Size", 4).expect_element("Contents/StorageClass", "STANDARD");
}

#[test]
fn version_2_names_the_owner_only_on_request() {
    let node = node_with(&["key"]);
    let owner = node.call("GET", "/").element("Owner/ID");
    for query in ["prefix=", "delimiter=&encoding-type=url&fetch-owner=true&list-type=2&max-keys=100"] {
        node.list(query).expect_element("Contents/Owner/ID", &owner);
    }
    assert_eq!(node.list("list-type=2").elements("Contents/Owner/ID"), [""; 0]);
}
