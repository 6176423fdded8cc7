//! ListObjectVersions, and how the other listings treat versions.

use crate::harness::{Node, Response, encode, etag};

const PREFIXES: &str = "CommonPrefixes/Prefix";

/// The key and id of each version and marker, in the order of the document.
fn entries(page: &Response) -> Vec<(String, String)> {
    page.elements("*/Key").into_iter().zip(page.elements("*/VersionId")).collect()
}

/// Pages through a listing, and calls `visit` with each page before requesting the next.
fn walk(node: &Node, query: &str, page_size: usize, mut visit: impl FnMut(&Response)) {
    let mut position = String::new();
    for _ in 0..100 {
        let page = node.list(&format!("versions&{query}&max-keys={page_size}{position}"));
        let count = entries(&page).len() + page.elements(PREFIXES).len();
        assert!(count <= page_size, "{page:?}");
        visit(&page);
        if page.element("IsTruncated") == "false" {
            return;
        }
        assert_eq!(count, page_size, "{page:?}");
        position = format!("&key-marker={}", encode(&page.element("NextKeyMarker")));
        if let Some(id) = page.elements("NextVersionIdMarker").first().filter(|id| !id.is_empty()) {
            position += &format!("&version-id-marker={id}");
        }
    }
    panic!("the listing does not end");
}

/// Gives each key several versions, a null version and a delete marker. Returns the keys and ids in listing
/// order.
fn fill(node: &Node, keys: &[&str]) -> Vec<(String, String)> {
    let mut all = Vec::new();
    for (number, key) in keys.iter().enumerate() {
        let mut ids = vec![node.put_version(key, b"oldest")];
        node.set_versioning("Suspended");
        node.put(key, b"null");
        node.set_versioning("Enabled");
        ids.extend(["null".into(), node.put_marker(key)]);
        ids.extend((0..number % 3).map(|_| node.put_version(key, b"newest")));
        all.extend(ids.into_iter().rev().map(|id| (key.to_string(), id)));
    }
    all.sort_by(|a, b| a.0.cmp(&b.0));
    all
}

#[test]
fn versions_and_markers_are_listed_by_key_and_then_from_the_newest() {
    let node = Node::start_versioned();
    let b = [node.put_version("b", b"1"), node.put_marker("b"), node.put_version("b", b"333")];
    let a = [node.put_version("a", b"22"), node.put_marker("a")];
    let page = node.list("versions").expect_element("Name", "bucket").expect_element("MaxKeys", 1000);
    assert_eq!(page.elements("*/VersionId"), [&*a[1], &a[0], &b[2], &b[1], &b[0]]);
    assert_eq!(page.elements("*/IsLatest"), ["true", "false", "true", "false", "false"]);
    assert_eq!(page.elements("DeleteMarker/VersionId"), [&*a[1], &b[1]]);
    assert_eq!(page.elements("Version/Size"), ["2", "3", "1"]);
    assert_eq!(page.elements("Version/ETag"), [etag(b"22"), etag(b"333"), etag(b"1")]);
    assert_eq!(page.elements("Version/StorageClass"), ["STANDARD"; 3]);
    assert_eq!(page.elements("*/Owner/ID"), vec![node.call("GET", "/").element("Owner/ID"); 5]);
    assert_eq!(page.elements("*/LastModified")[2], node.list("list-type=2").element("Contents/LastModified"));
}

#[test]
fn a_bucket_without_versioning_lists_its_objects_as_null_versions() {
    let node = Node::start();
    node.put("key", b"first");
    node.put("key", b"second");
    node.list("versions")
        .expect_element("Version/VersionId", "null")
        .expect_element("Version/IsLatest", true);
}

#[test]
fn pages_add_up_to_the_listing_for_any_prefix_and_delimiter() {
    let node = Node::start_versioned();
    let all = fill(&node, &["a", "a\t", "a/", "a/1", "a/b/1", "a0", "b/1", "é"]);
    for (prefix, delimiter) in [("", ""), ("", "/"), ("a", ""), ("a/", "/"), ("absent", "/")] {
        let mut expected = (Vec::new(), Vec::new());
        for entry in all.iter().filter(|(key, _)| key.starts_with(prefix)) {
            match entry.0[prefix.len()..].find('/').filter(|_| !delimiter.is_empty()) {
                Some(at) => expected.1.push(entry.0[..=prefix.len() + at].to_owned()),
                None => expected.0.push(entry.clone()),
            }
        }
        expected.1.dedup();
        for page_size in [1, 2, 5, 1000] {
            let mut found = (Vec::new(), Vec::new());
            walk(&node, &format!("prefix={prefix}&delimiter={delimiter}"), page_size, |page| {
                found.0.extend(entries(page));
                found.1.extend(page.elements(PREFIXES));
            });
            assert_eq!(found, expected, "{prefix:?} and {delimiter:?} by {page_size}");
        }
    }
}

