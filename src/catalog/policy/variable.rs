//! A policy's variable: `${key}`, or `${key, 'default'}`.

use std::borrow::Cow;

use super::AccessRequest;
use super::key::ConditionKey;

pub(super) struct Variable {
    key: ConditionKey,
    default: Option<Box<str>>,
}

impl Variable {
    /// `text` begins after the `${`. It gives the variable, and the text after its `}`.
    pub fn parse(text: &str) -> Result<(Self, &str), String> {
        let unclosed =
            || format!("the variable in \"${{{text}\" is not like ${{key}} or ${{key, 'default'}}");
        let (name, rest) = text.split_at(text.find([',', '}']).ok_or_else(unclosed)?);
        let (default, rest) = match rest.strip_prefix(',') {
            None => (None, rest),
            Some(rest) => {
                let quoted = rest.trim_start().strip_prefix('\'').and_then(|rest| rest.split_once('\''));
                quoted
                    .map(|(default, rest)| (Some(default.into()), rest.trim_start()))
                    .ok_or_else(unclosed)?
            }
        };
        let rest = rest.strip_prefix('}').ok_or_else(unclosed)?;
        let key = ConditionKey::parse(name.trim())
            .ok_or_else(|| format!("the variable ${{{name}}} is no condition key"))?;
        if key.has_many_values() {
            return Err(format!("{name} has many values, so it can't be a variable"));
        }
        Ok((Self { key, default }, rest))
    }

    pub fn value<'a, 'request: 'a>(&'a self, question: &AccessRequest<'request>) -> Option<Cow<'a, str>> {
        let value: Option<Cow<'a, str>> = question.values_of(&self.key).pop();
        value.or_else(|| self.default.as_deref().map(Cow::from))
    }
}
