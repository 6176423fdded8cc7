//! Whom a bucket's policy names.

use super::Verdict;
use super::json::Json;
use crate::catalog::{TenantId, User};

#[derive(Clone, Copy)]
pub struct Requester<'a> {
    pub tenant: TenantId,
    /// `None` for a key of the tenant itself.
    pub user: Option<&'a User>,
}

pub(super) enum Principal {
    Anyone,
    Tenant(TenantId),
    User(TenantId, String),
    Group(TenantId, String),
}

impl Principal {
    pub fn compile_all(element: &Json) -> Result<Vec<Self>, String> {
        if element.text() == Some("*") {
            return Ok(vec![Self::Anyone]);
        }
        let [aws, canonical] = element.fields("a Principal other than \"*\"", ["AWS", "CanonicalUser"])?;
        let mut principals = Vec::new();
        for names in aws.into_iter().chain(canonical) {
            for text in names.texts("a Principal")? {
                principals.push(Self::parse(text).ok_or_else(|| {
                    format!("the principal {text:?} is not *, a tenant's id, or arn:aws:iam::ID: with root, user/NAME or group/NAME")
                })?);
            }
        }
        if principals.is_empty() { Err("the Principal is empty".into()) } else { Ok(principals) }
    }

    fn parse(text: &str) -> Option<Self> {
        if text == "*" {
            return Some(Self::Anyone);
        }
        let Some(rest) = text.strip_prefix("arn:aws:iam::") else {
            return TenantId::parse(text).map(Self::Tenant);
        };
        let (tenant, member) = rest.split_once(':')?;
        let tenant = TenantId::parse(tenant)?;
        match member.split_once('/').filter(|(_, name)| crate::catalog::is_name(name)) {
            Some(("user", name)) => Some(Self::User(tenant, name.into())),
            Some(("group", name)) => Some(Self::Group(tenant, name.into())),
            _ => (member == "root").then_some(Self::Tenant(tenant)),
        }
    }

    /// What an Allow for this principal would mean for the requester.
    pub fn reach(&self, requester: Option<Requester<'_>>) -> Verdict {
        let is_named = match (self, requester) {
            (Self::Anyone, _) => true,
            (Self::Tenant(id), Some(Requester { tenant, user })) if *id == tenant => {
                return if user.is_some() { Verdict::AllowTenant } else { Verdict::Allow };
            }
            (Self::User(id, name), Some(Requester { tenant, user: Some(user) })) => {
                *id == tenant && user.name == *name
            }
            (Self::Group(id, name), Some(Requester { tenant, user: Some(user) })) => {
                *id == tenant && user.groups.contains(name)
            }
            _ => false,
        };
        if is_named { Verdict::Allow } else { Verdict::Silent }
    }
}
