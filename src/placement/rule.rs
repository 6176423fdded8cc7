//! One rule of a placement policy: which versions it matches, and where it keeps them at each age.

use serde::Deserialize;

use super::scheme::Scheme;
use crate::catalog::{RemoteId, Tags, TenantId};
use crate::runtime::clock::UnixMillis;

const CREATION_TIME: &str = "x-amz-meta-creation-time";

/// One `[[rule]]` of the policy.
#[derive(Debug)]
pub(super) struct Rule {
    pub name: String,
    pub filter: Filter,
    pub ingest: Ingest,
    pub reference: Reference,
    /// In order of `from_day`. The first begins on day 0.
    pub periods: Vec<Period>,
}

/// A rule's `match` table. A version must meet every condition, so the default filter matches all versions.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Filter {
    pub tenant: Option<TenantId>,
    pub bucket: Option<String>,
    pub key_prefix: String,
    pub key_suffix: String,
    pub min_size: u64,
    pub max_size: Option<u64>,
    pub tags: Tags,
    /// User metadata as (name, value). A name is the header's whole name in lower case, such as
    /// `x-amz-meta-camera`.
    pub metadata: Vec<(String, String)>,
    pub noncurrent: bool,
}

/// How a PUT stores a new object. Interim copies are later replaced by the rule's placement, in the
/// background.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ingest {
    /// Always write interim copies.
    DualCommit,
    /// Write the rule's placement, and fail if that is impossible.
    Strict,
    /// Write the rule's placement if that is possible, and else interim copies.
    #[default]
    Balanced,
}

/// A rule's `reference_time`: the moment from which its periods count their days.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Reference {
    #[default]
    Ingest,
    LastAccess,
    Noncurrent,
    UserDefined,
}

/// Where a rule keeps a version from `from_day` until the next period: on the drives, in a cloud pool, or
/// both. With neither, the version is deleted.
#[derive(Debug)]
pub(super) struct Period {
    pub from_day: u32,
    pub scheme: Option<Scheme>,
    pub pool: Option<RemoteId>,
    /// The period's line in the policy's text, for error messages.
    pub line: usize,
}

impl Period {
    pub fn deletes(&self) -> bool {
        self.scheme.is_none() && self.pool.is_none()
    }
}

/// The properties of a version that rules can depend on.
pub struct VersionProperties<'a> {
    pub tenant: TenantId,
    pub bucket: &'a str,
    pub key: &'a str,
    pub size: u64,
    pub tags: &'a Tags,
    /// Looks up a header that was stored with the version, by its name in lower case.
    pub header: &'a dyn Fn(&str) -> Option<&'a [u8]>,
    pub ingested: UnixMillis,
    pub accessed: Option<UnixMillis>,
    /// When the version became noncurrent, or `None` if it is current.
    pub superseded: Option<UnixMillis>,
}

impl Filter {
    pub fn matches(&self, version: &VersionProperties<'_>) -> bool {
        self.tenant.is_none_or(|tenant| tenant == version.tenant)
            && self.bucket.as_ref().is_none_or(|bucket| bucket == version.bucket)
            && version.key.starts_with(&self.key_prefix)
            && version.key.ends_with(&self.key_suffix)
            && (self.min_size..=self.max_size.unwrap_or(u64::MAX)).contains(&version.size)
            && (!self.noncurrent || version.superseded.is_some())
            && version.tags.contains_all(&self.tags)
            && self.metadata.iter().all(|(name, value)| (version.header)(name) == Some(value.as_bytes()))
    }
}

impl Reference {
    /// The version's reference time. A version that lacks this kind of time counts from its ingest.
    pub fn of(self, version: &VersionProperties<'_>) -> UnixMillis {
        let user_defined = || {
            let seconds: u64 = str::from_utf8((version.header)(CREATION_TIME)?).ok()?.trim().parse().ok()?;
            Some(UnixMillis(seconds.saturating_mul(1000)))
        };
        let time = match self {
            Self::Ingest => None,
            Self::LastAccess => version.accessed,
            Self::Noncurrent => version.superseded,
            Self::UserDefined => user_defined(),
        };
        time.unwrap_or(version.ingested)
    }
}
