//! A bucket's replication rules, and where they send a version.

use serde::{Deserialize, Serialize};

use super::lifecycle::{Candidate, Filter};
use super::tags::Tags;
use crate::catalog::remote::RemoteId;

/// A bucket without replication has no rules.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Replication {
    pub rules: Vec<Rule>,
    /// Whether all its remotes are grids. Otherwise none is.
    pub is_cross_grid: bool,
    /// It has no meaning here, but tools compare what they get back with what they sent.
    pub role: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rule {
    pub id: String,
    pub enabled: bool,
    pub priority: Option<u32>,
    pub filter: Filter,
    pub remote: RemoteId,
    pub storage_class: Option<String>,
    /// Whether delete markers are passed on, if it says.
    pub replicates_delete_markers: Option<bool>,
}

impl Replication {
    pub fn is_configured(&self) -> bool {
        !self.rules.is_empty()
    }

    pub fn has_destination(&self, remote: RemoteId) -> bool {
        self.rules.iter().any(|rule| rule.remote == remote)
    }

    /// For each remote that a rule matches, that of the highest priority, and among equals the first.
    pub fn rules_for(&self, key: &str, tags: &Tags) -> Vec<&Rule> {
        let candidate = Candidate { key, size: None, tags };
        let mut rules: Vec<_> =
            self.rules.iter().filter(|rule| rule.enabled && rule.filter.matches(candidate)).collect();
        rules.sort_by_key(|rule| (rule.remote, std::cmp::Reverse(rule.priority)));
        rules.dedup_by_key(|rule| rule.remote);
        rules
    }

    /// A marker has no tags, so no rule that asks for one matches it.
    pub fn remotes_for_delete_marker(&self, key: &str) -> Vec<RemoteId> {
        let rules = self.rules_for(key, &Tags::default()).into_iter();
        rules.filter(|rule| rule.replicates_delete_markers != Some(false)).map(|rule| rule.remote).collect()
    }
}
