//! A remote's response, and what its headers say about an object.

use http::{HeaderMap, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::error::Error;
use crate::runtime::clock::{self, UnixMillis};

const MAX_TEXT_CHARS: usize = 300;
/// The error code that we give to a HEAD that finds a delete marker. Its response has no body to carry a
/// code.
pub(super) const DELETE_MARKER_CODE: &str = "DeleteMarker";

/// How fast an archived object is to be restored. The variants' names are sent to S3 as they are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RestoreTier {
    Expedited,
    Standard,
    Bulk,
}

/// Whether an object on a remote can be read, or must be restored first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ArchiveState {
    Readable,
    Archived,
    Restoring,
    /// The object is readable until this time, and is then archived again.
    Restored(UnixMillis),
}

/// A response's status and headers, and its body unless that is read as a `Download`.
pub struct Response {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    pub(super) body: Vec<u8>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct ErrorBody {
    code: String,
    message: String,
}

/// A remote's text is untrusted, so it is cut short, and kept to one line, before it goes into a message.
fn sanitize(text: &str) -> String {
    text.chars().take_while(|character| !character.is_control()).take(MAX_TEXT_CHARS).collect()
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

    /// The version's id, or `None` if the bucket keeps no versions.
    pub fn version(&self) -> Option<&str> {
        self.header("x-amz-version-id").filter(|id| *id != "null" && (1..=1024).contains(&id.len()))
    }

    /// The object's size, if this is the response to a HEAD.
    pub fn size(&self) -> Option<u64> {
        self.header("content-length")?.parse().ok()
    }

    /// The ETag without its quotes, if it is an MD5 or is made of the parts' MD5s. Under a KMS key, an ETag
    /// looks like that but is not, so this returns `None`.
    pub fn md5_etag(&self) -> Option<String> {
        let etag = self.header("etag")?.trim_matches('"').to_ascii_lowercase();
        let is_md5 = etag.split('-').next().is_some_and(|md5| md5.len() == 32 && hex::check_raw(md5));
        let has_kms_key = self.header("x-amz-server-side-encryption").is_some_and(|kind| kind != "AES256");
        (is_md5 && !has_kms_key).then_some(etag)
    }

    /// The object's state, if this is the response to a HEAD. The headers are the same whether this node
    /// archived the object or a lifecycle rule of the remote did.
    pub fn archive_state(&self) -> ArchiveState {
        if self.header("x-ms-access-tier") == Some("Archive") {
            return self
                .header("x-ms-archive-status")
                .map_or(ArchiveState::Archived, |_| ArchiveState::Restoring);
        }
        let is_archived = matches!(self.header("x-amz-storage-class"), Some("GLACIER" | "DEEP_ARCHIVE"))
            || self.header("x-amz-archive-status").is_some();
        let expiry = |restore: &str| {
            let date = restore.split_once("expiry-date=\"")?.1.split('"').next()?;
            let time = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(date).ok()?;
            u64::try_from(time.as_millisecond()).ok().map(UnixMillis)
        };
        match self.header("x-amz-restore") {
            _ if !is_archived => ArchiveState::Readable,
            Some(restore) if restore.contains("ongoing-request=\"true\"") => ArchiveState::Restoring,
            restore => restore
                .and_then(expiry)
                .filter(|&until| until > clock::wall())
                .map_or(ArchiveState::Archived, ArchiveState::Restored),
        }
    }

    /// Whether the object can be restored at `tier`. Azure and S3's deep archives have no expedited restore.
    pub fn supports_restore_tier(&self, tier: RestoreTier) -> bool {
        let is_slow = self.header("x-ms-access-tier").is_some()
            || self.header("x-amz-storage-class") == Some("DEEP_ARCHIVE")
            || self.header("x-amz-archive-status") == Some("DEEP_ARCHIVE_ACCESS");
        tier != RestoreTier::Expedited || !is_slow
    }

    /// Parses the body as XML.
    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        let text = str::from_utf8(&self.body).ok().map(|text| text.trim_start_matches('\u{feff}').trim());
        let document = text.and_then(|text| quick_xml::de::from_str(text).ok());
        document.ok_or_else(|| Error::NoValidResponse("its answer is not the XML that was asked for".into()))
    }

    pub(super) fn into_error(self) -> Error {
        let ErrorBody { code, message } = self.parse().unwrap_or_default();
        let code = self.header("x-ms-error-code").unwrap_or(&code);
        let code = if code.is_empty() && self.has_header("x-amz-delete-marker", b"true") {
            DELETE_MARKER_CODE
        } else {
            code
        };
        let message = match self.header("x-amz-bucket-region") {
            Some(region) if self.status.is_redirection() => format!("the bucket is in the region {region}"),
            _ => message,
        };
        // S3 may begin a slow response with 200, and then put an error in its body.
        let status = if self.status.is_success() { 500 } else { self.status.as_u16() };
        Error::Status { status, code: sanitize(code), message: sanitize(&message) }
    }
}

#[test]
fn the_headers_of_each_service_give_the_archive_state() {
    crate::runtime::Executor::simulated(0).run(async {
        clock::suspend_until(UnixMillis(2000));
        let of = |headers: &[(&'static str, &str)]| {
            let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
            let response =
                Response { status: http::StatusCode::OK, headers: headers.collect(), body: Vec::new() };
            (response.archive_state(), response.supports_restore_tier(RestoreTier::Expedited))
        };
        let (class, restore) = ("x-amz-storage-class", "x-amz-restore");
        let until = |second| {
            format!("ongoing-request=\"false\", expiry-date=\"Thu, 01 Jan 1970 00:00:0{second} GMT\"")
        };
        assert_eq!(of(&[(class, "GLACIER_IR")]), (ArchiveState::Readable, true));
        assert_eq!(of(&[(class, "DEEP_ARCHIVE")]), (ArchiveState::Archived, false));
        assert_eq!(
            of(&[(class, "GLACIER"), (restore, "ongoing-request=\"true\"")]),
            (ArchiveState::Restoring, true)
        );
        assert_eq!(
            of(&[(class, "GLACIER"), (restore, &until(3))]),
            (ArchiveState::Restored(UnixMillis(3000)), true)
        );
        assert_eq!(of(&[(class, "GLACIER"), (restore, &until(1))]), (ArchiveState::Archived, true));
        assert_eq!(of(&[("x-amz-archive-status", "ARCHIVE_ACCESS")]), (ArchiveState::Archived, true));
        assert_eq!(of(&[("x-ms-access-tier", "Cool")]), (ArchiveState::Readable, false));
        let rehydrating =
            [("x-ms-access-tier", "Archive"), ("x-ms-archive-status", "rehydrate-pending-to-cool")];
        assert_eq!(of(&rehydrating), (ArchiveState::Restoring, false));
    });
}
