//! The LIKE operator. A pattern is split into pieces at each `%`, and each piece is matched at the first
//! place where it fits, so there is no backtracking.

use crate::select::session::Session;
use crate::select::value::Value;
use crate::select::{Code, Result};

/// Stands for `_` in a compiled pattern, as [`ANY_TEXT`] stands for `%`. Neither byte occurs in UTF-8.
const ANY_CHARACTER: u8 = 0xfe;
const ANY_TEXT: u8 = 0xff;

/// A compiled pattern, with [`ANY_CHARACTER`] and [`ANY_TEXT`] as its wildcards and its escapes resolved.
pub struct Like(Vec<u8>);

fn is_continuation(byte: &u8) -> bool {
    byte & 0xc0 == 0x80
}

/// The rest of `text` after `piece`, if `text` begins with a match of it.
fn strip_prefix<'t>(mut text: &'t [u8], piece: &[u8]) -> Option<&'t [u8]> {
    for &wanted in piece {
        let (&first, rest) = text.split_first()?;
        text = match wanted {
            ANY_CHARACTER => &rest[rest.iter().take_while(|byte| is_continuation(byte)).count()..],
            _ => (first == wanted).then_some(rest)?,
        };
    }
    Some(text)
}

fn strip_suffix<'t>(text: &'t [u8], piece: &[u8]) -> Option<&'t [u8]> {
    let characters = piece.iter().filter(|byte| !is_continuation(byte)).count();
    let mut starts = (0..=text.len()).rev().filter(|&index| !text.get(index).is_some_and(is_continuation));
    let (before, end) = text.split_at(starts.nth(characters)?);
    strip_prefix(end, piece).map(|_| before)
}

/// The rest of `text` after the first match of `piece`.
fn find<'t>(text: &'t [u8], piece: &[u8], session: &Session) -> Result<Option<&'t [u8]>> {
    if !piece.contains(&ANY_CHARACTER) {
        return Ok(memchr::memmem::find(text, piece).map(|index| &text[index + piece.len()..]));
    }
    for index in (0..text.len()).filter(|&index| !is_continuation(&text[index])) {
        session.check_cancelled()?;
        if let Some(rest) = strip_prefix(&text[index..], piece) {
            return Ok(Some(rest));
        }
    }
    Ok(None)
}

impl Like {
    pub fn new(pattern: &str, escape: Option<&str>) -> Result<Self> {
        let escape = escape.map(str::parse::<char>).transpose();
        let escape = escape.map_err(|_| Code::LikeInvalidInputs.because("ESCAPE must be one character"))?;
        let (mut bytes, mut characters) = (Vec::new(), pattern.chars());
        while let Some(character) = characters.next() {
            let literal = match character {
                _ if Some(character) == escape => characters
                    .next()
                    .filter(|&next| ['%', '_', character].contains(&next))
                    .ok_or_else(|| {
                        Code::EvaluatorLikePatternInvalidEscapeSequence
                            .because("Only %, _ and the escape itself can be escaped")
                    })?,
                '%' | '_' => {
                    bytes.push(if character == '%' { ANY_TEXT } else { ANY_CHARACTER });
                    continue;
                }
                _ => character,
            };
            bytes.extend_from_slice(literal.encode_utf8(&mut [0; 4]).as_bytes());
        }
        Ok(Self(bytes))
    }

    pub fn test(&self, value: Value<'_>, session: &Session) -> Result<Option<bool>> {
        match value.as_text() {
            Some(text) => self.matches(text.as_bytes(), session).map(Some),
            None if value.is_unknown() => Ok(None),
            None => Err(Code::LikeInvalidInputs
                .because(format_args!("LIKE takes a string, and not {}", value.describe()))),
        }
    }

    fn matches(&self, text: &[u8], session: &Session) -> Result<bool> {
        let mut pieces = self.0.split(|&byte| byte == ANY_TEXT);
        let rest = strip_prefix(text, pieces.next().unwrap_or_default());
        let Some(last) = pieces.next_back() else { return Ok(rest.is_some_and(<[u8]>::is_empty)) };
        let mut rest = rest.and_then(|rest| strip_suffix(rest, last));
        for piece in pieces {
            let Some(text) = rest else { break };
            rest = find(text, piece, session)?;
        }
        Ok(rest.is_some())
    }
}
