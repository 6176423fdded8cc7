//! Amazon Resource Names (ARNs), in a statement's `Resource` and in the condition operators such as
//! `ArnLike`.

use super::attachment::{AttachedTo, belongs_to_other_service};
use super::pattern::Pattern;
use super::request::AccessRequest;

pub(super) const S3_PREFIX: &str = "arn:aws:s3:::";
/// An ARN's fields are `arn:partition:service:region:account:resource`. The last may itself contain colons.
const ARN_FIELDS: usize = 6;

/// Compiles one `Resource` into a pattern for `bucket` or `bucket/key`. Returns `None` for a kind of resource
/// that Penstock doesn't have, such as an access point.
pub(super) fn compile_resource(text: &str, attached_to: AttachedTo<'_>) -> Result<Option<Pattern>, String> {
    let invalid = || format!("the resource {text:?} is not like {S3_PREFIX}bucket/key");
    let name = match text.splitn(ARN_FIELDS, ':').collect::<Vec<_>>()[..] {
        ["*"] => text,
        ["arn", "aws" | "*", "s3", "" | "*", "" | "*", name] if !name.is_empty() => name,
        ["arn", "aws" | "*", "s3", .., name]
            if matches!(attached_to, AttachedTo::Group) && is_non_bucket_resource(name) =>
        {
            return Ok(None);
        }
        ["arn", "aws" | "*", service, ..]
            if belongs_to_other_service(&format!("{service}:"), attached_to) =>
        {
            return Ok(None);
        }
        _ => return Err(invalid()),
    };
    let pattern = Pattern::with_wildcards(name)?;
    // Refuse a resource outside the policy's own bucket: a Deny with a misspelt bucket would protect nothing.
    if matches!(attached_to, AttachedTo::Bucket(bucket) if pattern.scope_in(bucket) == (false, false)) {
        return Err(format!("the resource {text:?} is not in this bucket"));
    }
    Ok(Some(pattern))
}

/// Whether `name`, the last field of an S3 ARN with a region or an account, begins with one of S3's other
/// resource types.
fn is_non_bucket_resource(name: &str) -> bool {
    let types =
        ["access-grants", "accesspoint", "async-request", "job", "storage-lens", "storage-lens-group"];
    name.split_once('/').is_some_and(|(first, _)| types.contains(&first))
}

/// A pattern for ARNs, with one [`Pattern`] for each field, so that a wildcard doesn't reach into the next
/// field. If there are fewer patterns than an ARN has fields, the last is matched against all the rest.
pub(super) struct ArnPattern(pub Vec<Pattern>);

impl ArnPattern {
    pub fn compile(text: &str) -> Result<Self, String> {
        if !["arn:", "*", "${"].iter().any(|start| text.starts_with(start)) {
            return Err(format!("{text:?} is not an ARN"));
        }
        let mut is_in_variable = false;
        let ends_field = |character| {
            is_in_variable = character == '{' || (is_in_variable && character != '}');
            character == ':' && !is_in_variable
        };
        text.splitn(ARN_FIELDS, ends_field).map(Pattern::with_wildcards).collect::<Result<_, _>>().map(Self)
    }

    pub fn matches(&self, text: &str, request: &AccessRequest<'_>) -> bool {
        let mut fields = text.splitn(self.0.len(), ':');
        self.0.iter().all(|pattern| fields.next().is_some_and(|field| pattern.matches(field, request)))
    }
}
