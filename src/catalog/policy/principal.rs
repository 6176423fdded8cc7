//! The `Principal` element of a bucket policy, which says whom a statement applies to.

use super::json::Json;
use super::request::{Decision, Requester};
use crate::catalog::identity::{TenantId, is_valid_name};

pub(super) enum Principal {
    Anyone,
    /// A principal that exists only at AWS, such as a service, a role or an AWS account. It matches no
    /// requester.
    Foreign,
    Tenant(TenantId),
    User(TenantId, String),
    Group(TenantId, String),
}

impl Principal {
    pub fn compile_all(element: &Json) -> Result<Vec<Self>, String> {
        if element.text() == Some("*") {
            return Ok(vec![Self::Anyone]);
        }
        let [aws, canonical, services] =
            element.fields("a Principal other than \"*\"", ["AWS", "CanonicalUser", "Service"])?;
        let mut principals = Vec::new();
        for names in aws.into_iter().chain(canonical) {
            for text in names.texts("a Principal")? {
                principals.push(Self::parse(text).or_else(|| is_foreign(text).then_some(Self::Foreign)).ok_or_else(|| {
                    format!("the principal {text:?} is not *, a tenant's id, or arn:aws:iam::ID: with root, user/NAME or group/NAME")
                })?);
            }
        }
        for text in services.map_or(Ok(Vec::new()), |names| names.texts("a Service"))? {
            if !text.ends_with(".amazonaws.com") {
                return Err(format!("the Service {text:?} is not like logging.s3.amazonaws.com"));
            }
            principals.push(Self::Foreign);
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
        match member.split_once('/').filter(|(_, name)| is_valid_name(name)) {
            Some(("user", name)) => Some(Self::User(tenant, name.into())),
            Some(("group", name)) => Some(Self::Group(tenant, name.into())),
            _ => (member == "root").then_some(Self::Tenant(tenant)),
        }
    }

    /// The decision that an Allow for this principal would give to `requester`.
    pub fn decision_for(&self, requester: Option<Requester<'_>>) -> Decision {
        let is_named = match (self, requester) {
            (Self::Anyone, _) => true,
            (Self::Tenant(id), Some(Requester { tenant, user })) if *id == tenant => {
                return if user.is_some() { Decision::AllowTenant } else { Decision::Allow };
            }
            (Self::User(id, name), Some(Requester { tenant, user: Some(user) })) => {
                *id == tenant && user.name == *name
            }
            (Self::Group(id, name), Some(Requester { tenant, user: Some(user) })) => {
                *id == tenant && user.groups.contains(name)
            }
            _ => false,
        };
        if is_named { Decision::Allow } else { Decision::NotApplicable }
    }
}

/// Whether `text` is a well-formed principal that only AWS can have. See [`Principal::Foreign`].
fn is_foreign(text: &str) -> bool {
    let is_aws_account = |id: &str| {
        id.len() == 12 && id.bytes().all(|byte| byte.is_ascii_digit()) && TenantId::parse(id).is_none()
    };
    let Some(rest) = text.strip_prefix("arn:aws:iam::").or_else(|| text.strip_prefix("arn:aws:sts::")) else {
        let is_canonical_user = text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        return is_aws_account(text) || is_canonical_user;
    };
    let (account, member) = rest.split_once(':').unwrap_or_default();
    let is_foreign_account = is_aws_account(account) || account == "cloudfront";
    match member.split_once('/').filter(|(_, name)| !name.is_empty() && !name.contains(['*', '?'])) {
        Some(("role" | "assumed-role", _)) => is_foreign_account || TenantId::parse(account).is_some(),
        Some(("user" | "federated-user", _)) => is_foreign_account,
        _ => is_foreign_account && member == "root",
    }
}
