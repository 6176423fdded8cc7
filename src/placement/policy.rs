//! The operator's placement policy, and what it decides for one version.

use super::parse::{NameResolver, parse_rules};
use super::rule::{Filter, Ingest, Period, Reference, Rule, VersionProperties};
use super::scheme::Scheme;
use crate::catalog::RemoteId;
use crate::runtime::clock::UnixMillis;

/// An ordered list of rules, of which the first that matches a version applies. There is at least one rule,
/// and the last matches every version.
#[derive(Debug)]
pub struct PlacementPolicy(Vec<Rule>);

/// Where the policy wants one version to be at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlacementDecision {
    /// The index in the policy of the rule that matched.
    pub rule: usize,
    pub ingest: Ingest,
    /// The scheme of the latest period that has begun and has one. It is set even if the version is to be
    /// deleted or only in a cloud pool, because it still applies while something, such as Object Lock,
    /// prevents that.
    pub scheme: Option<Scheme>,
    pub pool: Option<RemoteId>,
    /// Whether the data is to be removed from the drives once the cloud pool has it.
    pub is_only_in_pool: bool,
    pub deletes: bool,
}

impl PlacementPolicy {
    /// Reads a policy from TOML. An error is a message for the operator, such as `line 4: ...`.
    pub fn parse(text: &str, names: &mut dyn NameResolver) -> Result<Self, String> {
        parse_rules(text, names).map(Self)
    }

    /// The policy that applies until the operator sets one: two copies, or one if the node has a single
    /// drive.
    pub fn default_for_drives(drives: usize) -> Self {
        Self(vec![Rule {
            name: "default".into(),
            filter: Filter::default(),
            ingest: Ingest::default(),
            reference: Reference::default(),
            periods: vec![Period {
                from_day: 0,
                scheme: Some(Scheme::copies(drives.min(2))),
                pool: None,
                line: 0,
            }],
        }])
    }

    /// Finds the first rule that matches `version`, and returns what that rule asks for at the time `now`.
    pub fn evaluate(&self, version: &VersionProperties<'_>, now: UnixMillis) -> PlacementDecision {
        let number = self.0.iter().position(|rule| rule.filter.matches(version)).unwrap_or(self.0.len() - 1);
        let rule = &self.0[number];
        let days = now.0.saturating_sub(rule.reference.of(version).0) / UnixMillis::DAY;
        let begun =
            &rule.periods[..rule.periods.partition_point(|period| u64::from(period.from_day) <= days)];
        let kept = begun.iter().rfind(|period| !period.deletes());
        PlacementDecision {
            rule: number,
            ingest: rule.ingest,
            scheme: begun.iter().rev().find_map(|period| period.scheme),
            pool: kept.and_then(|period| period.pool),
            is_only_in_pool: kept.is_some_and(|period| period.scheme.is_none()),
            deletes: begun.last().is_some_and(Period::deletes),
        }
    }

    pub fn rule_names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|rule| &rule.name[..])
    }

    fn periods(&self) -> impl Iterator<Item = (&Rule, &Period)> {
        self.0.iter().flat_map(|rule| rule.periods.iter().map(move |period| (rule, period)))
    }

    /// How many lost drives the policy's most protective scheme survives, but at least 1. The indices get
    /// enough mirrors to survive as many.
    pub fn tolerance(&self) -> u8 {
        self.periods().filter_map(|(_, period)| period.scheme).map(|scheme| scheme.parity).fold(1, u8::max)
    }

    /// How many lost drives the policy's least protective scheme survives.
    pub fn lowest_tolerance(&self) -> u8 {
        // A period that is only in a cloud pool leaves two interim copies on the drives for a while.
        let periods = self.periods().filter(|(_, period)| !period.deletes());
        periods.map(|(_, period)| period.scheme.map_or(1, |scheme| scheme.parity)).min().unwrap_or(0)
    }

    /// The first scheme of the last rule, which is where an object goes if no other rule matches it.
    pub fn default_scheme(&self) -> Option<Scheme> {
        self.0.last()?.periods.iter().find_map(|period| period.scheme)
    }

    /// How many drives the policy's widest scheme takes.
    pub fn drives_needed(&self) -> usize {
        self.periods().filter_map(|(_, period)| period.scheme).map(Scheme::drives).fold(1, usize::max)
    }

    /// The name of the first rule that, in some period, keeps one copy and none in a cloud pool. Losing one
    /// drive can lose such objects.
    pub fn rule_with_one_copy(&self) -> Option<&str> {
        let is_single_copy =
            |period: &Period| period.pool.is_none() && period.scheme.is_some_and(|scheme| scheme.parity == 0);
        self.periods().find(|(_, period)| is_single_copy(period)).map(|(rule, _)| &rule.name[..])
    }

    /// Whether the passing of time alone can create work: a later period can begin, or a lock can expire that
    /// has prevented a deletion or a move to a cloud pool.
    pub fn depends_on_time(&self) -> bool {
        self.periods().any(|(_, period)| period.from_day > 0 || period.deletes() || period.pool.is_some())
    }

    /// Whether any rule matches only noncurrent versions, so that superseding a version can change its
    /// placement.
    pub fn has_noncurrent_rules(&self) -> bool {
        self.0.iter().any(|rule| rule.filter.noncurrent)
    }

    /// Checks that every scheme fits on `drives` drives. The error names the first one that needs more.
    pub fn check_drive_count(&self, drives: usize) -> Result<(), String> {
        self.periods().try_for_each(|(rule, period)| match period.scheme {
            Some(scheme) if scheme.drives() > drives => Err(format!(
                "line {}: rule {:?} needs {} drives for {scheme}, but only {drives} can take data",
                period.line,
                rule.name,
                scheme.drives()
            )),
            _ => Ok(()),
        })
    }
}
