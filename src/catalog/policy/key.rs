//! The facts about a request that a condition can ask for.

use std::borrow::Cow;

use smallvec::SmallVec;

/// A key's values in one request: none if it is absent.
pub type Values<'a> = SmallVec<[Cow<'a, str>; 1]>;

#[derive(Clone, Debug, PartialEq)]
pub enum Key {
    SourceIp,
    SecureTransport,
    Username,
    CurrentTime,
    EpochTime,
    Prefix,
    Delimiter,
    MaxKeys,
    ExistingTag(String),
    RequestTag(String),
    RequestTagKeys,
    LockMode,
    LegalHold,
    RetainUntil,
    RemainingRetentionDays,
    Header(&'static str),
}

/// What a key's values are, beyond text.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Text,
    Number,
    Time,
    Flag,
    Address,
}

/// Each is the key `s3:` and its name.
const HEADERS: [&str; 6] = [
    "x-amz-acl",
    "x-amz-copy-source",
    "x-amz-metadata-directive",
    "x-amz-server-side-encryption",
    "x-amz-server-side-encryption-aws-kms-key-id",
    "x-amz-server-side-encryption-customer-algorithm",
];

impl Key {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (name, tag) = text.split_once('/').map_or((text, None), |(name, tag)| (name, Some(tag)));
        Some(match (&name.to_ascii_lowercase()[..], tag) {
            ("s3:existingobjecttag", Some(tag)) => Self::ExistingTag(tag.into()),
            ("s3:requestobjecttag", Some(tag)) => Self::RequestTag(tag.into()),
            (_, Some(_)) => return None,
            ("aws:sourceip", _) => Self::SourceIp,
            ("aws:securetransport", _) => Self::SecureTransport,
            ("aws:username", _) => Self::Username,
            ("aws:currenttime", _) => Self::CurrentTime,
            ("aws:epochtime", _) => Self::EpochTime,
            ("aws:referer", _) => Self::Header("referer"),
            ("aws:useragent", _) => Self::Header("user-agent"),
            ("s3:prefix", _) => Self::Prefix,
            ("s3:delimiter", _) => Self::Delimiter,
            ("s3:max-keys", _) => Self::MaxKeys,
            ("s3:requestobjecttagkeys", _) => Self::RequestTagKeys,
            ("s3:object-lock-mode", _) => Self::LockMode,
            ("s3:object-lock-legal-hold", _) => Self::LegalHold,
            ("s3:object-lock-retain-until-date", _) => Self::RetainUntil,
            ("s3:object-lock-remaining-retention-days", _) => Self::RemainingRetentionDays,
            (name, _) => {
                Self::Header(HEADERS.into_iter().find(|&header| name.strip_prefix("s3:") == Some(header))?)
            }
        })
    }

    pub(super) fn has_kind(&self, kind: Kind) -> bool {
        match kind {
            Kind::Text => true,
            Kind::Number => matches!(
                self,
                Self::MaxKeys
                    | Self::RemainingRetentionDays
                    | Self::EpochTime
                    | Self::ExistingTag(_)
                    | Self::RequestTag(_)
            ),
            Kind::Time => matches!(self, Self::CurrentTime | Self::EpochTime | Self::RetainUntil),
            Kind::Flag => *self == Self::SecureTransport,
            Kind::Address => *self == Self::SourceIp,
        }
    }
}
