//! The input and the output of a policy's evaluation: an access request, and the decision on it.

use std::borrow::Cow;
use std::cell::Cell;

use super::action::Action;
use super::condition_key::{ConditionKey, ConditionValues, PrincipalKey};
use crate::catalog::identity::{TenantId, User};

/// What AWS gives as the account and the user id of an unsigned request.
pub(super) const ANONYMOUS: &str = "anonymous";

/// Who has signed a request.
#[derive(Clone, Copy)]
pub struct Requester<'a> {
    pub tenant: TenantId,
    /// `None` for a key of the tenant itself.
    pub user: Option<&'a User>,
}

/// What a policy is evaluated against: a requester, an action, a resource, and the request's condition keys.
pub struct AccessRequest<'a> {
    /// `None` if the request is anonymous.
    pub requester: Option<Requester<'a>>,
    pub action: Action,
    /// `bucket` or `bucket/key`.
    pub resource: &'a str,
    /// Looks up the request's values for a condition key. It is not called for the keys that describe the
    /// requester.
    pub context: &'a dyn Fn(&ConditionKey) -> ConditionValues<'a>,
    pub budget: StepBudget,
}

impl<'a> AccessRequest<'a> {
    pub(super) fn values_of(&self, key: &ConditionKey) -> ConditionValues<'a> {
        match key {
            ConditionKey::Principal(key) => ConditionValues::from_iter(principal_value(self.requester, *key)),
            ConditionKey::Unsupported(_) => ConditionValues::new(),
            _ => (self.context)(key),
        }
    }
}

fn principal_value(requester: Option<Requester<'_>>, key: PrincipalKey) -> Option<Cow<'_, str>> {
    let Some(Requester { tenant, user }) = requester else {
        return match key {
            PrincipalKey::Account | PrincipalKey::UserId => Some(ANONYMOUS.into()),
            PrincipalKey::Type => Some("Anonymous".into()),
            PrincipalKey::Arn | PrincipalKey::IsService | PrincipalKey::Username => None,
        };
    };
    Some(match (key, user.map(|user| &user.name[..])) {
        (PrincipalKey::Account, _) | (PrincipalKey::UserId, None) => tenant.to_string().into(),
        (PrincipalKey::UserId, Some(name)) => format!("{tenant}:{name}").into(),
        (PrincipalKey::Arn, None) => format!("arn:aws:iam::{tenant}:root").into(),
        (PrincipalKey::Arn, Some(name)) => format!("arn:aws:iam::{tenant}:user/{name}").into(),
        (PrincipalKey::Type, None) => "Account".into(),
        (PrincipalKey::Type, Some(_)) => "User".into(),
        (PrincipalKey::IsService, _) => "false".into(),
        (PrincipalKey::Username, name) => name?.into(),
    })
}

/// Limits the work of evaluating one request. Matching a long pattern against a long text can take as many
/// steps as the product of their lengths, and a client may control both.
pub struct StepBudget(Cell<u32>);

impl Default for StepBudget {
    fn default() -> Self {
        Self(Cell::new(500_000))
    }
}

impl StepBudget {
    /// Takes `steps` from the budget, and returns whether any is left.
    pub(super) fn spend(&self, steps: usize) -> bool {
        self.0.update(|left| left.saturating_sub(steps.try_into().unwrap_or(u32::MAX)));
        !self.is_exhausted()
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.0.get() == 0
    }
}

/// What one statement or one policy says about a request. The variants are in rising order of strength, and a
/// policy's decision is the strongest among its statements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Decision {
    #[default]
    NotApplicable,
    /// The statement allows the requester's tenant as a whole. A user of that tenant also needs an allow from
    /// one of its groups.
    AllowTenant,
    Allow,
    Deny,
}
