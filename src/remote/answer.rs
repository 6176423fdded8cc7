//! What a remote has answered. Its text is a stranger's, so it is cut short and kept to one line.

use http::{HeaderMap, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::Error;

const LONGEST_TEXT: usize = 300;
/// Stands for the code of a HEAD that meets a delete marker, which has no body to carry one.
pub(super) const MARKER_CODE: &str = "DeleteMarker";

pub struct Response {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    pub(super) body: Vec<u8>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Complaint {
    code: String,
    message: String,
}

fn tame(text: &str) -> String {
    text.chars().take_while(|character| !character.is_control()).take(LONGEST_TEXT).collect()
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn has_header(&self, name: &str, value: &[u8]) -> bool {
        self.headers.get(name).is_some_and(|own| own.as_bytes().trim_ascii() == value.trim_ascii())
    }

    pub fn count_headers(&self, prefix: &str) -> usize {
        self.headers.keys().filter(|name| name.as_str().starts_with(prefix)).count()
    }

    /// `None` where the bucket keeps no versions.
    pub fn version(&self) -> Option<&str> {
        self.header("x-amz-version-id").filter(|id| *id != "null" && (1..=1024).contains(&id.len()))
    }

    /// Of the object that a HEAD was about.
    pub fn size(&self) -> Option<u64> {
        self.header("content-length")?.parse().ok()
    }

    /// Without its quotes, and only if it is made of MD5s: under a key from a KMS it looks so, but is not.
    pub fn md5_etag(&self) -> Option<String> {
        let etag = self.header("etag")?.trim_matches('"').to_ascii_lowercase();
        let is_md5 = etag.split('-').next().is_some_and(|md5| md5.len() == 32 && hex::check_raw(md5));
        let has_kms_key = self.header("x-amz-server-side-encryption").is_some_and(|kind| kind != "AES256");
        (is_md5 && !has_kms_key).then_some(etag)
    }

    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        let text = str::from_utf8(&self.body).ok().map(|text| text.trim_start_matches('\u{feff}').trim());
        let document = text.and_then(|text| quick_xml::de::from_str(text).ok());
        document.ok_or_else(|| Error::NoValidResponse("its answer is not the XML that was asked for".into()))
    }

    pub(super) fn into_error(self) -> Error {
        let Complaint { code, message } = self.parse().unwrap_or_default();
        let code = self.header("x-ms-error-code").unwrap_or(&code);
        let code = if code.is_empty() && self.has_header("x-amz-delete-marker", b"true") {
            MARKER_CODE
        } else {
            code
        };
        let message = match self.header("x-amz-bucket-region") {
            Some(region) if self.status.is_redirection() => format!("the bucket is in the region {region}"),
            _ => message,
        };
        // S3 may begin a slow answer with 200, and end it with an error.
        let status = if self.status.is_success() { 500 } else { self.status.as_u16() };
        Error::Status { status, code: tame(code), message: tame(&message) }
    }
}
