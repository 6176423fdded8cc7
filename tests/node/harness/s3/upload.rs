//! The requests of one multipart upload.

use super::client::Client;
use super::digests::etag;
use super::request::{Payload, Request, encode};
use super::response::Response;

/// A multipart upload in `bucket`.
pub struct Upload {
    pub key: String,
    pub id: String,
}

impl Upload {
    #[track_caller]
    pub fn create(client: &Client, key: &str) -> Self {
        Self::create_with(client, key, &[])
    }

    #[track_caller]
    pub fn create_with(client: &Client, key: &str, headers: &[(&str, &str)]) -> Self {
        let request = Request::object("POST", key).query("uploads").headers(headers);
        let response =
            client.send(request).expect(200).expect_element("Bucket", "bucket").expect_element("Key", key);
        Self { key: key.into(), id: response.element("UploadId") }
    }

    pub fn request(&self, method: &'static str) -> Request {
        Request::object(method, &self.key).query(&format!("uploadId={}", encode(&self.id)))
    }

    pub fn part(&self, number: usize, body: &[u8]) -> Request {
        self.request("PUT").query(&format!("partNumber={number}")).body(body).payload(Payload::Unsigned)
    }

    /// Uploads a part, and returns its entry for `completion`.
    #[track_caller]
    pub fn put_part(&self, client: &Client, number: usize, body: &[u8]) -> String {
        let etag = etag(body);
        client.send(self.part(number, body)).expect(200).expect_header("etag", &etag);
        Self::entry(number, &etag)
    }

    /// Uploads `body` as the only part, and returns the request that would complete the upload.
    #[track_caller]
    pub fn prepare_completion(&self, client: &Client, body: &[u8]) -> Request {
        self.completion(&[self.put_part(client, 1, body)])
    }

    pub fn entry(number: usize, etag: &str) -> String {
        format!("<PartNumber>{number}</PartNumber><ETag>{etag}</ETag>")
    }

    pub fn completion(&self, entries: &[String]) -> Request {
        let parts: String = entries.iter().map(|entry| format!("<Part>{entry}</Part>")).collect();
        self.request("POST").body(format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>"))
    }

    /// Uploads `parts`, numbered from 1, and completes the upload.
    #[track_caller]
    pub fn finish(&self, client: &Client, parts: &[Vec<u8>]) -> Response {
        let entries: Vec<_> =
            (1..).zip(parts).map(|(number, part)| self.put_part(client, number, part)).collect();
        client.send(self.completion(&entries)).expect(200)
    }
}