#[test]
fn a_page_that_begins_within_a_key_calls_none_of_its_versions_the_latest() {
    let node = Node::start_versioned();
    fill(&node, &["a", "b"]);
    let mut latest = Vec::new();
    walk(&node, "prefix=", 1, |page| latest.extend(page.elements("*/IsLatest")));
    assert_eq!(latest, ["true", "false", "false", "true", "false", "false", "false"]);
}

/// This is how clients empty a bucket. The version after which a page starts has then been deleted.
#[test]
fn deleting_each_page_before_asking_for_the_next_misses_nothing() {
    let mut node = Node::start_versioned();
    for page_size in [1, 2, 3] {
        let all = fill(&node, &["a", "b", "c"]);
        let mut deleted = Vec::new();
        walk(&node, "prefix=", page_size, |page| {
            for (key, id) in entries(page) {
                node.delete_version(&key, &id).expect(204);
                deleted.push((key, id));
            }
        });
        assert_eq!(deleted, all, "by {page_size}");
    }
    node.call("DELETE", "/bucket").expect(204);
    node.stop_and_verify();
}

#[test]
fn a_listing_starts_after_the_given_key_or_version() {
    let node = Node::start_versioned();
    let all = fill(&node, &["a", "b"]);
    for (at, (key, id)) in all.iter().enumerate() {
        let page = node.list(&format!("versions&key-marker={key}&version-id-marker={id}"));
        assert_eq!(entries(&page), all[at + 1..]);
        page.expect_element("KeyMarker", key).expect_element("VersionIdMarker", id);
    }
    for query in ["key-marker=a", "key-marker=a&version-id-marker=", "key-marker=aa"] {
        assert_eq!(entries(&node.list(&format!("versions&{query}"))), all[3..], "{query}");
    }
}

#[test]
fn bad_parameters_are_refused() {
    let node = Node::start_versioned();
    for query in
        ["max-keys=-1", "encoding-type=rot13", "version-id-marker=null", "key-marker=a&version-id-marker=3"]
    {
        node.call("GET", &format!("/bucket?versions&{query}")).expect_error(400, "InvalidArgument");
    }
}

#[test]
fn url_encoding_covers_keys_prefixes_and_markers() {
    let node = Node::start_versioned();
    node.put("%/a+\u{1}", b"");
    node.put("%/b&/c", b"");
    node.put_marker("%/c d");
    node.put("%/é", b"");
    node.list("versions&encoding-type=url&prefix=%25/&delimiter=/&max-keys=3&key-marker=%25/%2B")
        .expect_element("EncodingType", "url")
        .expect_element("Prefix", "%25/")
        .expect_element("KeyMarker", "%25/%2B")
        .expect_element("Version/Key", "%25/a%2B%01")
        .expect_element(PREFIXES, "%25/b%26/")
        .expect_element("DeleteMarker/Key", "%25/c%20d")
        .expect_element("NextKeyMarker", "%25/c%20d");
}

#[test]
fn a_plain_listing_has_neither_old_versions_nor_keys_and_prefixes_behind_markers() {
    let node = Node::start_versioned();
    for key in ["a", "a", "b", "gone/1", "gone/2", "mixed/1", "mixed/2", "z"] {
        node.put(key, b"data");
    }
    for key in ["b", "gone/1", "gone/2", "mixed/1"] {
        node.put_marker(key);
    }
    for query in ["delimiter=/&max-keys=3", "delimiter=/&max-keys=3&list-type=2"] {
        let page = node.list(query).expect_element(PREFIXES, "mixed/").expect_element("IsTruncated", false);
        assert_eq!(page.elements("Contents/Key"), ["a", "z"]);
    }
    assert_eq!(node.list("versions&delimiter=/").elements(PREFIXES), ["gone/", "mixed/"]);
}
