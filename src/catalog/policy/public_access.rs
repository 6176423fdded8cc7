//! Whether a bucket's policy is public, by AWS's documented rule: an Allow for `*` is public unless one of its
//! conditions holds it to fixed callers or networks. A Deny doesn't count.

use ipnet::IpNet;

use super::arn::ArnPattern;
use super::condition::{Condition, Test};
use super::condition_key::{ConditionKey, Identity};
use super::pattern::Pattern;
use super::principal::Principal;
use super::request::ANONYMOUS;
use super::statement::Statement;

const ACCESS_POINT: &str = "s3:DataAccessPointArn";

pub(super) fn is_public(statement: &Statement) -> bool {
    let mut principals = statement.principals.iter().flat_map(|principals| &principals.items);
    !statement.denies
        && principals.any(|principal| matches!(principal, Principal::Anyone))
        && !statement.conditions.iter().any(restricts_callers)
}

fn restricts_callers(Condition { key, test, negated, holds_if_absent, .. }: &Condition) -> bool {
    if *negated || *holds_if_absent {
        return false;
    }
    let is_for_access_points = *key == ConditionKey::Unsupported(ACCESS_POINT);
    let is_fixed = |pattern: &Pattern| {
        let (start, is_all) = pattern.fixed_start();
        // An access point's name may vary, once the five fields before it have fixed its account.
        let fixes_account = is_for_access_points && memchr::memchr_iter(b':', start).count() >= 5;
        (is_all && start != ANONYMOUS.as_bytes()) || fixes_account
    };
    let is_fixed_arn = |ArnPattern(fields): &ArnPattern| {
        let varying = fields.iter().position(|field| !field.fixed_start().1);
        varying.is_none_or(|field| is_for_access_points && field == 5)
    };
    match test {
        Test::Address(networks) => *key == ConditionKey::SourceIp && networks.iter().all(is_narrow),
        Test::Text(patterns) | Test::TextInAnyCase(patterns) => {
            tells_callers_apart(key) && patterns.iter().all(is_fixed)
        }
        Test::Arn(patterns) => tells_callers_apart(key) && patterns.iter().all(is_fixed_arn),
        Test::Binary(_) | Test::Compare { .. } | Test::Null(_) => false,
    }
}

fn is_narrow(network: &IpNet) -> bool {
    network.prefix_len() >= if matches!(network, IpNet::V4(_)) { 8 } else { 32 }
}

/// `aws:username` doesn't, since any tenant can have a user of that name.
fn tells_callers_apart(key: &ConditionKey) -> bool {
    matches!(
        key,
        ConditionKey::Principal(Identity::Account | Identity::Arn | Identity::UserId)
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
