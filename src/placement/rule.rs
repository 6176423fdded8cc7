//! One rule of a placement policy: which versions it matches, and where it keeps them at each age.

use serde::Deserialize;

use super::scheme::Scheme;
use crate::catalog::{RemoteId, Tags, TenantId};
use crate::runtime::clock::UnixMillis;

const CREATION_TIME: &str = "x-amz-meta-creation-time";

#[derive(Debug)]
pub(super) struct Rule {
    pub name: String,
    pub filter: Filter,
    pub ingest: Ingest,
    pub reference: Reference,
    /// From day 0, in order.
    pub periods: Vec<Period>,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Filter {
    pub tenant: Option<TenantId>,
    pub bucket: Option<String>,
    pub key_prefix: String,
    pub key_suffix: String,
    pub min_size: u64,
    pub max_size: Option<u64>,
    pub tags: Tags,
    /// Each by its header's whole name, in lower case.
    pub metadata: Vec<(String, String)>,
    pub noncurrent: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ingest {
    DualCommit,
    Strict,
    #[default]
    Balanced,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Reference {
    #[default]
    Ingest,
    LastAccess,
    Noncurrent,
    UserDefined,
}

#[derive(Debug)]
pub(super) struct Period {
    pub from_day: u32,
    pub scheme: Option<Scheme>,
    pub pool: Option<RemoteId>,
    /// Of the policy's text.
    pub line: usize,
}

impl Period {
    pub fn deletes(&self) -> bool {
        self.scheme.is_none() && self.pool.is_none()
    }
}

/// A version as a rule sees it.
pub struct VersionProperties<'a> {
    pub tenant: TenantId,
    pub bucket: &'a str,
    pub key: &'a str,
    pub size: u64,
    pub tags: &'a Tags,
    /// Gives the value of a header that was stored with it.
    pub header: &'a dyn Fn(&str) -> Option<&'a [u8]>,
    pub ingested: UnixMillis,
    pub accessed: Option<UnixMillis>,
    /// When it ceased to be current, if it has.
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
