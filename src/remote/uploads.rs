//! Sending an object in parts: as S3's multipart upload, or as the blocks of an Azure blob.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::Method;
use serde::Deserialize;

use super::error::if_found;
use super::{BodySource, Error, Headers, RemoteClient, Request, Response};
use crate::digest::Md5;

/// Of an object's parts, in order, each with its number.
pub struct PartMd5s(pub Vec<(u16, [u8; 16])>);

impl PartMd5s {
    /// As S3 makes it, without quotes.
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

/// Azure checks no list against its blocks' content, so each block's name holds its MD5.
fn block_id(number: u16, md5: [u8; 16]) -> String {
    BASE64_STANDARD.encode([&number.to_be_bytes()[..], &md5].concat())
}

fn of_upload(method: Method, key: &str, upload: &str) -> Request {
    Request::new(method, key).parameter("uploadId", upload)
}

impl RemoteClient {
    /// In one attempt. It gives the upload's id, which Azure has no use for.
    pub async fn create_upload(&self, key: &str, headers: &Headers) -> Result<String, Error> {
        if self.is_azure() {
            return Ok(String::new());
        }
        let request = Request::new(Method::POST, key).parameter("uploads", "").headers(headers);
        Ok(self.send_once(&request).await?.parse::<Upload>()?.upload_id)
    }

    /// In one attempt. It gives what names the part to `complete_upload`.
    pub async fn put_part(
        &self,
        (key, upload, number): (&str, &str, u16),
        headers: &Headers,
        body: (u64, [u8; 16]),
        source: &mut impl BodySource,
    ) -> Result<String, Error> {
        if self.is_azure() {
            let id = block_id(number, body.1);
            let request = Request::new(Method::PUT, key).parameter("comp", "block").parameter("blockid", &id);
            return self.send_checked(request, body, source).await.map(|_| id);
        }
        let request =
            of_upload(Method::PUT, key, upload).parameter("partNumber", number.to_string()).headers(headers);
        let answer = self.send_checked(request, body, source).await?;
        answer
            .header("etag")
            .map(Into::into)
            .ok_or_else(|| Error::NoValidResponse("it gave a part no ETag".into()))
    }

    /// What an earlier attempt has left, by number, or `None` if the upload has ended.
    pub async fn list_parts(&self, key: &str, upload: &str) -> Result<Option<BTreeMap<u16, String>>, Error> {
        if self.is_azure() {
            return self.blocks(key).await.map(Some);
        }
        let mut parts = BTreeMap::<u16, String>::new();
        loop {
            let after = parts.last_key_value().map_or(0, |(&number, _)| number);
            let request =
                of_upload(Method::GET, key, upload).parameter("part-number-marker", after.to_string());
            let Some(answer) = if_found(self.send(&request).await)? else { return Ok(None) };
            let Parts { part, is_truncated } = answer.parse()?;
            let has_more = is_truncated && part.iter().any(|part| part.part_number > after);
            parts.extend(part.into_iter().map(|part| (part.part_number, part.e_tag)));
            if !has_more {
                return Ok(Some(parts));
            }
        }
    }

    async fn blocks(&self, key: &str) -> Result<BTreeMap<u16, String>, Error> {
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
        let lists = if_found(self.send(&request).await)?.map(|answer| answer.parse::<Lists>()).transpose()?;
        let blocks =
            lists.and_then(|lists| lists.uncommitted_blocks).into_iter().flat_map(|blocks| blocks.block);
        let numbered = |Block { name }| {
            Some((u16::from_be_bytes(*BASE64_STANDARD.decode(&name).ok()?.first_chunk()?), name))
        };
        Ok(blocks.filter_map(numbered).collect())
    }

    /// Whether a part that `parts` has named so is known to have that MD5.
    pub fn part_has_md5(&self, name: &str, number: u16, md5: [u8; 16]) -> bool {
        match self.is_azure() {
            true => name == block_id(number, md5),
            false => name.trim_matches('"').eq_ignore_ascii_case(&hex::encode(md5)),
        }
    }

    /// In one attempt. Azure takes the object's `headers` now, and S3 the `closing` ones.
    pub async fn complete_upload(
        &self,
        (key, upload): (&str, &str),
        parts: &[(u16, String)],
        headers: &Headers,
        closing: &Headers,
    ) -> Result<Response, Error> {
        if self.is_azure() {
            let blocks: String = parts.iter().map(|(_, id)| format!("<Latest>{id}</Latest>")).collect();
            let document =
                format!("<?xml version=\"1.0\" encoding=\"utf-8\"?><BlockList>{blocks}</BlockList>");
            let request = Request::new(Method::PUT, key).parameter("comp", "blocklist").headers(headers);
            return self.send_once(&request.xml(document)).await.inspect(|_| self.note_stored());
        }
        let entry = |(number, etag): &(u16, String)| {
            let etag = quick_xml::escape::partial_escape(etag);
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
        };
        let document = format!(
            "<CompleteMultipartUpload>{}</CompleteMultipartUpload>",
            String::from_iter(parts.iter().map(entry))
        );
        let answer =
            self.send_once(&of_upload(Method::POST, key, upload).headers(closing).xml(document)).await?;
        match answer.parse()? {
            Completed { e_tag: Some(_), code: None } => {
                self.note_stored();
                Ok(answer)
            }
            _ => Err(answer.into_error()),
        }
    }

    /// Azure's blocks go when their blob is erased.
    pub async fn abort_upload(&self, key: &str, upload: &str) -> Result<(), Error> {
        if self.is_azure() {
            return Ok(());
        }
        match if_found(self.send(&of_upload(Method::DELETE, key, upload)).await)? {
            Some(_) => Ok(()),
            // Its id may have been altered on the way here.
            None => self.abort_empty_uploads(key).await,
        }
    }

    /// For an upload whose id never arrived. It has no parts, which tells it from those of other clients.
    pub async fn abort_empty_uploads(&self, key: &str) -> Result<(), Error> {
        if self.is_azure() {
            return Ok(());
        }
        let request = Request::of_bucket(Method::GET)
            .parameter("uploads", "")
            .parameter("prefix", key)
            .parameter("max-uploads", "100")
            .parameter("encoding-type", "url");
        // Those of longer keys are not found under this one.
        for Upload { upload_id } in self.send(&request).await?.parse::<Uploads>()?.upload {
            if self.list_parts(key, &upload_id).await?.is_some_and(|parts| parts.is_empty()) {
                if_found(self.send(&of_upload(Method::DELETE, key, &upload_id)).await)?;
            }
        }
        Ok(())
    }
}
