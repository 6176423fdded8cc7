//! Text with `*`, `?` and variables in it.

use std::borrow::Cow;

use super::condition_key::ConditionKey;
use super::request::{AccessRequest, StepBudget};

// UTF-8 has none of these bytes.
const VARIABLE: u8 = 0xfd;
const ANY_CHARACTER: u8 = 0xfe;
const ANY_TEXT: u8 = 0xff;

/// Small, since every core holds every policy.
pub(super) struct Pattern {
    bytes: Box<[u8]>,
    /// One for each [`VARIABLE`] among the bytes.
    variables: Box<[Variable]>,
    /// If so, the bytes are in lower case.
    ignores_case: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Syntax {
    Wildcards,
    Exact,
    AnyCase,
}

impl Pattern {
    pub fn with_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, Syntax::Wildcards)
    }

    pub fn without_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, Syntax::Exact)
    }

    /// It has no wildcards, and must be matched against text in lower case.
    pub fn in_any_case(text: &str) -> Result<Self, String> {
        Self::compile(text, Syntax::AnyCase)
    }

    fn compile(mut rest: &str, syntax: Syntax) -> Result<Self, String> {
        let (mut bytes, mut variables, ignores_case) = (Vec::new(), Vec::new(), syntax == Syntax::AnyCase);
        loop {
            let (plain, after) =
                rest.split_once("${").map_or((rest, None), |(plain, after)| (plain, Some(after)));
            bytes.extend(in_case(plain, ignores_case).bytes().map(|byte| match (byte, syntax) {
                (b'*', Syntax::Wildcards) => ANY_TEXT,
                (b'?', Syntax::Wildcards) => ANY_CHARACTER,
                _ => byte,
            }));
            let Some(after) = after else {
                return Ok(Self { bytes: bytes.into(), variables: variables.into(), ignores_case });
            };
            if let [escaped @ (b'*' | b'?' | b'$'), b'}', ..] = after.as_bytes() {
                bytes.push(*escaped);
                rest = &after[2..];
            } else {
                let variable;
                (variable, rest) = Variable::parse(after)?;
                bytes.push(VARIABLE);
                variables.push(variable);
            }
        }
    }

    /// What comes before its first wildcard or variable, and whether that is all of it.
    pub fn fixed_start(&self) -> (&[u8], bool) {
        let end = self.bytes.iter().position(|byte| matches!(*byte, VARIABLE | ANY_CHARACTER | ANY_TEXT));
        (&self.bytes[..end.unwrap_or(self.bytes.len())], end.is_none())
    }

    /// Whether it can match the bucket's own name, and whether that of an object in it.
    pub fn reach_in(&self, bucket: &str) -> (bool, bool) {
        let (mut pattern, mut name) = (&self.bytes[..], bucket.as_bytes());
        loop {
            (pattern, name) = match (pattern, name) {
                ([ANY_TEXT | VARIABLE, ..], _) => return (true, true),
                ([], []) => return (true, false),
                ([b'/' | ANY_CHARACTER, ..], []) => return (false, true),
                ([ours, pattern @ ..], [theirs, name @ ..]) if ours == theirs || *ours == ANY_CHARACTER => {
                    (pattern, name)
                }
                _ => return (false, false),
            };
        }
    }

    /// A variable's value is plain text, even if it holds a `*`. If a variable has no value, nothing matches.
    pub fn matches(&self, text: &str, question: &AccessRequest<'_>) -> bool {
        if self.variables.is_empty() {
            return matches(&self.bytes, text, &question.budget);
        }
        let mut pieces = self.bytes.split(|&byte| byte == VARIABLE);
        let mut resolved = pieces.next().unwrap_or_default().to_vec();
        for (variable, piece) in self.variables.iter().zip(pieces) {
            let Some(value) = variable.value(question).filter(|value| question.budget.burn(value.len()))
            else {
                return false;
            };
            resolved.extend_from_slice(in_case(&value, self.ignores_case).as_bytes());
            resolved.extend_from_slice(piece);
        }
        matches(&resolved, text, &question.budget)
    }

    /// For a short text that no request is concerned with. A variable matches nothing.
    pub fn matches_plainly(&self, text: &str) -> bool {
        matches(&self.bytes, text, &StepBudget::default())
    }
}

fn in_case(text: &str, is_lower: bool) -> Cow<'_, str> {
    if is_lower { text.to_lowercase().into() } else { text.into() }
}

fn matches(mut pattern: &[u8], text: &str, fuel: &StepBudget) -> bool {
    fn past_one(text: &[u8]) -> Option<&[u8]> {
        text.get((text.first()?.leading_ones() as usize).max(1)..)
    }
    // Only the latest `*` ever needs to take in more: the pattern after it, and the text that that began at.
    let (mut text, mut retry) = (text.as_bytes(), None);
    while fuel.burn(1) {
        let rest = match pattern {
            [] if text.is_empty() => return true,
            [ANY_TEXT] => return true,
            [] => None,
            [ANY_TEXT, after @ ..] => Some(retry.insert((after, text)).1),
            [ANY_CHARACTER, ..] => past_one(text),
            [literal, ..] => text.strip_prefix(&[*literal]),
        };
        (pattern, text) = match (rest, retry.and_then(|(after, from)| Some((after, past_one(from)?)))) {
            (Some(rest), _) => (&pattern[1..], rest),
            (None, Some(later)) => *retry.insert(later),
            (None, None) => return false,
        };
    }
    false
}

struct Variable {
    key: ConditionKey,
    default: Option<Box<str>>,
}

impl Variable {
    /// `text` begins after the `${`. It gives the variable, and the text after its `}`.
    fn parse(text: &str) -> Result<(Self, &str), String> {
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

    fn value<'a, 'request: 'a>(&'a self, question: &AccessRequest<'request>) -> Option<Cow<'a, str>> {
        let value: Option<Cow<'a, str>> = question.values_of(&self.key).pop();
        value.or_else(|| self.default.as_deref().map(Cow::from))
    }
}
