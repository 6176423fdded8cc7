//! Reads a placement policy from TOML, and checks it. An error names the line that it is about.

use std::collections::BTreeMap;
use std::ops::Range;

use bytesize::ByteSize;
use serde::Deserialize;
use toml::Spanned;

use super::rule::{Filter, Ingest, Period, Reference, Rule};
use super::scheme::Scheme;
use crate::catalog::{RemoteId, Tags, TenantId};

pub const MAX_POLICY_BYTES: usize = 64 << 10;
/// The number of rules is limited because every write is matched against them one by one.
const MAX_RULES: usize = 200;
const METADATA_PREFIX: &str = "x-amz-meta-";

/// The policy as it is written. This and the other `*Text` types appear by name in the TOML parser's errors.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RulesText {
    #[serde(default)]
    rule: Vec<Spanned<RuleText>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleText {
    name: Spanned<String>,
    #[serde(rename = "match")]
    filter: Option<Spanned<FilterText>>,
    #[serde(default)]
    ingest: Ingest,
    reference_time: Option<Spanned<Reference>>,
    placement: Spanned<Vec<Spanned<PeriodText>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct FilterText {
    tenant: Option<String>,
    bucket: Option<String>,
    key_prefix: String,
    key_suffix: String,
    min_size: Option<toml::Value>,
    max_size: Option<toml::Value>,
    #[serde(alias = "tag")]
    tags: BTreeMap<String, String>,
    #[serde(alias = "user_metadata")]
    metadata: BTreeMap<String, String>,
    #[serde(alias = "noncurrent_only")]
    noncurrent: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PeriodText {
    from_day: u32,
    copies: Option<usize>,
    erasure: Option<String>,
    cloud_pool: Option<String>,
    #[serde(default)]
    delete: bool,
}

/// Looks up the ids of the tenants and cloud pools that a policy names. An error becomes the reason for which
/// the policy is refused.
pub trait NameResolver {
    fn tenant(&mut self, name: &str) -> Result<TenantId, String>;
    fn pool(&mut self, name: &str) -> Result<RemoteId, String>;
}

fn size(value: toml::Value) -> Result<u64, String> {
    let size = match &value {
        toml::Value::Integer(bytes) => u64::try_from(*bytes).ok(),
        toml::Value::String(text) => text.trim().parse::<ByteSize>().ok().map(|size| size.as_u64()),
        _ => None,
    };
    size.ok_or_else(|| format!("{value} is not a size, such as \"1MiB\""))
}

impl FilterText {
    fn check(self, names: &mut dyn NameResolver) -> Result<Filter, String> {
        let header = |(name, value): (String, String)| {
            let name = name.to_ascii_lowercase();
            (format!("{METADATA_PREFIX}{}", name.strip_prefix(METADATA_PREFIX).unwrap_or(&name)), value)
        };
        let filter = Filter {
            tenant: self.tenant.map(|name| names.tenant(&name)).transpose()?,
            bucket: self.bucket,
            key_prefix: self.key_prefix,
            key_suffix: self.key_suffix,
            min_size: self.min_size.map_or(Ok(0), size)?,
            max_size: self.max_size.map(size).transpose()?,
            tags: Tags::new(self.tags, Tags::MAX_PER_OBJECT)?,
            metadata: self.metadata.into_iter().map(header).collect(),
            noncurrent: self.noncurrent,
        };
        if filter.max_size.is_some_and(|max| max < filter.min_size) {
            return Err("max_size is below min_size, so nothing can match".into());
        }
        Ok(filter)
    }
}

impl PeriodText {
    /// The period's scheme, or `None` if it keeps nothing on the drives.
    fn scheme(&self) -> Result<Option<Scheme>, String> {
        match (self.copies, &self.erasure, self.delete) {
            (None, None, delete) if delete != self.cloud_pool.is_some() => Ok(None),
            (Some(count @ 1..=Scheme::MAX_COPIES), None, false) => Ok(Some(Scheme::copies(count))),
            (Some(_), None, false) => Err(format!("copies must be from 1 to {}", Scheme::MAX_COPIES)),
            (None, Some(name), false) => {
                let codes = || Scheme::CODES.into_iter().map(|(data, parity)| Scheme { data, parity });
                codes().find(|code| code.to_string() == name.replace(' ', "")).map(Some).ok_or_else(|| {
                    let names: Vec<_> = codes().map(|code| code.to_string()).collect();
                    format!("the erasure code {name:?} is not one of {}", names.join(", "))
                })
            }
            _ => Err("a period needs exactly one of copies, erasure, cloud_pool and delete = true, or a cloud_pool beside one of the first two".into()),
        }
    }
}

/// Checks rules. It holds the policy's text, so that it can turn a span into a line number.
struct Parser<'a>(&'a str);

impl Parser<'_> {
    fn line(&self, span: Range<usize>) -> usize {
        1 + self.0.bytes().take(span.start).filter(|&byte| byte == b'\n').count()
    }

    fn error_at(&self, span: Range<usize>, cause: impl std::fmt::Display) -> String {
        format!("line {}: {cause}", self.line(span))
    }

    fn periods(
        &self,
        placement: &Spanned<Vec<Spanned<PeriodText>>>,
        names: &mut dyn NameResolver,
    ) -> Result<Vec<Period>, String> {
        let mut periods: Vec<Period> = Vec::new();
        for text in placement.get_ref() {
            let (from_day, refuse) =
                (text.get_ref().from_day, |cause: &str| self.error_at(text.span(), cause));
            match periods.last() {
                None if from_day > 0 => return Err(refuse("the first period must have from_day = 0")),
                Some(last) if last.deletes() => return Err(refuse("no period can follow a deletion")),
                Some(last) if last.from_day >= from_day => {
                    return Err(refuse("from_day must be later than that of the period before"));
                }
                _ => {}
            }
            let scheme = text.get_ref().scheme().map_err(|cause| refuse(&cause))?;
            let pool = text.get_ref().cloud_pool.as_ref().map(|name| names.pool(name));
            let pool = pool.transpose().map_err(|cause| refuse(&cause))?;
            periods.push(Period { from_day, scheme, pool, line: self.line(text.span()) });
        }
        if periods.is_empty() {
            return Err(self.error_at(placement.span(), "a rule's placement needs at least one period"));
        }
        Ok(periods)
    }

    fn rule(&self, text: RuleText, is_last: bool, names: &mut dyn NameResolver) -> Result<Rule, String> {
        let at_filter = text.filter.as_ref().map_or(text.name.span(), Spanned::span);
        let at_reference = text.reference_time.as_ref().map_or(text.name.span(), Spanned::span);
        let reference = text.reference_time.map(Spanned::into_inner).unwrap_or_default();
        let filter = text.filter.map(Spanned::into_inner).unwrap_or_default().check(names);
        let mut filter = filter.map_err(|cause| self.error_at(at_filter.clone(), cause))?;
        let (name, periods) = (text.name.into_inner(), self.periods(&text.placement, names)?);

        let refuse = |span, cause: &str| Err(self.error_at(span, format_args!("rule {name:?} {cause}")));
        if reference == Reference::UserDefined && text.ingest != Ingest::DualCommit {
            return refuse(at_reference, "has user-defined time, so it needs ingest = \"dual-commit\"");
        } else if periods[0].pool.is_some() && text.ingest != Ingest::DualCommit {
            return refuse(
                text.placement.span(),
                "has a cloud pool from day 0, so it needs ingest = \"dual-commit\"",
            );
        } else if is_last && reference == Reference::Noncurrent {
            return refuse(
                at_reference,
                "is the last and so takes current versions, which have no noncurrent time",
            );
        } else if is_last && periods[0].deletes() {
            return refuse(
                text.placement.span(),
                "is the last, and would delete every object as soon as it is written",
            );
        }
        filter.noncurrent |= reference == Reference::Noncurrent;
        match (is_last, filter == Filter::default()) {
            (true, false) => {
                refuse(at_filter, "is the last, so it must have no filter: every object needs a rule")
            }
            (false, true) => {
                refuse(at_filter, "has no filter, so it must be the last: none after it could match")
            }
            _ => Ok(Rule { name, filter, ingest: text.ingest, reference, periods }),
        }
    }
}

