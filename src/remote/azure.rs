//! The requests that only Azure Blob Storage has: blocks in place of parts, access tiers and blob versions.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::Method;
use serde::Deserialize;

use super::error::{Error, MAX_VERSION_PAGES, if_found};
use super::request::{Headers, Request};
use super::request_sender::RequestSender;
use super::response::Response;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct BlobPage {
    blobs: Blobs,
    #[serde(default)]
    next_marker: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Blobs {
    #[serde(default)]
    blob: Vec<Blob>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Blob {
    name: String,
    version_id: Option<String>,
}

/// The id of a part's block: the part's number and its MD5. When a block list is committed, Azure does not
/// check the blocks' content, as S3 does by their ETags. With the MD5 in the id, only the right content can
/// be named.
pub(super) fn block_id(number: u16, md5: [u8; 16]) -> String {
    BASE64_STANDARD.encode([&number.to_be_bytes()[..], &md5].concat())
}

/// The Put Block request, without its body.
pub(super) fn put_block_request(key: &str, block_id: &str) -> Request {
    Request::new(Method::PUT, key).parameter("comp", "block").parameter("blockid", block_id)
}

/// The blob's uncommitted blocks: each one's id, by the part number that the id begins with.
pub(super) async fn list_blocks(sender: &RequestSender, key: &str) -> Result<BTreeMap<u16, String>, Error> {
    #[derive(Deserialize)]
    #[serde(rename_all = "PascalCase")]
    struct Lists {
        uncommitted_blocks: Option<Blocks>,
    }
    #[derive(Deserialize)]
    #[serde(rename_all = "PascalCase")]
    struct Blocks {
        #[serde(default)]
        block: Vec<Block>,
    }
    #[derive(Deserialize)]
    #[serde(rename_all = "PascalCase")]
    struct Block {
        name: String,
    }
    let request = Request::new(Method::GET, key)
        .parameter("comp", "blocklist")
        .parameter("blocklisttype", "uncommitted");
    let lists =
        if_found(sender.send(&request).await)?.map(|response| response.parse::<Lists>()).transpose()?;
    let blocks = lists.and_then(|lists| lists.uncommitted_blocks).into_iter().flat_map(|blocks| blocks.block);
    let numbered = |Block { name }| {
        Some((u16::from_be_bytes(*BASE64_STANDARD.decode(&name).ok()?.first_chunk()?), name))
    };
    Ok(blocks.filter_map(numbered).collect())
}

/// Makes a blob of the blocks, with `headers` as its properties and metadata. Makes one attempt.
pub(super) async fn commit_blocks(
    sender: &RequestSender,
    key: &str,
    parts: &[(u16, String)],
    headers: &Headers,
) -> Result<Response, Error> {
    let blocks: String = parts.iter().map(|(_, id)| format!("<Latest>{id}</Latest>")).collect();
    let document = format!("<?xml version=\"1.0\" encoding=\"utf-8\"?><BlockList>{blocks}</BlockList>");
    let request = Request::new(Method::PUT, key).parameter("comp", "blocklist").headers(headers);
    sender.send_once(&request.xml(document)).await
}

/// The Set Blob Tier request, which both archives a blob and restores it.
pub(super) fn set_tier_request(key: &str, tier: &str) -> Request {
    Request::new(Method::PUT, key).parameter("comp", "tier").header("x-ms-access-tier", tier)
}

/// Deletes a blob with its snapshots and versions. If the account has versioning, a delete only turns the
/// blob into a previous version, and the response doesn't say so. So the versions are always listed.
pub(super) async fn erase_blob(sender: &RequestSender, key: &str) -> Result<(), Error> {
    let delete = Request::new(Method::DELETE, key);
    if_found(sender.send(&delete.clone().header("x-ms-delete-snapshots", "include")).await)?;
    let listing = Request::for_bucket(Method::GET)
        .parameter("restype", "container")
        .parameter("comp", "list")
        .parameter("include", "versions")
        .parameter("prefix", key);
    let mut request = listing.clone();
    for _ in 0..MAX_VERSION_PAGES {
        let BlobPage { blobs, next_marker } = match sender.send(&request).await {
            // An account that can't have versions, such as one with a hierarchical namespace, may refuse the
            // listing.
            Err(error @ Error::Status { status: 400, .. }) if !error.is_retryable() => return Ok(()),
            listed => listed?.parse()?,
        };
        for id in blobs.blob.into_iter().filter(|blob| blob.name == key).filter_map(|blob| blob.version_id) {
            if_found(sender.send(&delete.clone().parameter("versionid", id)).await)?;
        }
        if next_marker.is_empty() {
            return Ok(());
        }
        request = listing.clone().parameter("marker", next_marker);
    }
    Err(Error::endless_listing())
}
