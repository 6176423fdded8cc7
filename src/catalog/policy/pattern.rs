//! Text with `*`, `?` and `${aws:username}` in it.

use std::cell::Cell;

use super::Question;

/// Bounds the work of one question: a long pattern against a long text takes their product.
pub struct Fuel(Cell<u32>);

impl Default for Fuel {
    fn default() -> Self {
        Self(Cell::new(500_000))
    }
}

impl Fuel {
    /// Returns whether there was enough.
    pub(super) fn burn(&self, steps: usize) -> bool {
        self.0.update(|left| left.saturating_sub(steps.try_into().unwrap_or(u32::MAX)));
        !self.is_spent()
    }

    pub(super) fn is_spent(&self) -> bool {
        self.0.get() == 0
    }
}

enum Token {
    Literal(String),
    Username,
    AnyCharacter,
    AnyText,
}

pub(super) struct Pattern(Box<[Token]>);

impl Pattern {
    pub fn with_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, true)
    }

    pub fn without_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, false)
    }

    fn compile(text: &str, has_wildcards: bool) -> Result<Self, String> {
        let (mut tokens, mut rest) = (Vec::new(), text);
        while let Some(first) = rest.chars().next() {
            let variable = rest.strip_prefix("${").map(|rest| {
                rest.split_once('}').ok_or_else(|| format!("a variable in {text:?} is not closed"))
            });
            let token;
            (token, rest) = match (variable.transpose()?, first) {
                (Some((name @ ("*" | "?" | "$"), rest)), _) => (Token::Literal(name.into()), rest),
                (Some((name, rest)), _) if name.eq_ignore_ascii_case("aws:username") => {
                    (Token::Username, rest)
                }
                (Some((name, _)), _) => {
                    return Err(format!(
                        "${{{name}}} is not supported; the only variable is ${{aws:username}}"
                    ));
                }
                (None, '*') if has_wildcards => (Token::AnyText, &rest[1..]),
                (None, '?') if has_wildcards => (Token::AnyCharacter, &rest[1..]),
                (None, _) => (Token::Literal(first.into()), &rest[first.len_utf8()..]),
            };
            match (tokens.last_mut(), token) {
                (Some(Token::Literal(before)), Token::Literal(more)) => before.push_str(&more),
                (Some(Token::AnyText), Token::AnyText) => {}
                (_, token) => tokens.push(token),
            }
        }
        Ok(Self(tokens.into()))
    }

    pub fn matches(&self, text: &str, question: &Question<'_>) -> bool {
        self.matches_with(text, question.username(), &question.fuel)
    }

    /// For a short text that no user is concerned with.
    pub fn matches_plainly(&self, text: &str) -> bool {
        self.matches_with(text, None, &Fuel::default())
    }

    /// Without a username, a pattern that has the variable matches nothing.
    pub fn matches_with(&self, mut text: &str, username: Option<&str>, fuel: &Fuel) -> bool {
        fn past_one(text: &str) -> Option<&str> {
            text.chars().next().map(|first| &text[first.len_utf8()..])
        }
        // Only the latest `*` ever needs to take in more: the tokens after it, and the text that they began at.
        let (mut tokens, mut retry) = (&self.0[..], None);
        while fuel.burn(1) {
            let rest = match tokens {
                [] if text.is_empty() => return true,
                [Token::AnyText] => return true,
                [] => None,
                [Token::AnyText, after @ ..] => Some(retry.insert((after, text)).1),
                [Token::AnyCharacter, ..] => past_one(text),
                [Token::Username, ..] => username.and_then(|name| text.strip_prefix(name)),
                [Token::Literal(literal), ..] => {
                    fuel.burn(literal.len() / 64);
                    text.strip_prefix(literal)
                }
            };
            (tokens, text) = match (rest, retry.and_then(|(after, from)| Some((after, past_one(from)?)))) {
                (Some(rest), _) => (&tokens[1..], rest),
                (None, Some(later)) => *retry.insert(later),
                (None, None) => return false,
            };
        }
        false
    }
}
