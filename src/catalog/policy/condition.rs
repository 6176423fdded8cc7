//! A statement's `Condition` element.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::net::IpAddr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ipnet::IpNet;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::arn::ArnPattern;
use super::attachment::{AttachedTo, belongs_to_other_service};
use super::condition_key::{ConditionKey, ValueType};
use super::json::Json;
use super::pattern::Pattern;
use super::request::AccessRequest;

/// A condition operator with the policy's values for it. A request's value matches if it matches any one of
/// them.
pub(super) enum Operator {
    Text(Vec<Pattern>),
    TextIgnoreCase(Vec<Pattern>),
    Arn(Vec<ArnPattern>),
    Binary(Vec<Vec<u8>>),
    /// The `Numeric…` and `Date…` operators. `accepted` lists how the request's value may compare with a
    /// bound.
    Compare {
        parse: fn(&str) -> Option<f64>,
        accepted: &'static [Ordering],
        bounds: Vec<f64>,
    },
    Address(Vec<IpNet>),
    /// The `Null` operator: `true` requires the key to be absent, and `false` requires it to be present.
    Null(Vec<bool>),
}

/// One operator applied to one condition key, such as `"StringLike": {"s3:prefix": "home/*"}`.
pub(super) struct Condition {
    pub key: ConditionKey,
    pub operator: Operator,
    /// Whether the operator is a negated one, such as `StringNotEquals`.
    pub negated: bool,
    /// Whether all of the request's values for the key must match, as with `ForAllValues`, instead of any
    /// one.
    for_all_values: bool,
    /// The condition's result for a request that doesn't have the key.
    pub matches_if_absent: bool,
}

fn parse_number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

/// Parses a time into seconds since 1970. A time without an offset is in UTC.
fn parse_time(text: &str) -> Option<f64> {
    let civil = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    parse_number(text)
        .or_else(|| Some(text.parse::<Timestamp>().ok().or_else(civil)?.as_millisecond() as f64 / 1e3))
}

fn parse_bool(text: &str) -> Option<bool> {
    text.to_ascii_lowercase().parse().ok()
}

