//! The requests that only S3 services have: multipart uploads, restores and object versions.

use std::collections::BTreeMap;

use http::Method;
use serde::Deserialize;

use super::error::{Error, MAX_VERSION_PAGES, if_found};
use super::request::{Headers, Request};
use super::request_sender::RequestSender;
use super::response::{Response, RestoreTier};
use crate::digest::Md5;

/// The number and the MD5 of each of an object's parts, in order.
pub struct PartMd5s(pub Vec<(u16, [u8; 16])>);

impl PartMd5s {
    /// The ETag that S3 gives an object with these parts, without quotes.
    pub fn etag(&self) -> String {
        let mut md5 = Md5::default();
        self.0.iter().for_each(|(_, of_part)| md5.update(of_part));
        format!("{}-{}", hex::encode(md5.finish()), self.0.len())
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Upload {
    upload_id: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Uploads {
    #[serde(default)]
    upload: Vec<Upload>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Parts {
    #[serde(default)]
    part: Vec<Part>,
    #[serde(default)]
    is_truncated: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Part {
    part_number: u16,
    e_tag: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Completed {
    e_tag: Option<String>,
    code: Option<String>,
}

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

fn upload_request(method: Method, key: &str, upload: &str) -> Request {
    Request::new(method, key).parameter("uploadId", upload)
}

/// Begins a multipart upload, and returns its id. Makes one attempt.
pub(super) async fn create_upload(
    sender: &RequestSender,
    key: &str,
    headers: &Headers,
) -> Result<String, Error> {
    let request = Request::new(Method::POST, key).parameter("uploads", "").headers(headers);
    Ok(sender.send_once(&request).await?.parse::<Upload>()?.upload_id)
}

/// The UploadPart request, without its body.
pub(super) fn put_part_request(key: &str, upload: &str, number: u16) -> Request {
    upload_request(Method::PUT, key, upload).parameter("partNumber", number.to_string())
}

/// The ETags of the upload's parts by number, or `None` if the upload no longer exists.
pub(super) async fn list_parts(
    sender: &RequestSender,
    key: &str,
    upload: &str,
) -> Result<Option<BTreeMap<u16, String>>, Error> {
    let mut parts = BTreeMap::<u16, String>::new();
    loop {
        let after = parts.last_key_value().map_or(0, |(&number, _)| number);
        let request =
            upload_request(Method::GET, key, upload).parameter("part-number-marker", after.to_string());
        let Some(response) = if_found(sender.send(&request).await)? else { return Ok(None) };
        let Parts { part, is_truncated } = response.parse()?;
        let has_more = is_truncated && part.iter().any(|part| part.part_number > after);
        parts.extend(part.into_iter().map(|part| (part.part_number, part.e_tag)));
        if !has_more {
            return Ok(Some(parts));
        }
    }
}

/// Makes one attempt. An error may come in the body of a 200, so the body is checked too.
pub(super) async fn complete_upload(
    sender: &RequestSender,
    (key, upload): (&str, &str),
    parts: &[(u16, String)],
    headers: &Headers,
) -> Result<Response, Error> {
    let entry = |(number, etag): &(u16, String)| {
        let etag = quick_xml::escape::partial_escape(etag);
        format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
    };
    let document = format!(
        "<CompleteMultipartUpload>{}</CompleteMultipartUpload>",
        String::from_iter(parts.iter().map(entry))
    );
    let response =
        sender.send_once(&upload_request(Method::POST, key, upload).headers(headers).xml(document)).await?;
    match response.parse()? {
        Completed { e_tag: Some(_), code: None } => Ok(response),
        _ => Err(response.into_error()),
    }
}

pub(super) async fn abort_upload(sender: &RequestSender, key: &str, upload: &str) -> Result<(), Error> {
    match if_found(sender.send(&upload_request(Method::DELETE, key, upload)).await)? {
        Some(_) => Ok(()),
        // The upload was not found, but its id may have been corrupted on its way here.
        None => abort_empty_uploads(sender, key).await,
    }
}

/// Aborts those uploads of `key` that have no parts, among the first 100 that begin with `key`.
pub(super) async fn abort_empty_uploads(sender: &RequestSender, key: &str) -> Result<(), Error> {
    let request = Request::for_bucket(Method::GET)
        .parameter("uploads", "")
        .parameter("prefix", key)
        .parameter("max-uploads", "100")
        .parameter("encoding-type", "url");
    // The prefix also matches longer keys. Their uploads are left alone, since `list_parts` does not find
    // them under this key.
    for Upload { upload_id } in sender.send(&request).await?.parse::<Uploads>()?.upload {
        if list_parts(sender, key, &upload_id).await?.is_some_and(|parts| parts.is_empty()) {
            if_found(sender.send(&upload_request(Method::DELETE, key, &upload_id)).await)?;
        }
    }
    Ok(())
}

/// The RestoreObject request. `head` is the response to a HEAD of the object.
pub(super) fn restore_request(key: &str, head: &Response, days: u32, tier: RestoreTier) -> Request {
    // Intelligent-Tiering restores an object for good, and refuses a number of days.
    let days = if head.header("x-amz-archive-status").is_some() {
        "".into()
    } else {
        format!("<Days>{days}</Days>")
    };
    Request::new(Method::POST, key).parameter("restore", "").xml(format!(
        "<RestoreRequest xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">{days}\
                 <GlacierJobParameters><Tier>{tier:?}</Tier></GlacierJobParameters></RestoreRequest>"
    ))
}

/// Deletes every version and delete marker of `key`, which must have at least one.
pub(super) async fn erase_versions(sender: &RequestSender, key: &str) -> Result<(), Error> {
    let request = Request::for_bucket(Method::GET).parameter("versions", "").parameter("prefix", key);
    for page in 0..MAX_VERSION_PAGES {
        let Versions { version, delete_marker, is_truncated } = sender.send(&request).await?.parse()?;
        let own = Vec::from_iter(version.iter().chain(&delete_marker).filter(|listed| listed.key == key));
        if own.is_empty() && page == 0 {
            return Err(Error::NoValidResponse("its listing lacks a delete marker that it has made".into()));
        }
        for listed in &own {
            if_found(
                sender.send(&Request::new(Method::DELETE, key).version(Some(&listed.version_id))).await,
            )?;
        }
        // The same request lists the next page, because this one has been deleted.
        if own.is_empty() || !is_truncated {
            return Ok(());
        }
    }
    Err(Error::endless_listing())
}
