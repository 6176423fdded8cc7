//! The node, driven by an independent client: the `object_store` crate.

use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::aws::{AmazonS3, AmazonS3Builder, Checksum};
use object_store::path::Path;
use object_store::signer::Signer;
use object_store::{
    Attribute, Attributes, Error, GetOptions, ObjectStore, ObjectStoreExt, RetryConfig, WriteMultipart,
};

use crate::harness::{ACCESS_KEY, KIB, MIB, Node, SECRET_KEY, assert_same, content, etag};

fn builder(node: &Node) -> AmazonS3Builder {
    let endpoint = format!("http://127.0.0.1:{}", node.port);
    AmazonS3Builder::new()
        .with_endpoint(&endpoint)
        .with_allow_http(true)
        .with_bucket_name("bucket")
        .with_access_key_id(ACCESS_KEY)
        .with_secret_access_key(SECRET_KEY)
        // A retry would hide a failure.
        .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
        // Naming a proxy that is never used is the only way to turn off the environment's.
        .with_proxy_url(endpoint)
        .with_proxy_excludes("127.0.0.1")
}

/// One client for each way in which `object_store` can protect a body.
fn clients(node: &Node) -> [AmazonS3; 4] {
    [
        builder(node),
        builder(node).with_unsigned_payload(true),
        builder(node).with_checksum_algorithm(Checksum::SHA256),
        builder(node).with_checksum_algorithm(Checksum::CRC64NVME),
    ]
    .map(|builder| builder.build().unwrap())
}

async fn fetch(store: &AmazonS3, path: &Path) -> Vec<u8> {
    store.get(path).await.unwrap().bytes().await.unwrap().into()
}

#[tokio::test]
async fn objects_round_trip_whole_and_by_range() {
    let node = Node::start();
    let path = Path::parse("a b/c+d=(é)@1").unwrap();
    for (seed, store) in (0..).zip(clients(&node)) {
        for size in [100, 40 * KIB, 5 * MIB] {
            let body = content(seed, size);
            assert_eq!(store.put(&path, body.clone().into()).await.unwrap().e_tag, Some(etag(&body)));
            assert_eq!(store.head(&path).await.unwrap().size, size as u64);
            assert_same(&fetch(&store, &path).await, &body);
            assert_same(&store.get_range(&path, 7..size as u64 - 9).await.unwrap(), &body[7..size - 9]);
        }
    }
}

#[tokio::test]
async fn parts_uploaded_side_by_side_make_one_object() {
    let node = Node::start();
    let path = Path::from("key");
    for (seed, store) in (0..).zip(clients(&node)) {
        let body = content(seed, 16 * MIB);
        let mut writer = WriteMultipart::new(store.put_multipart(&path).await.unwrap());
        writer.write(&body);
        assert!(writer.finish().await.unwrap().e_tag.unwrap().ends_with("-4\""));
        assert_same(&fetch(&store, &path).await, &body);
    }
}

#[tokio::test]
async fn a_tree_of_several_pages_is_listed_and_deleted() {
    let node = Node::start();
    let store = builder(&node).build().unwrap();
    let paths: Vec<_> =
        (0..1200).map(|number| Path::from(format!("dir {}/{number:04}", number / 600))).collect();
    let puts = stream::iter(&paths).map(|path| store.put(path, "data".into()));
    puts.buffer_unordered(32).try_collect::<Vec<_>>().await.unwrap();

    let listed = || store.list(None).map_ok(|object| object.location);
    assert_eq!(listed().try_collect::<Vec<_>>().await.unwrap(), paths);
    let top = store.list_with_delimiter(None).await.unwrap();
    assert_eq!(top.common_prefixes, ["dir 0", "dir 1"].map(Path::from));

    let deleted = store.delete_stream(listed().boxed()).try_collect::<Vec<_>>().await.unwrap();
    assert_eq!(deleted, paths);
    node.expect_empty();
}

#[tokio::test]
async fn attributes_are_stored() {
    let node = Node::start();
    let (store, path) = (builder(&node).build().unwrap(), Path::from("key"));
    let attributes = Attributes::from_iter([
        (Attribute::ContentType, "text/csv"),
        (Attribute::Metadata("colour".into()), "blue"),
    ]);
    store.put_opts(&path, "data".into(), attributes.clone().into()).await.unwrap();
    assert_eq!(store.get(&path).await.unwrap().attributes, attributes);
}

#[tokio::test]
async fn refusals_are_recognised() {
    let node = Node::start();
    let (store, path) = (builder(&node).build().unwrap(), Path::from("key"));
    assert!(matches!(store.get(&path).await, Err(Error::NotFound { .. })));
    let e_tag = store.put(&path, "data".into()).await.unwrap().e_tag;
    let unchanged = GetOptions { if_none_match: e_tag, ..GetOptions::default() };
    assert!(matches!(store.get_opts(&path, unchanged).await, Err(Error::NotModified { .. })));
    let untrusted = builder(&node).with_secret_access_key("another secret").build().unwrap();
    assert!(matches!(untrusted.get(&path).await, Err(Error::PermissionDenied { .. })));
}

#[tokio::test]
async fn the_clients_presigned_urls_are_accepted() {
    let node = Node::start();
    node.put("a b", b"data");
    let store = builder(&node).build().unwrap();
    let url =
        store.signed_url(http::Method::GET, &Path::from("a b"), Duration::from_secs(600)).await.unwrap();
    let mut connection = node.connect();
    let (path, query, host) = (url.path(), url.query().unwrap(), url.authority());
    connection.write(format!("GET {path}?{query} HTTP/1.1\r\nHost: {host}\r\n\r\n"));
    connection.read_response().expect_body(b"data");
}
