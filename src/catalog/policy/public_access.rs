//! Decides whether a statement of a bucket policy is public, by AWS's documented rule: an Allow for the
//! principal `*` is public unless one of its conditions limits it to fixed callers or networks. Deny
//! statements are ignored.

use ipnet::IpNet;

use super::arn::ArnPattern;
use super::condition::{Condition, Operator};
use super::condition_key::{ConditionKey, PrincipalKey};
use super::pattern::Pattern;
use super::principal::Principal;
use super::request::ANONYMOUS;
use super::statement::Statement;

const ACCESS_POINT: &str = "s3:DataAccessPointArn";

pub(super) fn is_public(statement: &Statement) -> bool {
    let mut principals = statement.principals.iter().flat_map(|principals| &principals.items);
    !statement.is_deny
        && principals.any(|principal| matches!(principal, Principal::Anyone))
        && !statement.conditions.iter().any(restricts_callers)
}

fn restricts_callers(Condition { key, operator, negated, matches_if_absent, .. }: &Condition) -> bool {
    if *negated || *matches_if_absent {
        return false;
    }
    let is_for_access_points = *key == ConditionKey::Unsupported(ACCESS_POINT);
    let is_fixed = |pattern: &Pattern| {
        let (start, is_all) = pattern.literal_prefix();
        // An access point's ARN may have a wildcard in its last field, the name, since the five fields before
        // it fix the account.
        let fixes_account = is_for_access_points && memchr::memchr_iter(b':', start).count() >= 5;
        (is_all && start != ANONYMOUS.as_bytes()) || fixes_account
    };
    let is_fixed_arn = |ArnPattern(fields): &ArnPattern| {
        let varying = fields.iter().position(|field| !field.literal_prefix().1);
        varying.is_none_or(|field| is_for_access_points && field == 5)
    };
    match operator {
        Operator::Address(networks) => *key == ConditionKey::SourceIp && networks.iter().all(is_narrow),
        Operator::Text(patterns) | Operator::TextIgnoreCase(patterns) => {
            identifies_callers(key) && patterns.iter().all(is_fixed)
        }
        Operator::Arn(patterns) => identifies_callers(key) && patterns.iter().all(is_fixed_arn),
        Operator::Binary(_) | Operator::Compare { .. } | Operator::Null(_) => false,
    }
}

fn is_narrow(network: &IpNet) -> bool {
    network.prefix_len() >= if matches!(network, IpNet::V4(_)) { 8 } else { 32 }
}

/// Whether a fixed value for `key` limits a statement to known callers. `aws:username` doesn't, since any
/// tenant can have a user of that name.
fn identifies_callers(key: &ConditionKey) -> bool {
    matches!(
        key,
        ConditionKey::Principal(PrincipalKey::Account | PrincipalKey::Arn | PrincipalKey::UserId)
            | ConditionKey::SourceIp
            | ConditionKey::Header("x-amz-server-side-encryption-aws-kms-key-id")
            | ConditionKey::Unsupported(
                "aws:PrincipalOrgID"
                    | "aws:PrincipalOrgPaths"
                    | "aws:PrincipalServiceName"
                    | "aws:SourceAccount"
                    | "aws:SourceArn"
                    | "aws:SourceOrgID"
                    | "aws:SourceOwner"
                    | "aws:SourceVpc"
                    | "aws:SourceVpce"
                    | "s3:DataAccessPointAccount"
                    | ACCESS_POINT
            )
    )
}
