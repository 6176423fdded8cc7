//! Matches strings against patterns with the wildcards `*` and `?`, and with policy variables such as
//! `${aws:username}`.

use std::borrow::Cow;

use super::condition_key::ConditionKey;
use super::request::{AccessRequest, StepBudget};

// A compiled pattern marks its variables and wildcards with these bytes, which never occur in UTF-8.
const VARIABLE: u8 = 0xfd;
const ANY_CHARACTER: u8 = 0xfe;
const ANY_TEXT: u8 = 0xff;

/// A compiled pattern. It is kept small, since every core holds every policy.
pub(super) struct Pattern {
    bytes: Box<[u8]>,
    /// One for each [`VARIABLE`] among the bytes.
    variables: Box<[Variable]>,
    /// If true, `bytes` is in lower case.
    ignores_case: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Syntax {
    Wildcards,
    Exact,
    IgnoreCase,
}

impl Pattern {
    pub fn with_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, Syntax::Wildcards)
    }

    pub fn without_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, Syntax::Exact)
    }

    /// Compiles a pattern without wildcards that ignores case. The caller must put the text to match in lower
    /// case.
    pub fn ignoring_case(text: &str) -> Result<Self, String> {
        Self::compile(text, Syntax::IgnoreCase)
    }

    fn compile(mut rest: &str, syntax: Syntax) -> Result<Self, String> {
        let (mut bytes, mut variables, ignores_case) = (Vec::new(), Vec::new(), syntax == Syntax::IgnoreCase);
        loop {
            let (plain, after) =
                rest.split_once("${").map_or((rest, None), |(plain, after)| (plain, Some(after)));
            bytes.extend(fold_case(plain, ignores_case).bytes().map(|byte| match (byte, syntax) {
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

    /// The bytes before the first wildcard or variable, and whether they are the whole pattern.
    pub fn literal_prefix(&self) -> (&[u8], bool) {
        let end = self.bytes.iter().position(|byte| matches!(*byte, VARIABLE | ANY_CHARACTER | ANY_TEXT));
        (&self.bytes[..end.unwrap_or(self.bytes.len())], end.is_none())
    }

    /// Returns whether the pattern can match the bucket itself, and whether it can match an object in the
    /// bucket.
    pub fn scope_in(&self, bucket: &str) -> (bool, bool) {
        let (mut pattern, mut name) = (&self.bytes[..], bucket.as_bytes());
        loop {
            (pattern, name) = match (pattern, name) {
                ([ANY_TEXT | VARIABLE, ..], _) => return (true, true),
                ([], []) => return (true, false),
                ([b'/' | ANY_CHARACTER, ..], []) => return (false, true),
                ([expected, pattern @ ..], [actual, name @ ..])
                    if expected == actual || *expected == ANY_CHARACTER =>
                {
                    (pattern, name)
                }
                _ => return (false, false),
            };
        }
    }

    /// Whether `text` matches, with the variables taken from `request`. A `*` in a variable's value is no
    /// wildcard. If a variable has no value, the pattern matches nothing.
    pub fn matches(&self, text: &str, request: &AccessRequest<'_>) -> bool {
        if self.variables.is_empty() {
            return match_wildcards(&self.bytes, text, &request.budget);
        }
        let mut pieces = self.bytes.split(|&byte| byte == VARIABLE);
        let mut resolved = pieces.next().unwrap_or_default().to_vec();
        for (variable, piece) in self.variables.iter().zip(pieces) {
            let Some(value) = variable.value(request).filter(|value| request.budget.spend(value.len()))
            else {
                return false;
            };
            resolved.extend_from_slice(fold_case(&value, self.ignores_case).as_bytes());
            resolved.extend_from_slice(piece);
        }
        match_wildcards(&resolved, text, &request.budget)
    }

    /// Matches a short text, such as an action's name, while a policy is compiled. A variable matches
    /// nothing.
    pub fn matches_without_request(&self, text: &str) -> bool {
        match_wildcards(&self.bytes, text, &StepBudget::default())
    }
}

fn fold_case(text: &str, is_lower: bool) -> Cow<'_, str> {
    if is_lower { text.to_lowercase().into() } else { text.into() }
}

/// Whether `text` matches a pattern whose variables are resolved. Returns false if the budget runs out.
fn match_wildcards(mut pattern: &[u8], text: &str, budget: &StepBudget) -> bool {
    fn skip_char(text: &[u8]) -> Option<&[u8]> {
        text.get((text.first()?.leading_ones() as usize).max(1)..)
    }
    // After a mismatch, only the latest `*` ever needs to take one more character. `retry` holds the pattern
    // after that `*`, and the text at which it was last tried.
    let (mut text, mut retry) = (text.as_bytes(), None);
    while budget.spend(1) {
        let rest = match pattern {
            [] if text.is_empty() => return true,
            [ANY_TEXT] => return true,
            [] => None,
            [ANY_TEXT, after @ ..] => Some(retry.insert((after, text)).1),
            [ANY_CHARACTER, ..] => skip_char(text),
            [literal, ..] => text.strip_prefix(&[*literal]),
        };
        (pattern, text) = match (rest, retry.and_then(|(after, from)| Some((after, skip_char(from)?)))) {
            (Some(rest), _) => (&pattern[1..], rest),
            (None, Some(later)) => *retry.insert(later),
            (None, None) => return false,
        };
    }
    false
}

/// A policy variable: `${key}`, or `${key, 'default'}`.
struct Variable {
    key: ConditionKey,
    default: Option<Box<str>>,
}

impl Variable {
    /// Parses a variable from `text`, which begins after the `${`. Also returns the text after the closing
    /// `}`.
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
        if key.is_multivalued() {
            return Err(format!("{name} has many values, so it can't be a variable"));
        }
        Ok((Self { key, default }, rest))
    }

    fn value<'a, 'request: 'a>(&'a self, request: &AccessRequest<'request>) -> Option<Cow<'a, str>> {
        let value: Option<Cow<'a, str>> = request.values_of(&self.key).pop();
        value.or_else(|| self.default.as_deref().map(Cow::from))
    }
}
