//! Bucket and group policies, compiled once from their JSON.
//!
//! A policy that exists can be evaluated in full: whatever we don't understand refuses the whole of it.

mod action;
mod arn;
mod condition;
mod json;
mod key;
mod pattern;
mod principal;
mod public;
#[cfg(test)]
mod tests;
mod variable;

pub use action::Action;
pub use key::{ConditionKey, ConditionValues};
pub use pattern::StepBudget;
pub use principal::Requester;

use action::Actions;
use condition::Condition;
use json::Json;
use pattern::Pattern;
use principal::Principal;

#[derive(Clone, Copy)]
pub enum AttachedTo<'a> {
    Bucket(&'a str),
    Group,
}

impl AttachedTo<'_> {
    pub fn max_policy_bytes(self) -> usize {
        match self {
            Self::Bucket(_) => 20_480,
            Self::Group => 5_120,
        }
    }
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
    fn values_of(&self, key: &ConditionKey) -> ConditionValues<'a> {
        match key {
            ConditionKey::Principal(identity) => {
                ConditionValues::from_iter(principal::identity(self.requester, *identity))
            }
            ConditionKey::Unsupported(_) => ConditionValues::new(),
            _ => (self.context)(key),
        }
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

pub struct AccessPolicy {
    statements: Vec<Statement>,
    is_public: bool,
}

/// An element or, if `negated`, its `Not` form.
struct Either<T> {
    items: T,
    negated: bool,
}

struct Statement {
    denies: bool,
    /// `None` in a group's policy, which is for its members.
    principals: Option<Either<Vec<Principal>>>,
    actions: Actions,
    resources: Either<Vec<Pattern>>,
    conditions: Vec<Condition>,
}

impl AccessPolicy {
    /// The error names what is wrong.
    pub fn compile(text: &str, holder: AttachedTo<'_>) -> Result<Self, String> {
        if text.len() > holder.max_policy_bytes() {
            return Err(format!(
                "it has {} bytes, and the limit is {}",
                text.len(),
                holder.max_policy_bytes()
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
            Statement::compile(statement, holder).map_err(|cause| format!("in statement {number}, {cause}"))
        };
        let statements = (1..).zip(statements.ok_or("it has no Statement")?).map(compile);
        let statements = statements.collect::<Result<Vec<_>, _>>()?;
        Ok(Self { is_public: statements.iter().any(Statement::is_public), statements })
    }

    pub fn is_public(&self) -> bool {
        self.is_public
    }

    /// Whether there is any resource and any request for which it might allow that.
    pub fn might_allow(&self, requester: Option<Requester<'_>>, action: Action) -> bool {
        self.statements.iter().any(|statement| {
            !statement.denies && statement.reach(requester, action) != Decision::NotApplicable
        })
    }

    /// A question that runs out of fuel is denied.
    pub fn evaluate(&self, question: &AccessRequest<'_>) -> Decision {
        let verdict =
            self.statements.iter().map(|statement| statement.evaluate(question)).max().unwrap_or_default();
        if question.budget.is_spent() { Decision::Deny } else { verdict }
    }
}

fn either<'a>(
    name: &str,
    plain: Option<&'a Json>,
    not: Option<&'a Json>,
) -> Result<Either<&'a Json>, String> {
    match (plain, not) {
        (Some(items), None) | (None, Some(items)) => Ok(Either { items, negated: not.is_some() }),
        _ => Err(format!("there must be either {name} or Not{name}")),
    }
}

impl Statement {
    fn compile(statement: &Json, holder: AttachedTo<'_>) -> Result<Self, String> {
        let names = [
            "Sid",
            "Effect",
            "Principal",
            "NotPrincipal",
            "Action",
            "NotAction",
            "Resource",
            "NotResource",
            "Condition",
        ];
        let [
            _,
            effect,
            principal,
            not_principal,
            action,
            not_action,
            plain_resource,
            not_resource,
            condition,
        ] = statement.fields("a statement", names)?;
        let denies = match effect.and_then(Json::text) {
            Some("Allow") => false,
            Some("Deny") => true,
            _ => return Err("Effect must be Allow or Deny".into()),
        };
        let principals = match holder {
            AttachedTo::Group if principal.or(not_principal).is_none() => None,
            AttachedTo::Group => {
                return Err("a group's policy can't have a Principal: it is for the members".into());
            }
            AttachedTo::Bucket(_) if not_principal.is_some() && !denies => {
                return Err("NotPrincipal needs Deny: with Allow it would let in nearly everyone".into());
            }
            AttachedTo::Bucket(_) => {
                let Either { items, negated } = either("Principal", principal, not_principal)?;
                Some(Either { items: Principal::compile_all(items)?, negated })
            }
        };
        let (actions, resources) =
            (either("Action", action, not_action)?, either("Resource", plain_resource, not_resource)?);
        let patterns = resources.items.texts("Resource")?.into_iter().map(|text| arn::resource(text, holder));
        let patterns = patterns.filter_map(Result::transpose);
        let statement = Self {
            denies,
            principals,
            actions: Actions::compile(&actions.items.texts("Action")?, actions.negated, holder)?,
            resources: Either { items: patterns.collect::<Result<_, _>>()?, negated: resources.negated },
            conditions: condition
                .map_or(Ok(Vec::new()), |element| Condition::compile_all(element, holder))?,
        };
        if matches!(holder, AttachedTo::Bucket(bucket) if denies && statement.misses_the_objects_of(bucket)) {
            return Err(
                "the Deny is of actions on objects, but names none: a resource must end with /* or a key"
                    .into(),
            );
        }
        Ok(statement)
    }

    fn misses_the_objects_of(&self, bucket: &str) -> bool {
        let Either { items, negated } = &self.resources;
        self.actions.are_all_on_objects && !negated && !items.iter().any(|pattern| pattern.reach_in(bucket).1)
    }

    /// What it would mean if it allowed, and if its resources and conditions applied.
    fn reach(&self, requester: Option<Requester<'_>>, action: Action) -> Decision {
        if !self.actions.contains(action) {
            return Decision::NotApplicable;
        }
        self.principals.as_ref().map_or(Decision::Allow, |principals| {
            let named = principals.items.iter().map(|principal| principal.reach(requester)).max();
            match (named.unwrap_or_default(), principals.negated) {
                (reach, false) => reach,
                // To name a tenant in NotPrincipal does not exempt its users.
                (Decision::Allow, true) => Decision::NotApplicable,
                (_, true) => Decision::Allow,
            }
        })
    }

    fn evaluate(&self, question: &AccessRequest<'_>) -> Decision {
        let reach = self.reach(question.requester, question.action);
        let names_resource = || {
            let is_named =
                self.resources.items.iter().any(|pattern| pattern.matches(question.resource, question));
            is_named != self.resources.negated
        };
        let applies = reach != Decision::NotApplicable
            && names_resource()
            && self.conditions.iter().all(|condition| condition.holds(question));
        match (applies, self.denies) {
            (false, _) => Decision::NotApplicable,
            (true, false) => reach,
            (true, true) => Decision::Deny,
        }
    }
}
