//! One statement of a policy.

use super::action::Action;
use super::action_set::ActionSet;
use super::arn;
use super::attachment::AttachedTo;
use super::condition::Condition;
use super::json::Json;
use super::pattern::Pattern;
use super::principal::Principal;
use super::request::{AccessRequest, Decision, Requester};

pub(super) struct Statement {
    pub is_deny: bool,
    /// `None` in a group's policy, which applies to the group's members.
    pub principals: Option<Negatable<Vec<Principal>>>,
    actions: ActionSet,
    resources: Negatable<Vec<Pattern>>,
    pub conditions: Vec<Condition>,
}

/// A statement's element, such as `Resource`, or if `negated` its opposite, such as `NotResource`.
pub(super) struct Negatable<T> {
    pub items: T,
    negated: bool,
}

fn element_or_negation<'a>(
    name: &str,
    plain: Option<&'a Json>,
    not: Option<&'a Json>,
) -> Result<Negatable<&'a Json>, String> {
    match (plain, not) {
        (Some(items), None) | (None, Some(items)) => Ok(Negatable { items, negated: not.is_some() }),
        _ => Err(format!("there must be either {name} or Not{name}")),
    }
}

impl Statement {
    pub fn compile(statement: &Json, attached_to: AttachedTo<'_>) -> Result<Self, String> {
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
        let is_deny = match effect.and_then(Json::text) {
            Some("Allow") => false,
            Some("Deny") => true,
            _ => return Err("Effect must be Allow or Deny".into()),
        };
        let principals = match attached_to {
            AttachedTo::Group if principal.or(not_principal).is_none() => None,
            AttachedTo::Group => {
                return Err("a group's policy can't have a Principal: it is for the members".into());
            }
            AttachedTo::Bucket(_) if not_principal.is_some() && !is_deny => {
                return Err("NotPrincipal needs Deny: with Allow it would let in nearly everyone".into());
            }
            AttachedTo::Bucket(_) => {
                let Negatable { items, negated } =
                    element_or_negation("Principal", principal, not_principal)?;
                Some(Negatable { items: Principal::compile_all(items)?, negated })
            }
        };
        let (actions, resources) = (
            element_or_negation("Action", action, not_action)?,
            element_or_negation("Resource", plain_resource, not_resource)?,
        );
        let patterns = resources
            .items
            .texts("Resource")?
            .into_iter()
            .map(|text| arn::compile_resource(text, attached_to));
        let patterns = patterns.filter_map(Result::transpose);
        let statement = Self {
            is_deny,
            principals,
            actions: ActionSet::compile(&actions.items.texts("Action")?, actions.negated, attached_to)?,
            resources: Negatable { items: patterns.collect::<Result<_, _>>()?, negated: resources.negated },
            conditions: condition
                .map_or(Ok(Vec::new()), |element| Condition::compile_all(element, attached_to))?,
        };
        if matches!(attached_to, AttachedTo::Bucket(bucket) if is_deny && statement.omits_objects_of(bucket))
        {
            return Err(
                "the Deny is of actions on objects, but names none: a resource must end with /* or a key"
                    .into(),
            );
        }
        Ok(statement)
    }

    /// Whether the statement has only actions on objects, but no resource that can match an object in
    /// `bucket`. Such a Deny would never apply.
    fn omits_objects_of(&self, bucket: &str) -> bool {
        let Negatable { items, negated } = &self.resources;
        self.actions.has_only_object_actions
            && !negated
            && !items.iter().any(|pattern| pattern.scope_in(bucket).1)
    }

    /// The decision that the statement would give if it were an Allow, leaving its resources and conditions
    /// aside.
    pub fn decision_for(&self, requester: Option<Requester<'_>>, action: Action) -> Decision {
        if !self.actions.contains(action) {
            return Decision::NotApplicable;
        }
        self.principals.as_ref().map_or(Decision::Allow, |principals| {
            let named = principals.items.iter().map(|principal| principal.decision_for(requester)).max();
            match (named.unwrap_or_default(), principals.negated) {
                (decision, false) => decision,
                // Naming a tenant in NotPrincipal exempts only the tenant's own keys, and not its users.
                (Decision::Allow, true) => Decision::NotApplicable,
                (_, true) => Decision::Allow,
            }
        })
    }

    pub fn evaluate(&self, request: &AccessRequest<'_>) -> Decision {
        let decision = self.decision_for(request.requester, request.action);
        let matches_resource = || {
            let is_named =
                self.resources.items.iter().any(|pattern| pattern.matches(request.resource, request));
            is_named != self.resources.negated
        };
        let applies = decision != Decision::NotApplicable
            && matches_resource()
            && self.conditions.iter().all(|condition| condition.evaluate(request));
        match (applies, self.is_deny) {
            (false, _) => Decision::NotApplicable,
            (true, false) => decision,
            (true, true) => Decision::Deny,
        }
    }
}
