//! A bucket's replication rules, and where they send a version.

use serde::{Deserialize, Serialize};

use super::lifecycle::{Candidate, Filter};
use super::tags::Tags;
use crate::catalog::remote::RemoteId;

/// A bucket's replication configuration. It has no rules if the bucket doesn't replicate.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Replication {
    pub rules: Vec<Rule>,
    /// Whether this is cross-grid replication. Either all the rules' remotes are other Penstocks, or none is.
    pub is_cross_grid: bool,
    /// The IAM role that the client named. It has no effect, and is kept because tools compare what they read
    /// with what they wrote.
    pub role: Option<String>,
}

/// One replication rule: versions that match `filter` are copied to `remote`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rule {
    pub id: String,
    pub enabled: bool,
    pub priority: Option<u32>,
    pub filter: Filter,
    pub remote: RemoteId,
    pub storage_class: Option<String>,
    /// The rule's `DeleteMarkerReplication`. If it is not given, delete markers are replicated.
    pub replicates_delete_markers: Option<bool>,
}

impl Replication {
    pub fn is_configured(&self) -> bool {
        !self.rules.is_empty()
    }

    pub fn has_destination(&self, remote: RemoteId) -> bool {
        self.rules.iter().any(|rule| rule.remote == remote)
    }

    /// The rules that apply to a version, one for each remote: the matching rule with the highest priority,
    /// and among equals the first.
    pub fn rules_for(&self, key: &str, tags: &Tags) -> Vec<&Rule> {
        let candidate = Candidate { key, size: None, tags };
        let mut rules: Vec<_> =
            self.rules.iter().filter(|rule| rule.enabled && rule.filter.matches(candidate)).collect();
        rules.sort_by_key(|rule| (rule.remote, std::cmp::Reverse(rule.priority)));
        rules.dedup_by_key(|rule| rule.remote);
        rules
    }

    /// The remotes that a delete marker for `key` is replicated to. A marker has no tags, so a rule that
    /// filters by tag never matches it.
    pub fn remotes_for_delete_marker(&self, key: &str) -> Vec<RemoteId> {
        let rules = self.rules_for(key, &Tags::default()).into_iter();
        rules.filter(|rule| rule.replicates_delete_markers != Some(false)).map(|rule| rule.remote).collect()
    }
}
