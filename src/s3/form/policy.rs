//! The POST policy: a signed document in which the author of a form limits what its user may upload.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jiff::Timestamp;
use serde_json::Value;

use super::fields::Fields;
use crate::runtime::clock;
use crate::s3::error::{Code, S3Error};

/// Whether a condition of the POST policy must cover this field. The policy can't cover itself or its
/// signature, and a checksum only adds a check.
fn needs_condition(field: &str) -> bool {
    !matches!(field, "awsaccesskeyid" | "policy" | "signature" | "x-amz-signature")
        && !field.starts_with("x-ignore-")
        && !field.starts_with("x-amz-checksum-")
}

fn invalid(cause: impl std::fmt::Display) -> S3Error {
    Code::InvalidPolicyDocument.because(format!("The form's policy is invalid: {cause}."))
}

fn denied(cause: impl std::fmt::Display) -> S3Error {
    Code::AccessDenied.because(format!("The form breaks its policy: {cause}."))
}

struct Condition {
    /// The field's name, in lower case.
    field: String,
    value: String,
    is_prefix: bool,
}

impl Condition {
    fn new(field: &str, value: &Value, is_prefix: bool) -> Result<Self, S3Error> {
        let value = match value {
            Value::String(text) => text.clone(),
            Value::Number(_) | Value::Bool(_) => value.to_string(),
            _ => return Err(invalid(format_args!("the condition on {field:?} has no text to compare"))),
        };
        Ok(Self { field: field.to_ascii_lowercase(), value, is_prefix })
    }

    fn holds(&self, given: &str) -> bool {
        match self.is_prefix {
            false => given == self.value,
            // Every type in a list must match, because a browser that downloads the object uses the last one.
            true if self.field == "content-type" => {
                given.split(',').all(|kind| kind.trim_start().starts_with(&self.value))
            }
            true => given.starts_with(&self.value),
        }
    }
}

/// A parsed POST policy.
pub struct PostPolicy {
    expiration: Timestamp,
    conditions: Vec<Condition>,
    /// The file sizes that `content-length-range` allows.
    pub sizes: RangeInclusive<u64>,
}

impl PostPolicy {
    /// Parses the form's `policy` field, which is JSON in base64.
    pub fn parse(encoded: &str) -> Result<Self, S3Error> {
        let encoded: String = encoded.split_ascii_whitespace().collect();
        let bytes = BASE64_STANDARD.decode(encoded).map_err(|_| invalid("it is not in base64"))?;
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let document: Value = serde_json::from_slice(bytes)
            .map_err(|error| invalid(format_args!("it is not JSON in UTF-8: {error}")))?;
        let expiration = document["expiration"]
            .as_str()
            .filter(|text| text.contains('T'))
            .and_then(|text| text.parse().ok());
        let expiration =
            expiration.ok_or_else(|| invalid("it needs an expiration such as 2020-08-10T21:46:00Z"))?;
        let mut policy = Self { expiration, conditions: Vec::new(), sizes: 0..=u64::MAX };
        let conditions =
            document["conditions"].as_array().ok_or_else(|| invalid("it needs a list of conditions"))?;
        conditions.iter().try_for_each(|condition| policy.add(condition))?;
        Ok(policy)
    }

    fn add(&mut self, condition: &Value) -> Result<(), S3Error> {
        if let Some(fields) = condition.as_object().filter(|fields| !fields.is_empty()) {
            for (field, value) in fields {
                self.conditions.push(Condition::new(field, value, false)?);
            }
            return Ok(());
        }
        let Some([Value::String(operator), first, second]) = condition.as_array().map(Vec::as_slice) else {
            return Err(invalid("a condition must be an object with a field, or a list of three"));
        };
        match &operator.to_ascii_lowercase()[..] {
            "content-length-range" => {
                let size = |value: &Value| value.as_u64().or_else(|| value.as_str()?.parse().ok());
                let (min, max) = size(first)
                    .zip(size(second))
                    .ok_or_else(|| invalid("content-length-range takes two sizes"))?;
                self.sizes = min.max(*self.sizes.start())..=max.min(*self.sizes.end());
            }
            operator @ ("eq" | "starts-with") => {
                let field = first.as_str().and_then(|field| field.strip_prefix('$'));
                let field = field
                    .ok_or_else(|| invalid(format_args!("{operator} takes a field's name after a $")))?;
                self.conditions.push(Condition::new(field, second, operator != "eq")?);
            }
            _ => return Err(invalid(format_args!("{operator:?} is no operator"))),
        }
        Ok(())
    }

    /// Fails if the policy has expired, if a condition doesn't hold, or if no condition covers some field. An
    /// absent field counts as empty.
    pub fn check(&self, fields: &Fields) -> Result<(), S3Error> {
        if self.expiration.as_millisecond() < clock::wall().0 as i64 {
            return Err(denied("it has expired"));
        }
        let fails =
            |condition: &&Condition| !condition.holds(fields.get(&condition.field).unwrap_or_default());
        if let Some(failed) = self.conditions.iter().find(fails) {
            return Err(denied(format_args!("the condition on {:?} does not hold", failed.field)));
        }
        let covered: BTreeSet<&str> = self.conditions.iter().map(|condition| &condition.field[..]).collect();
        match fields.iter().find(|(name, _)| needs_condition(name) && !covered.contains(name)) {
            Some((name, _)) => Err(denied(format_args!("no condition covers the field {name:?}"))),
            None => Ok(()),
        }
    }
}
