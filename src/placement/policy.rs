//! The operator's rules, and what they say of one version.

use super::parse::{NameResolver, parse_rules};
use super::rule::{Filter, Ingest, Period, Reference, Rule, VersionProperties};
use super::scheme::Scheme;
use crate::catalog::RemoteId;
use crate::runtime::clock::UnixMillis;

/// At least one rule, and the last matches everything.
#[derive(Debug)]
pub struct PlacementPolicy(Vec<Rule>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlacementDecision {
    /// Its place in the policy.
    pub rule: usize,
    pub ingest: Ingest,
    /// That of the latest period that has begun and has one. It holds for as long as deletion is barred.
    pub scheme: Option<Scheme>,
    pub pool: Option<RemoteId>,
    /// Whether the drives are to keep nothing once the pool has it.
    pub is_only_in_pool: bool,
    pub deletes: bool,
}

impl PlacementPolicy {
    /// Reads a policy from TOML. An error is a message for the operator, such as `line 4: ...`.
    pub fn parse(text: &str, names: &mut dyn NameResolver) -> Result<Self, String> {
        parse_rules(text, names).map(Self)
    }

    /// What holds until the operator applies one, on a node with so many drives.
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

    /// How many lost drives its most protective placement survives, and at least one.
    pub fn tolerance(&self) -> u8 {
        self.periods().filter_map(|(_, period)| period.scheme).map(|scheme| scheme.parity).fold(1, u8::max)
    }

    /// The first whose objects one lost drive can take with it.
    pub fn rule_with_one_copy(&self) -> Option<&str> {
        let is_single_copy =
            |period: &Period| period.pool.is_none() && period.scheme.is_some_and(|scheme| scheme.parity == 0);
        self.periods().find(|(_, period)| is_single_copy(period)).map(|(rule, _)| &rule.name[..])
    }

    /// Whether a day's passing can change a verdict, or lift the lock that has barred a deletion or a pool.
    pub fn depends_on_time(&self) -> bool {
        self.periods().any(|(_, period)| period.from_day > 0 || period.deletes() || period.pool.is_some())
    }

    pub fn has_noncurrent_rules(&self) -> bool {
        self.0.iter().any(|rule| rule.filter.noncurrent)
    }

    /// The error names the first placement that needs more drives.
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