pub(super) fn parse_rules(text: &str, names: &mut dyn NameResolver) -> Result<Vec<Rule>, String> {
    if text.len() > MAX_POLICY_BYTES {
        return Err(format!("it has more than {MAX_POLICY_BYTES} bytes"));
    }
    let parser = Parser(text);
    let RulesText { rule: texts } = toml::from_str(parser.0)
        .map_err(|error| parser.error_at(error.span().unwrap_or(0..0), error.message()))?;
    let (count, mut rules) = (texts.len(), Vec::<Rule>::new());
    for rule in texts {
        let name = &rule.get_ref().name;
        if rules.len() == MAX_RULES {
            return Err(parser.error_at(rule.span(), format_args!("a policy can have {MAX_RULES} rules")));
        } else if name.get_ref().is_empty() || name.get_ref().contains(char::is_control) {
            return Err(parser.error_at(name.span(), "a rule needs a name, without control characters"));
        } else if rules.iter().any(|earlier| earlier.name == *name.get_ref()) {
            return Err(
                parser.error_at(name.span(), format_args!("two rules are named {:?}", name.get_ref()))
            );
        }
        rules.push(parser.rule(rule.into_inner(), rules.len() + 1 == count, names)?);
    }
    if rules.is_empty() {
        return Err("line 1: a policy needs at least one [[rule]]".into());
    }
    Ok(rules)
}