fn parse_network(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

fn parse_all<T>(texts: &[&str], what: &str, parse: fn(&str) -> Option<T>) -> Result<Vec<T>, String> {
    texts.iter().map(|text| parse(text).ok_or_else(|| format!("{text:?} is not {what}"))).collect()
}

impl Operator {
    /// Returns the operator and the type of key that it applies to, or `None` if the name is unknown.
    fn compile(operator_name: &str, texts: &[&str]) -> Result<Option<(Self, ValueType)>, String> {
        let patterns = |compile: fn(&str) -> Result<Pattern, String>| {
            texts.iter().copied().map(compile).collect::<Result<_, _>>()
        };
        let lower_case = || patterns(Pattern::ignoring_case).map(Self::TextIgnoreCase);
        let compare = |relation: &str, what, parse, value_type| {
            let accepted: &[_] = match relation {
                "Equals" => &[Equal],
                "LessThan" => &[Less],
                "LessThanEquals" => &[Less, Equal],
                "GreaterThan" => &[Greater],
                "GreaterThanEquals" => &[Greater, Equal],
                _ => return Ok(None),
            };
            Ok(Some((Self::Compare { parse, accepted, bounds: parse_all(texts, what, parse)? }, value_type)))
        };
        Ok(Some(match operator_name {
            "StringEquals" => (Self::Text(patterns(Pattern::without_wildcards)?), ValueType::Text),
            "StringEqualsIgnoreCase" => (lower_case()?, ValueType::Text),
            "StringLike" => (Self::Text(patterns(Pattern::with_wildcards)?), ValueType::Text),
            "ArnEquals" | "ArnLike" => (
                Self::Arn(texts.iter().copied().map(ArnPattern::compile).collect::<Result<_, _>>()?),
                ValueType::Text,
            ),
            "BinaryEquals" => (
                Self::Binary(parse_all(texts, "in base64", |text| BASE64_STANDARD.decode(text).ok())?),
                ValueType::Text,
            ),
            "Bool" => (parse_all(texts, "true or false", parse_bool).and(lower_case())?, ValueType::Bool),
            "IpAddress" => (
                Self::Address(parse_all(texts, "an address or a network", parse_network)?),
                ValueType::Address,
            ),
            "Null" => (Self::Null(parse_all(texts, "true or false", parse_bool)?), ValueType::Text),
            _ => {
                return match (operator_name.strip_prefix("Numeric"), operator_name.strip_prefix("Date")) {
                    (Some(relation), _) => compare(relation, "a number", parse_number, ValueType::Number),
                    (_, Some(relation)) => {
                        compare(relation, "a time such as 2020-08-10T21:46:00Z", parse_time, ValueType::Time)
                    }
                    _ => Ok(None),
                };
            }
        }))
    }

    fn matches(&self, value: &str, request: &AccessRequest<'_>) -> bool {
        match self {
            Self::Text(patterns) => patterns.iter().any(|pattern| pattern.matches(value, request)),
            Self::TextIgnoreCase(patterns) => {
                let value = value.to_lowercase();
                patterns.iter().any(|pattern| pattern.matches(&value, request))
            }
            Self::Arn(patterns) => patterns.iter().any(|pattern| pattern.matches(value, request)),
            Self::Binary(wanted) => wanted.iter().any(|bytes| bytes == value.as_bytes()),
            Self::Compare { parse, accepted, bounds } => parse(value).is_some_and(|value| {
                bounds
                    .iter()
                    .filter_map(|bound| value.partial_cmp(bound))
                    .any(|order| accepted.contains(&order))
            }),
            Self::Address(networks) => value
                .parse::<IpAddr>()
                .is_ok_and(|address| networks.iter().any(|network| network.contains(&address))),
            Self::Null(wanted) => wanted.contains(&false),
        }
    }
}

impl Condition {
    /// Compiles a `Condition` element into one condition for each key of each operator. All of them must be
    /// met.
    pub fn compile_all(element: &Json, attached_to: AttachedTo<'_>) -> Result<Vec<Self>, String> {
        let mut conditions = Vec::new();
        for (operator_name, keys) in element.object("Condition")? {
            let keys = keys.object(operator_name)?;
            if keys.is_empty() {
                return Err(format!("{operator_name:?} has no key"));
            }
            for (key, values) in keys {
                conditions.push(Self::compile(operator_name, key, &values.texts(key)?, attached_to)?);
            }
        }
        Ok(conditions)
    }

    fn compile(
        operator_name: &str,
        key_name: &str,
        texts: &[&str],
        attached_to: AttachedTo<'_>,
    ) -> Result<Self, String> {
        let unknown = || format!("{operator_name:?} is no condition operator");
        let (for_all_values, name) = match operator_name.split_once(':') {
            None => (None, operator_name),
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
        let (operator, value_type) = Operator::compile(name, texts)?.ok_or_else(unknown)?;
        let other_service_key =
            || belongs_to_other_service(key_name, attached_to).then_some(ConditionKey::Unsupported(""));
        let key = ConditionKey::parse(key_name)
            .or_else(other_service_key)
            .ok_or_else(|| format!("{key_name:?} is no condition key of S3, and no global one"))?;
        if !key.has_type(value_type) {
            return Err(format!("{operator_name} can't be applied to {key_name}"));
        }
        let matches_if_absent = match &operator {
            Operator::Null(_) if if_exists || for_all_values.is_some() => return Err(unknown()),
            Operator::Null(wanted) => wanted.contains(&true),
            _ => if_exists || for_all_values.unwrap_or(negated),
        };
        Ok(Self {
            key,
            operator,
            negated,
            for_all_values: for_all_values.unwrap_or(negated),
            matches_if_absent,
        })
    }

    pub fn evaluate(&self, request: &AccessRequest<'_>) -> bool {
        if request.budget.is_exhausted() {
            return false;
        }
        let values = request.values_of(&self.key);
        request.budget.spend(values.iter().map(|value| value.len()).sum());
        let mut passes = values.iter().map(|value| self.operator.matches(value, request) != self.negated);
        match (values.is_empty(), self.for_all_values) {
            (true, _) => self.matches_if_absent,
            (false, true) => passes.all(|passes| passes),
            (false, false) => passes.any(|passes| passes),
        }
    }
}
