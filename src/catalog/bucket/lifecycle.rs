//! A bucket's lifecycle rules, and the times at which they expire a version or abort a multipart upload.

use serde::{Deserialize, Serialize};

use super::tags::Tags;
use crate::runtime::clock::UnixMillis;

/// A bucket's lifecycle configuration. It is empty if the bucket has none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Lifecycle(pub Vec<Rule>);

/// One lifecycle rule: a filter, and the actions on whatever matches it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rule {
    pub id: String,
    pub enabled: bool,
    pub filter: Filter,
    pub expiration: Option<Expiration>,
    pub noncurrent: Option<NoncurrentExpiration>,
    /// The `DaysAfterInitiation` of `AbortIncompleteMultipartUpload`.
    pub abort_upload_days: Option<u32>,
}

/// Which objects a lifecycle or replication rule applies to. An object must meet all the conditions that are
/// set.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Filter {
    /// How the client wrote the filter. It is sent back in the same form, because tools compare what they
    /// read with what they wrote.
    pub syntax: FilterSyntax,
    pub prefix: Option<String>,
    pub tags: Tags,
    pub larger_than: Option<u64>,
    pub smaller_than: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum FilterSyntax {
    /// A `Prefix` directly in the rule, with no `Filter` element.
    LegacyPrefix,
    /// A `Filter` with at most one condition.
    #[default]
    Filter,
    /// A `Filter` with its conditions inside an `And`.
    And,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Expiration {
    Days(u32),
    Date(UnixMillis),
    /// S3's `ExpiredObjectDeleteMarker`: whether a delete marker is removed once it is its key's only
    /// version.
    ExpiredDeleteMarkers(bool),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct NoncurrentExpiration {
    pub days: Option<u32>,
    /// This many of the newest noncurrent versions are kept, however old they are.
    pub newer_versions_to_keep: Option<u32>,
}

/// What a filter looks at in a version or an upload. `size` is `None` for a delete marker, for an upload and
/// for replication rules. No size condition matches then.
#[derive(Clone, Copy)]
pub struct Candidate<'a> {
    pub key: &'a str,
    pub size: Option<u64>,
    pub tags: &'a Tags,
}

/// The time `days` days after `start`, rounded up to midnight UTC, as at AWS.
pub fn days_after(start: UnixMillis, days: u32) -> UnixMillis {
    UnixMillis((start.0.div_ceil(UnixMillis::DAY) + u64::from(days)) * UnixMillis::DAY)
}

impl Filter {
    pub fn prefix(&self) -> &str {
        self.prefix.as_deref().unwrap_or_default()
    }

    pub(super) fn matches(&self, Candidate { key, size, tags }: Candidate<'_>) -> bool {
        key.starts_with(self.prefix())
            && tags.contains_all(&self.tags)
            && self.larger_than.is_none_or(|min| size.is_some_and(|size| size > min))
            && self.smaller_than.is_none_or(|max| size.is_some_and(|size| size < max))
    }
}

impl Rule {
    fn expiry(&self, written: UnixMillis) -> Option<UnixMillis> {
        match self.expiration? {
            Expiration::Days(days) => Some(days_after(written, days)),
            Expiration::Date(date) => Some(date),
            Expiration::ExpiredDeleteMarkers(_) => None,
        }
    }
}

impl Lifecycle {
    /// The earliest time that `when` gives for a rule that applies, and that rule's id.
    fn earliest(
        &self,
        candidate: Candidate<'_>,
        when: impl Fn(&Rule) -> Option<UnixMillis>,
    ) -> Option<(UnixMillis, &str)> {
        let rules = self.0.iter().filter(|rule| rule.enabled && rule.filter.matches(candidate));
        rules.filter_map(|rule| Some((when(rule)?, &rule.id[..]))).min_by_key(|(time, _)| *time)
    }

    /// The longest prefix that all the keys whose versions can expire have in common, so that a pass need not
    /// list the others. `None` if no enabled rule expires versions.
    pub fn common_prefix(&self) -> Option<&str> {
        let ends_versions =
            |rule: &&Rule| rule.enabled && (rule.expiration.is_some() || rule.noncurrent.is_some());
        self.0.iter().filter(ends_versions).map(|rule| rule.filter.prefix()).reduce(|a, b| {
            let shared = a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count();
            &a[..a.floor_char_boundary(shared)]
        })
    }

    /// When a current version that was written at `written` expires, and the id of the rule that expires it.
    pub fn current_expiry(&self, object: Candidate<'_>, written: UnixMillis) -> Option<(UnixMillis, &str)> {
        self.earliest(object, |rule| rule.expiry(written))
    }

    /// When a version that became noncurrent at `superseded` expires. `newer` is the number of the key's
    /// noncurrent versions that are newer than this one.
    pub fn noncurrent_expiry(
        &self,
        version: Candidate<'_>,
        superseded: UnixMillis,
        newer: u64,
    ) -> Option<UnixMillis> {
        let when = |rule: &Rule| {
            let NoncurrentExpiration { days, newer_versions_to_keep: keep } = rule.noncurrent?;
            (newer >= keep.unwrap_or(0).into()).then(|| days_after(superseded, days.unwrap_or(0)))
        };
        Some(self.earliest(version, when)?.0)
    }

    /// When a delete marker that is its key's only version expires. A rule that expires objects by days or by
    /// date removes such markers too.
    pub fn delete_marker_expiry(&self, key: &str, written: UnixMillis) -> Option<UnixMillis> {
        let when = |rule: &Rule| match rule.expiration {
            Some(Expiration::ExpiredDeleteMarkers(true)) => Some(UnixMillis(0)),
            _ => rule.expiry(written),
        };
        Some(self.earliest(Candidate { key, size: None, tags: &Tags::default() }, when)?.0)
    }

    /// When an unfinished multipart upload is aborted, and the id of the rule that aborts it.
    pub fn upload_expiry(&self, key: &str, initiated: UnixMillis) -> Option<(UnixMillis, &str)> {
        let upload = Candidate { key, size: None, tags: &Tags::default() };
        self.earliest(upload, |rule| Some(days_after(initiated, rule.abort_upload_days?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: u64 = UnixMillis::DAY;

    fn expiring(id: &str, days: u32, filter: Filter) -> Rule {
        Rule {
            id: id.into(),
            enabled: true,
            filter,
            expiration: Some(Expiration::Days(days)),
            ..Rule::default()
        }
    }

    fn under(prefix: &str) -> Filter {
        Filter { prefix: Some(prefix.into()), ..Filter::default() }
    }

    #[test]
    fn days_are_whole_and_end_at_midnight() {
        assert_eq!(days_after(UnixMillis(DAY + 1), 3), UnixMillis(5 * DAY));
        assert_eq!(days_after(UnixMillis(DAY), 3), UnixMillis(4 * DAY));
    }

    #[test]
    fn the_earliest_rule_that_applies_decides() {
        let tags = Tags::new([("a".into(), "b".into())], 1).unwrap();
        let lifecycle = Lifecycle(vec![
            expiring("all", 9, Filter::default()),
            Rule { enabled: false, ..expiring("off", 1, Filter::default()) },
            expiring("logs", 5, under("logs/")),
            expiring("tagged", 4, Filter { tags: tags.clone(), ..Filter::default() }),
            expiring(
                "middling",
                3,
                Filter { larger_than: Some(10), smaller_than: Some(20), ..under("logs/") },
            ),
        ]);
        let rule = |key, size, tags| {
            lifecycle.current_expiry(Candidate { key, size: Some(size), tags }, UnixMillis(0)).unwrap().1
        };
        let none = Tags::default();
        assert_eq!([rule("x", 15, &none), rule("x", 15, &tags)], ["all", "tagged"]);
        assert_eq!(
            [10, 11, 19, 20].map(|size| rule("logs/x", size, &none)),
            ["logs", "middling", "middling", "logs"]
        );
    }

    #[test]
    fn the_common_prefix_ends_on_a_character_boundary() {
        let lifecycle = Lifecycle(["aé", "aè"].map(|prefix| expiring("", 1, under(prefix))).into());
        assert_eq!(lifecycle.common_prefix(), Some("a"));
    }
}
