//! Cuts a statement into tokens, one at a time.

use super::keywords::RESERVED;
use crate::select::{Code, Result};

const SYMBOLS: [&str; 20] =
    ["<=", ">=", "<>", "!=", "||", "<", ">", "=", "+", "-", "*", "/", "%", "(", ")", "[", "]", ",", ".", ";"];

#[derive(Clone, Copy, PartialEq)]
pub enum TokenKind {
    Word,
    Number,
    Symbol,
    /// An identifier in double quotes.
    QuotedName,
    /// A literal in single quotes.
    String,
    /// A literal in backticks.
    Timestamp,
    End,
}

#[derive(Clone, Copy)]
pub struct Token<'s> {
    pub kind: TokenKind,
    /// The token as it was written, including any quotes.
    pub text: &'s str,
    pub offset: usize,
}

impl Token<'_> {
    /// Whether the token is the keyword or symbol `text`, in any case.
    pub fn is(&self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    pub fn is_reserved(&self) -> bool {
        self.kind == TokenKind::Word && RESERVED.split(' ').any(|word| self.is(word))
    }

    pub fn is_name(&self) -> bool {
        matches!(self.kind, TokenKind::Word | TokenKind::QuotedName) && !self.is_reserved()
    }

    pub fn unquoted(&self) -> String {
        let quote = &self.text[..1];
        self.text[1..self.text.len() - 1].replace(&quote.repeat(2), quote)
    }
}

fn skip_space_and_comments(mut rest: &str) -> &str {
    loop {
        rest =
            rest.trim_start_matches(|character: char| character.is_whitespace() || character == '\u{feff}');
        if rest.starts_with("--") {
            rest = rest.split_once('\n').map_or("", |(_, rest)| rest);
        } else if let Some((_, after)) = rest.strip_prefix("/*").and_then(|rest| rest.split_once("*/")) {
            rest = after;
        } else {
            return rest;
        }
    }
}

/// The length of the quoted token at the start of `rest`, or `None` if it is never closed. A doubled quote
/// inside stands for one.
fn quoted_len(rest: &str, quote: char) -> Option<usize> {
    let mut len = 1;
    loop {
        len += rest[len..].find(quote)? + 1;
        if !rest[len..].starts_with(quote) {
            return Some(len);
        }
        len += 1;
    }
}

fn number_len(rest: &[u8]) -> usize {
    let digits = |from: usize| from + rest[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let whole = digits(0);
    let len = if rest.get(whole) == Some(&b'.') { digits(whole + 1) } else { whole };
    match rest[len..] {
        [b'e' | b'E', b'0'..=b'9', ..] => digits(len + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits(len + 2),
        _ => len,
    }
}

/// The first token at or after byte `from` of `sql`.
pub fn next(sql: &str, from: usize) -> Result<Token<'_>> {
    let rest = skip_space_and_comments(&sql[from..]);
    let offset = sql.len() - rest.len();
    let error = |code: Code, cause: &str| code.because(cause).at_offset(sql, offset);
    let quoted = |quote| {
        quoted_len(rest, quote).ok_or_else(|| error(Code::LexerInvalidLiteral, "A quote is not closed"))
    };
    let is_in_word = |character: char| character.is_alphanumeric() || character == '_' || character == '$';
    let (kind, len) = match rest.as_bytes() {
        [] => (TokenKind::End, 0),
        [b'\'', ..] => (TokenKind::String, quoted('\'')?),
        [b'"', ..] => (TokenKind::QuotedName, quoted('"')?),
        [b'`', ..] => (TokenKind::Timestamp, quoted('`')?),
        [b'/', b'*', ..] => return Err(error(Code::LexerInvalidLiteral, "A comment is not closed")),
        bytes @ ([b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..]) => match number_len(bytes) {
            len if rest[len..].starts_with(is_in_word) => {
                return Err(error(
                    Code::LexerInvalidLiteral,
                    "A name that begins with a digit needs double quotes",
                ));
            }
            len => (TokenKind::Number, len),
        },
        _ if rest.starts_with(is_in_word) => {
            (TokenKind::Word, rest.len() - rest.trim_start_matches(is_in_word).len())
        }
        _ => match SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
            Some(symbol) => (TokenKind::Symbol, symbol.len()),
            None => {
                return Err(error(
                    Code::LexerInvalidChar,
                    &format!("SQL has no use for the character {rest:.1}"),
                ));
            }
        },
    };
    Ok(Token { kind, text: &rest[..len], offset })
}
