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

// UTF-8 has none of these bytes.
const USERNAME: u8 = 0xfd;
const ANY_CHARACTER: u8 = 0xfe;
const ANY_TEXT: u8 = 0xff;

/// No longer than its source, since every core holds every policy.
pub(super) struct Pattern(Box<[u8]>);

impl Pattern {
    pub fn with_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, true)
    }

    pub fn without_wildcards(text: &str) -> Result<Self, String> {
        Self::compile(text, false)
    }

    fn compile(text: &str, has_wildcards: bool) -> Result<Self, String> {
        let (mut pattern, mut rest) = (Vec::new(), text.as_bytes());
        while let Some((&first, after)) = rest.split_first() {
            let byte;
            (byte, rest) = match (first, after) {
                (b'$', [b'{', after @ ..]) => {
                    let end = memchr::memchr(b'}', after)
                        .ok_or_else(|| format!("a variable in {text:?} is not closed"))?;
                    (variable(&after[..end])?, &after[end + 1..])
                }
                (b'*', _) if has_wildcards => (ANY_TEXT, after),
                (b'?', _) if has_wildcards => (ANY_CHARACTER, after),
                _ => (first, after),
            };
            pattern.push(byte);
        }
        Ok(Self(pattern.into()))
    }

    /// Whether it can match the bucket's own name, and whether that of an object in it.
    pub fn reach_in(&self, bucket: &str) -> (bool, bool) {
        let (mut pattern, mut name) = (&self.0[..], bucket.as_bytes());
        loop {
            (pattern, name) = match (pattern, name) {
                ([ANY_TEXT | USERNAME, ..], _) => return (true, true),
                ([], []) => return (true, false),
                ([b'/' | ANY_CHARACTER, ..], []) => return (false, true),
                ([ours, pattern @ ..], [theirs, name @ ..]) if ours == theirs || *ours == ANY_CHARACTER => {
                    (pattern, name)
                }
                _ => return (false, false),
            };
        }
    }

    pub fn matches(&self, text: &str, question: &Question<'_>) -> bool {
        self.matches_with(text, question.username(), &question.fuel)
    }

    /// For a short text that no user is concerned with.
    pub fn matches_plainly(&self, text: &str) -> bool {
        self.matches_with(text, None, &Fuel::default())
    }

    /// Without a username, a pattern that has the variable matches nothing.
    pub fn matches_with(&self, text: &str, username: Option<&str>, fuel: &Fuel) -> bool {
        fn past_one(text: &[u8]) -> Option<&[u8]> {
            text.get((text.first()?.leading_ones() as usize).max(1)..)
        }
        // Only the latest `*` ever needs to take in more: the pattern after it, and the text that that began at.
        let (mut pattern, mut text, mut retry) = (&self.0[..], text.as_bytes(), None);
        while fuel.burn(1) {
            let rest = match pattern {
                [] if text.is_empty() => return true,
                [ANY_TEXT] => return true,
                [] => None,
                [ANY_TEXT, after @ ..] => Some(retry.insert((after, text)).1),
                [ANY_CHARACTER, ..] => past_one(text),
                [USERNAME, ..] => username.and_then(|name| text.strip_prefix(name.as_bytes())),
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
}

fn variable(name: &[u8]) -> Result<u8, String> {
    match name {
        [mark @ (b'*' | b'?' | b'$')] => Ok(*mark),
        _ if name.eq_ignore_ascii_case(b"aws:username") => Ok(USERNAME),
        _ => Err(format!(
            "${{{}}} is not supported; the only variable is ${{aws:username}}",
            String::from_utf8_lossy(name)
        )),
    }
}
