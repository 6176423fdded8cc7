//! Decides an access request by combining the bucket's ownership, the bucket's policy and the policies of the
//! user's groups, as AWS IAM combines resource-based and identity-based policies.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::bucket::{Bucket, BucketId};
use super::identity::{Group, TenantId, User};
use super::policy::{AccessPolicy, AccessRequest, Action, Decision, Requester};

/// The final decision on an access request, over all the policies that apply.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Allowed,
    /// No policy allows the request.
    ImplicitDeny,
    /// A `Deny` statement matches the request.
    ExplicitDeny,
}

/// The compiled policies of all buckets and groups. The cores share each policy.
#[derive(Default)]
pub(super) struct PolicySet {
    buckets: HashMap<BucketId, Arc<AccessPolicy>>,
    /// By tenant, and then by the group's name.
    groups: HashMap<TenantId, BTreeMap<String, Arc<AccessPolicy>>>,
}

impl PolicySet {
    pub fn set_bucket_policy(&mut self, bucket: BucketId, policy: Option<Arc<AccessPolicy>>) {
        match policy {
            Some(policy) => self.buckets.insert(bucket, policy),
            None => self.buckets.remove(&bucket),
        };
    }

    pub fn set_group_policy(&mut self, group: &Group, policy: Option<Arc<AccessPolicy>>) {
        let policies = self.groups.entry(group.tenant).or_default();
        match policy {
            Some(policy) => policies.insert(group.name.clone(), policy),
            None => policies.remove(&group.name),
        };
    }

    pub fn remove_tenant(&mut self, tenant: TenantId) {
        self.groups.remove(&tenant);
    }

    fn group_policies<'a>(&'a self, user: &'a User) -> impl Iterator<Item = &'a AccessPolicy> {
        user.groups.iter().filter_map(|name| self.groups.get(&user.tenant)?.get(name).map(Arc::as_ref))
    }

    /// Whether [`Self::authorize`] might allow `action` on some key of `bucket`.
    pub fn might_allow(&self, bucket: &Bucket, requester: Option<Requester<'_>>, action: Action) -> bool {
        requester.is_some_and(|requester| requester.tenant == bucket.owner)
            || (!self.is_restricted(bucket)
                && self.buckets.get(&bucket.id).is_some_and(|policy| policy.might_allow(requester, action)))
    }

    pub fn has_public_policy(&self, bucket: &Bucket) -> Option<bool> {
        Some(self.buckets.get(&bucket.id)?.is_public())
    }

    /// Whether `RestrictPublicBuckets` is in force. The bucket's policy then grants nothing outside the
    /// bucket's tenant, not even to principals that it names.
    fn is_restricted(&self, bucket: &Bucket) -> bool {
        bucket.settings.public_access_block.is_some_and(|block| block.restrict_public_buckets)
            && self.has_public_policy(bucket) == Some(true)
    }

    /// Whether [`Self::authorize`] might let `requester` create some bucket.
    pub fn might_allow_create_bucket(&self, requester: Requester<'_>) -> bool {
        requester.user.is_none_or(|user| {
            self.group_policies(user).any(|policy| policy.might_allow(Some(requester), Action::CreateBucket))
        })
    }

    /// An explicit deny wins. Within one tenant, an allow from either the bucket's policy or the user's
    /// groups is enough. A key of the tenant itself, which has no user, counts as allowed by its groups.
    pub fn authorize(&self, bucket: Option<&Bucket>, request: &AccessRequest<'_>) -> Access {
        let user = request.requester.and_then(|requester| requester.user);
        let is_same_tenant = request
            .requester
            .is_some_and(|requester| bucket.is_none_or(|bucket| bucket.owner == requester.tenant));
        if matches!(
            request.action,
            Action::GetBucketPolicy | Action::PutBucketPolicy | Action::DeleteBucketPolicy
        ) {
            // The owner's own keys can always manage the bucket's policy, and other tenants never can. So no
            // policy can lock the owner out for good, or give the bucket away.
            match (is_same_tenant, user) {
                (true, None) => return Access::Allowed,
                (false, _) => return Access::ImplicitDeny,
                (true, Some(_)) => {}
            }
        }

        let bucket_decision = bucket
            .filter(|bucket| bucket.settings.policy.is_some())
            .and_then(|bucket| self.buckets.get(&bucket.id));
        let bucket_decision =
            bucket_decision.map_or(Decision::NotApplicable, |policy| policy.evaluate(request));
        let identity_decision = user.map_or(Decision::Allow, |user| {
            self.group_policies(user).map(|policy| policy.evaluate(request)).max().unwrap_or_default()
        });
        match (bucket_decision, identity_decision) {
            (Decision::Deny, _) | (_, Decision::Deny) => Access::ExplicitDeny,
            (Decision::Allow, _) | (_, Decision::Allow) if is_same_tenant => Access::Allowed,
            _ if bucket.is_some_and(|bucket| self.is_restricted(bucket)) => Access::ImplicitDeny,
            // Across tenants, both the bucket's policy and the requester's own tenant must allow the request.
            (Decision::Allow | Decision::AllowTenant, Decision::Allow) => Access::Allowed,
            _ => Access::ImplicitDeny,
        }
    }
}
