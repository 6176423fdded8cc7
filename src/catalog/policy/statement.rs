//! One statement of a policy.

use super::action::Action;
use super::action_set::Actions;
use super::arn;
use super::attachment::AttachedTo;
use super::condition::Condition;
use super::json::Json;
use super::pattern::Pattern;
use super::principal::Principal;
use super::request::{AccessRequest, Decision, Requester};

pub(super) struct Statement {
    pub denies: bool,
    /// `None` in a group's policy, which is for its members.
    pub principals: Option<Either<Vec<Principal>>>,
    actions: Actions,
    resources: Either<Vec<Pattern>>,
    pub conditions: Vec<Condition>,
}

/// An element or, if `negated`, its `Not` form.
pub(super) struct Either<T> {
    pub items: T,
    negated: bool,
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
    pub fn compile(statement: &Json, holder: AttachedTo<'_>) -> Result<Self, String> {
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
    pub fn reach(&self, requester: Option<Requester<'_>>, action: Action) -> Decision {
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

    pub fn evaluate(&self, question: &AccessRequest<'_>) -> Decision {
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
