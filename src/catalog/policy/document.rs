//! A whole policy document.

use super::action::Action;
use super::attachment::AttachedTo;
use super::json::Json;
use super::public_access;
use super::request::{AccessRequest, Decision, Requester};
use super::statement::Statement;

/// A compiled bucket policy or group policy.
pub struct AccessPolicy {
    statements: Vec<Statement>,
    is_public: bool,
}

impl AccessPolicy {
    /// Compiles a policy from its JSON. The error says what is wrong, and in which statement.
    pub fn compile(text: &str, attached_to: AttachedTo<'_>) -> Result<Self, String> {
        if text.len() > attached_to.max_policy_bytes() {
            return Err(format!(
                "it has {} bytes, and the limit is {}",
                text.len(),
                attached_to.max_policy_bytes()
            ));
        }
        let document = Json::parse(text)?;
        let [version, _, statements] = document.fields("the policy", ["Version", "Id", "Statement"])?;
        if let Some(version) =
            version.filter(|version| !matches!(version.text(), Some("2012-10-17" | "2008-10-17")))
        {
            return Err(format!("Version is {:?} instead of 2012-10-17", version.text().unwrap_or_default()));
        }
        let statements = statements.map(Json::items).filter(|statements| !statements.is_empty());
        let compile = |(number, statement)| {
            Statement::compile(statement, attached_to)
                .map_err(|cause| format!("in statement {number}, {cause}"))
        };
        let statements = (1..).zip(statements.ok_or("it has no Statement")?).map(compile);
        let statements = statements.collect::<Result<Vec<_>, _>>()?;
        Ok(Self { is_public: statements.iter().any(public_access::is_public), statements })
    }

    /// Whether the policy is public, as S3's Block Public Access defines it.
    pub fn is_public(&self) -> bool {
        self.is_public
    }

    /// Whether some statement allows `action` to `requester`, leaving resources, conditions and denies aside.
    pub fn might_allow(&self, requester: Option<Requester<'_>>, action: Action) -> bool {
        self.statements.iter().any(|statement| {
            !statement.is_deny && statement.decision_for(requester, action) != Decision::NotApplicable
        })
    }

    /// The strongest decision of any statement. A request that exhausts its step budget is denied.
    pub fn evaluate(&self, request: &AccessRequest<'_>) -> Decision {
        let decision =
            self.statements.iter().map(|statement| statement.evaluate(request)).max().unwrap_or_default();
        if request.budget.is_exhausted() { Decision::Deny } else { decision }
    }
}
