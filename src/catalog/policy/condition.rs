//! One operator of a statement's Condition, applied to one key.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::net::IpAddr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ipnet::IpNet;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::arn::ArnPattern;
use super::attachment::{AttachedTo, is_of_another_service};
use super::condition_key::{ConditionKey, Kind};
use super::json::Json;
use super::pattern::Pattern;
use super::request::AccessRequest;

/// A value passes if it meets any one of the policy's.
pub(super) enum Test {
    Text(Vec<Pattern>),
    TextInAnyCase(Vec<Pattern>),
    Arn(Vec<ArnPattern>),
    Binary(Vec<Vec<u8>>),
    Compare {
        parse: fn(&str) -> Option<f64>,
        passing: &'static [Ordering],
        bounds: Vec<f64>,
    },
    Address(Vec<IpNet>),
    /// Whether the key is to be absent.
    Null(Vec<bool>),
}

pub(super) struct Condition {
    pub key: ConditionKey,
    pub test: Test,
    pub negated: bool,
    /// Whether every value of the key must pass, and not just one.
    needs_all: bool,
    pub holds_if_absent: bool,
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

/// In seconds since 1970. A time without an offset is in UTC.
fn time(text: &str) -> Option<f64> {
    let civil = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    number(text)
        .or_else(|| Some(text.parse::<Timestamp>().ok().or_else(civil)?.as_millisecond() as f64 / 1e3))
}

fn flag(text: &str) -> Option<bool> {
    text.to_ascii_lowercase().parse().ok()
}

fn network(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

fn parse_all<T>(texts: &[&str], what: &str, parse: fn(&str) -> Option<T>) -> Result<Vec<T>, String> {
    texts.iter().map(|text| parse(text).ok_or_else(|| format!("{text:?} is not {what}"))).collect()
}

impl Test {
    /// Gives `None` for an operator that we don't know.
    fn compile(operator: &str, texts: &[&str]) -> Result<Option<(Self, Kind)>, String> {
        let patterns = |compile: fn(&str) -> Result<Pattern, String>| {
            texts.iter().copied().map(compile).collect::<Result<_, _>>()
        };
        let lower_case = || patterns(Pattern::in_any_case).map(Self::TextInAnyCase);
        let compare = |relation: &str, what, parse, kind| {
            let passing: &[_] = match relation {
                "Equals" => &[Equal],
                "LessThan" => &[Less],
                "LessThanEquals" => &[Less, Equal],
                "GreaterThan" => &[Greater],
                "GreaterThanEquals" => &[Greater, Equal],
                _ => return Ok(None),
            };
            Ok(Some((Self::Compare { parse, passing, bounds: parse_all(texts, what, parse)? }, kind)))
        };
        Ok(Some(match operator {
            "StringEquals" => (Self::Text(patterns(Pattern::without_wildcards)?), Kind::Text),
            "StringEqualsIgnoreCase" => (lower_case()?, Kind::Text),
            "StringLike" => (Self::Text(patterns(Pattern::with_wildcards)?), Kind::Text),
            "ArnEquals" | "ArnLike" => (
                Self::Arn(texts.iter().copied().map(ArnPattern::compile).collect::<Result<_, _>>()?),
                Kind::Text,
            ),
            "BinaryEquals" => (
                Self::Binary(parse_all(texts, "in base64", |text| BASE64_STANDARD.decode(text).ok())?),
                Kind::Text,
            ),
            "Bool" => (parse_all(texts, "true or false", flag).and(lower_case())?, Kind::Flag),
            "IpAddress" => {
                (Self::Address(parse_all(texts, "an address or a network", network)?), Kind::Address)
            }
            "Null" => (Self::Null(parse_all(texts, "true or false", flag)?), Kind::Text),
            _ => {
                return match (operator.strip_prefix("Numeric"), operator.strip_prefix("Date")) {
                    (Some(relation), _) => compare(relation, "a number", number, Kind::Number),
                    (_, Some(relation)) => {
                        compare(relation, "a time such as 2020-08-10T21:46:00Z", time, Kind::Time)
                    }
                    _ => Ok(None),
                };
            }
        }))
    }

    fn passes(&self, value: &str, question: &AccessRequest<'_>) -> bool {
        match self {
            Self::Text(patterns) => patterns.iter().any(|pattern| pattern.matches(value, question)),
            Self::TextInAnyCase(patterns) => {
                let value = value.to_lowercase();
                patterns.iter().any(|pattern| pattern.matches(&value, question))
            }
            Self::Arn(patterns) => patterns.iter().any(|pattern| pattern.matches(value, question)),
            Self::Binary(wanted) => wanted.iter().any(|bytes| bytes == value.as_bytes()),
            Self::Compare { parse, passing, bounds } => parse(value).is_some_and(|value| {
                bounds
                    .iter()
                    .filter_map(|bound| value.partial_cmp(bound))
                    .any(|order| passing.contains(&order))
            }),
            Self::Address(networks) => value
                .parse::<IpAddr>()
                .is_ok_and(|address| networks.iter().any(|network| network.contains(&address))),
            Self::Null(wanted) => wanted.contains(&false),
        }
    }
}

impl Condition {
    pub fn compile_all(element: &Json, holder: AttachedTo<'_>) -> Result<Vec<Self>, String> {
        let mut conditions = Vec::new();
        for (operator, keys) in element.object("Condition")? {
            let keys = keys.object(operator)?;
            if keys.is_empty() {
                return Err(format!("{operator:?} has no key"));
            }
            for (key, values) in keys {
                conditions.push(Self::compile(operator, key, &values.texts(key)?, holder)?);
            }
        }
        Ok(conditions)
    }

    fn compile(
        operator: &str,
        key_name: &str,
        texts: &[&str],
        holder: AttachedTo<'_>,
    ) -> Result<Self, String> {
        let unknown = || format!("{operator:?} is no condition operator");
        let (needs_all, name) = match operator.split_once(':') {
            None => (None, operator),
            Some(("ForAllValues", name)) => (Some(true), name),
            Some(("ForAnyValue", name)) => (Some(false), name),
            Some(_) => return Err(unknown()),
        };
        let (name, if_exists) = name.strip_suffix("IfExists").map_or((name, false), |name| (name, true));
        let (name, negated) = match name {
            "StringNotEquals"
            | "StringNotEqualsIgnoreCase"
            | "StringNotLike"
            | "NumericNotEquals"
            | "DateNotEquals"
            | "ArnNotEquals"
            | "ArnNotLike"
            | "NotIpAddress" => (&name.replace("Not", "")[..], true),
            _ => (name, false),
        };
        let (test, kind) = Test::compile(name, texts)?.ok_or_else(unknown)?;
        let of_another_service =
            || is_of_another_service(key_name, holder).then_some(ConditionKey::Unsupported(""));
        let key = ConditionKey::parse(key_name)
            .or_else(of_another_service)
            .ok_or_else(|| format!("{key_name:?} is no condition key of S3, and no global one"))?;
        if !key.has_kind(kind) {
            return Err(format!("{operator} can't be applied to {key_name}"));
        }
        let holds_if_absent = match &test {
            Test::Null(_) if if_exists || needs_all.is_some() => return Err(unknown()),
            Test::Null(wanted) => wanted.contains(&true),
            _ => if_exists || needs_all.unwrap_or(negated),
        };
        Ok(Self { key, test, negated, needs_all: needs_all.unwrap_or(negated), holds_if_absent })
    }

    pub fn holds(&self, question: &AccessRequest<'_>) -> bool {
        if question.budget.is_spent() {
            return false;
        }
        let values = question.values_of(&self.key);
        question.budget.burn(values.iter().map(|value| value.len()).sum());
        let mut passes = values.iter().map(|value| self.test.passes(value, question) != self.negated);
        match (values.is_empty(), self.needs_all) {
            (true, _) => self.holds_if_absent,
            (false, true) => passes.all(|passes| passes),
            (false, false) => passes.any(|passes| passes),
        }
    }
}
