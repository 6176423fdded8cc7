//! Builds the URLs with which the console downloads and shares an object.

use jiff::Timestamp;

use super::auth;
use super::uri::escape;
use crate::catalog::AccessKey;
use crate::schema::VersionId;

/// An object, or one version of it, for which the console needs a URL.
pub struct ObjectUrl<'a> {
    pub bucket: &'a str,
    pub key: &'a str,
    pub version: Option<VersionId>,
}

impl ObjectUrl<'_> {
    fn path(&self) -> String {
        escape::IN_PATH.escape_to_string(&format!("/{}/{}", self.bucket, self.key))
    }

    /// Builds a canonical query. `parameters` must be sorted, and must all sort before `versionId`.
    fn query(&self, parameters: &[(&str, &str)]) -> String {
        let version = self.version.map(|id| id.to_string());
        let pairs = parameters.iter().copied().chain(version.as_deref().map(|id| ("versionId", id)));
        Vec::from_iter(
            pairs.map(|(name, value)| format!("{name}={}", escape::IN_PARAMETER.escape_to_string(value))),
        )
        .join("&")
    }

    /// The path and query of a GET that makes a browser save the stored bytes to a file, whatever content
    /// headers the object has.
    pub fn download_target(&self) -> String {
        let name = escape::IN_PARAMETER.escape_to_string(self.key.rsplit('/').next().unwrap_or_default());
        let query = self.query(&[
            ("response-cache-control", "no-store"),
            ("response-content-disposition", &format!("attachment; filename*=UTF-8''{name}")),
            ("response-content-encoding", "identity"),
            ("response-content-type", "application/octet-stream"),
        ]);
        format!("{}?{query}", self.path())
    }

    /// The path and query of a GET that is signed with `key` for `host`, and is valid for `seconds` from
    /// `now`.
    pub fn presigned_target(&self, host: &str, key: &AccessKey, now: Timestamp, seconds: u32) -> String {
        let time = now.strftime("%Y%m%dT%H%M%SZ").to_string();
        let scope = format!("{}/us-east-1/s3/aws4_request", &time[..8]);
        let (path, query) = (
            self.path(),
            self.query(&[
                ("X-Amz-Algorithm", "AWS4-HMAC-SHA256"),
                ("X-Amz-Credential", &format!("{}/{scope}", key.key.id)),
                ("X-Amz-Date", &time),
                ("X-Amz-Expires", &seconds.to_string()),
                ("X-Amz-SignedHeaders", "host"),
            ]),
        );
        let canonical = format!("GET\n{path}\n{query}\nhost:{host}\n\nhost\nUNSIGNED-PAYLOAD");
        let signature = auth::sign_v4(key, &time, &scope, canonical.as_bytes());
        format!("{path}?{query}&X-Amz-Signature={}", hex::encode(signature))
    }
}
