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
    IgnoreCase,
}

impl Pattern {
    pub fn with_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, Syntax::Wildcards)
    }

    pub fn without_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, Syntax::Exact)
    }

    /// It has no wildcards, and must be matched against text in lower case.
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

    /// What comes before its first wildcard or variable, and whether that is all of it.
    pub fn literal_prefix(&self) -> (&[u8], bool) {
        let end = self.bytes.iter().position(|byte| matches!(*byte, VARIABLE | ANY_CHARACTER | ANY_TEXT));
        (&self.bytes[..end.unwrap_or(self.bytes.len())], end.is_none())
    }

    /// Whether it can match the bucket's own name, and whether that of an object in it.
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

    /// A variable's value is plain text, even if it holds a `*`. If a variable has no value, nothing matches.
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

    /// For a short text that no request is concerned with. A variable matches nothing.
    pub fn matches_without_request(&self, text: &str) -> bool {
        match_wildcards(&self.bytes, text, &StepBudget::default())
    }
}

fn fold_case(text: &str, is_lower: bool) -> Cow<'_, str> {
    if is_lower { text.to_lowercase().into() } else { text.into() }
}

fn match_wildcards(mut pattern: &[u8], text: &str, budget: &StepBudget) -> bool {
    fn skip_char(text: &[u8]) -> Option<&[u8]> {
        text.get((text.first()?.leading_ones() as usize).max(1)..)
    }
    // Only the latest `*` ever needs to take in more: the pattern after it, and the text that that began at.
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
