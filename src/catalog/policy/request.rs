//! The input and the output of a policy's evaluation: an access request, and the decision on it.

use std::borrow::Cow;
use std::cell::Cell;

use super::action::Action;
use super::condition_key::{ConditionKey, ConditionValues, PrincipalKey};
use crate::catalog::identity::{TenantId, User};

/// What AWS gives as the account and the id of a requester without a signature.
pub(super) const ANONYMOUS: &str = "anonymous";

#[derive(Clone, Copy)]
pub struct Requester<'a> {
    pub tenant: TenantId,
    /// `None` for a key of the tenant itself.
    pub user: Option<&'a User>,
}

/// Who wants to do what, to what.
pub struct AccessRequest<'a> {
    /// `None` if the request is anonymous.
    pub requester: Option<Requester<'a>>,
    pub action: Action,
    /// `bucket` or `bucket/key`.
    pub resource: &'a str,
    /// Of every key but those that follow from the requester.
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

/// Bounds the work of one question: a long pattern against a long text takes their product.
pub struct StepBudget(Cell<u32>);

impl Default for StepBudget {
    fn default() -> Self {
        Self(Cell::new(500_000))
    }
}

impl StepBudget {
    /// Returns whether there was enough.
    pub(super) fn spend(&self, steps: usize) -> bool {
        self.0.update(|left| left.saturating_sub(steps.try_into().unwrap_or(u32::MAX)));
        !self.is_exhausted()
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.0.get() == 0
    }
}

/// The greatest of the statements' verdicts is the policy's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Decision {
    #[default]
    NotApplicable,
    /// It allows the requester's tenant, which decides for its users.
    AllowTenant,
    Allow,
    Deny,
}
