//! Removes an object from a remote for good, with every version and snapshot that the remote has kept of it.

use http::Method;
use serde::Deserialize;

use super::error::if_found;
use super::{Error, RemoteClient, Request};

/// A key that only this node writes has few versions, so a listing that goes on for longer is broken.
const MOST_PAGES: usize = 100;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Versions {
    #[serde(default)]
    version: Vec<Version>,
    #[serde(default)]
    delete_marker: Vec<Version>,
    #[serde(default)]
    is_truncated: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Version {
    key: String,
    version_id: String,
}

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

fn endless_listing() -> Error {
    Error::Inconsistent("its listing of an object's versions does not end".into())
}

impl RemoteClient {
    /// It is for keys that only this node writes. `is_repeat` says that an earlier attempt may have begun.
    pub async fn erase(&self, key: &str, is_repeat: bool) -> Result<(), Error> {
        if self.is_azure() {
            return self.erase_blob(key).await;
        }
        // Each repeat would add a delete marker, if the key may not list or delete versions.
        let is_versioned = (is_repeat && self.has_delete_marker(key).await?) || {
            let deleted = if_found(self.send(&Request::new(Method::DELETE, key)).await)?;
            deleted.is_some_and(|answer| answer.has_header("x-amz-delete-marker", b"true"))
        };
        if is_versioned { self.erase_versions(key).await } else { Ok(()) }
    }

    async fn erase_versions(&self, key: &str) -> Result<(), Error> {
        let request = Request::of_bucket(Method::GET).parameter("versions", "").parameter("prefix", key);
        for page in 0..MOST_PAGES {
            let Versions { version, delete_marker, is_truncated } = self.send(&request).await?.parse()?;
            let own = Vec::from_iter(version.iter().chain(&delete_marker).filter(|listed| listed.key == key));
            if own.is_empty() && page == 0 {
                return Err(Error::NoValidResponse(
                    "its listing lacks a delete marker that it has made".into(),
                ));
            }
            for listed in &own {
                if_found(
                    self.send(&Request::new(Method::DELETE, key).version(Some(&listed.version_id))).await,
                )?;
            }
            // The next page has become the first.
            if own.is_empty() || !is_truncated {
                return Ok(());
            }
        }
        Err(endless_listing())
    }

    /// With versioning, a delete only makes the blob a previous version, and its answer doesn't say so.
    async fn erase_blob(&self, key: &str) -> Result<(), Error> {
        let delete = Request::new(Method::DELETE, key);
        if_found(self.send(&delete.clone().header("x-ms-delete-snapshots", "include")).await)?;
        let listing = Request::of_bucket(Method::GET)
            .parameter("restype", "container")
            .parameter("comp", "list")
            .parameter("include", "versions")
            .parameter("prefix", key);
        let mut request = listing.clone();
        for _ in 0..MOST_PAGES {
            let BlobPage { blobs, next_marker } = match self.send(&request).await {
                // An account that can't have versions, such as one with a hierarchical namespace, may say so.
                Err(error @ Error::Status { status: 400, .. }) if !error.is_retryable() => return Ok(()),
                listed => listed?.parse()?,
            };
            for id in
                blobs.blob.into_iter().filter(|blob| blob.name == key).filter_map(|blob| blob.version_id)
            {
                if_found(self.send(&delete.clone().parameter("versionid", id)).await)?;
            }
            if next_marker.is_empty() {
                return Ok(());
            }
            request = listing.clone().parameter("marker", next_marker);
        }
        Err(endless_listing())
    }
}
