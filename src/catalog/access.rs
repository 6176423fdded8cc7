//! Puts ownership, the bucket's policy and the policies of a user's groups together into one answer.

use super::policy::{AccessRequest, Action, Decision, Requester};
use super::{Bucket, Snapshot};

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Allowed,
    /// Nothing allows it.
    ImplicitDeny,
    /// A policy denies it.
    ExplicitDeny,
}

impl Snapshot {
    /// Whether `access` might grant the action on some key, for when the keys are not known yet.
    pub fn might_allow(&self, bucket: &Bucket, requester: Option<Requester<'_>>, action: Action) -> bool {
        requester.is_some_and(|requester| requester.tenant == bucket.owner)
            || (!self.is_restricted(bucket)
                && self.policy_of(bucket.id).is_some_and(|policy| policy.might_allow(requester, action)))
    }

    /// It gives `None` if the bucket has no policy.
    pub fn has_public_policy(&self, bucket: &Bucket) -> Option<bool> {
        Some(self.policy_of(bucket.id)?.is_public())
    }

    /// Whether its policy grants nothing outside its tenant, not even to those whom it names.
    fn is_restricted(&self, bucket: &Bucket) -> bool {
        bucket.settings.public_access_block.is_some_and(|block| block.restrict_public_buckets)
            && self.has_public_policy(bucket) == Some(true)
    }

    /// Whether `access` might let the requester create some bucket, for when its region and tags are not known yet.
    pub fn might_allow_create_bucket(&self, requester: Requester<'_>) -> bool {
        requester.user.is_none_or(|user| {
            self.policies_of(user).any(|policy| policy.might_allow(Some(requester), Action::CreateBucket))
        })
    }

    /// Without a bucket, the question is about the requester's own tenant.
    pub fn authorize(&self, bucket: Option<&Bucket>, question: &AccessRequest<'_>) -> Access {
        let user = question.requester.and_then(|requester| requester.user);
        let is_at_home = question
            .requester
            .is_some_and(|requester| bucket.is_none_or(|bucket| bucket.owner == requester.tenant));
        if matches!(
            question.action,
            Action::GetBucketPolicy | Action::PutBucketPolicy | Action::DeleteBucketPolicy
        ) {
            // No policy can lock its owner out for good, or hand the bucket to a stranger.
            match (is_at_home, user) {
                (true, None) => return Access::Allowed,
                (false, _) => return Access::ImplicitDeny,
                (true, Some(_)) => {}
            }
        }

        let by_bucket = bucket
            .filter(|bucket| bucket.settings.policy.is_some())
            .and_then(|bucket| self.policy_of(bucket.id));
        let by_bucket = by_bucket.map_or(Decision::NotApplicable, |policy| policy.evaluate(question));
        let by_tenant = user.map_or(Decision::Allow, |user| {
            self.policies_of(user).map(|policy| policy.evaluate(question)).max().unwrap_or_default()
        });
        match (by_bucket, by_tenant) {
            (Decision::Deny, _) | (_, Decision::Deny) => Access::ExplicitDeny,
            (Decision::Allow, _) | (_, Decision::Allow) if is_at_home => Access::Allowed,
            _ if bucket.is_some_and(|bucket| self.is_restricted(bucket)) => Access::ImplicitDeny,
            // Between tenants, both must agree.
            (Decision::Allow | Decision::AllowTenant, Decision::Allow) => Access::Allowed,
            _ => Access::ImplicitDeny,
        }
    }
}
