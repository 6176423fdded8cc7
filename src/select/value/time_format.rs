//! Formats a timestamp by a pattern of TO_STRING, such as `y-MM-dd`.

use std::io::Write;

use super::timestamp::Timestamp;
use crate::select::{Code, Result};

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

enum Token {
    Literal(char),
    /// A pattern letter and how often it is repeated, such as `('M', 2)` for `MM`.
    Symbol(char, u8),
}

/// A compiled pattern.
pub struct TimeFormat(Vec<Token>);

impl TimeFormat {
    pub fn new(pattern: &str) -> Result<Self> {
        let (mut tokens, mut letters, mut is_quoted) = (Vec::new(), pattern.chars().peekable(), false);
        while let Some(letter) = letters.next() {
            if letter == '\'' && letters.next_if_eq(&'\'').is_none() {
                is_quoted = !is_quoted;
            } else if is_quoted || !letter.is_ascii_alphabetic() {
                tokens.push(Token::Literal(letter));
            } else {
                let count = 1 + std::iter::from_fn(|| letters.next_if_eq(&letter)).count();
                tokens.push(parse_symbol(letter, count)?);
            }
        }
        if is_quoted {
            return Err(Code::EvaluatorUnterminatedTimestampFormatPatternToken
                .because("A quote in the pattern is not closed"));
        }
        Ok(Self(tokens))
    }

    pub fn write(&self, timestamp: Timestamp, out: &mut Vec<u8>) {
        for token in &self.0 {
            let written = match *token {
                Token::Literal(letter) => write!(out, "{letter}"),
                Token::Symbol(letter, count) => write_symbol(letter, count.into(), timestamp, out),
            };
            written.expect("memory takes every write");
        }
    }
}

fn parse_symbol(letter: char, count: usize) -> Result<Token> {
    let max_count = match letter {
        'a' | 'n' => 1,
        'd' | 'h' | 'H' | 'm' | 's' => 2,
        'y' => 4,
        'M' | 'X' | 'x' => 5,
        'S' => 9,
        _ => {
            let cause = format!("The pattern has the unknown symbol {letter}; quote text as ''{letter}''");
            return Err(Code::EvaluatorInvalidTimestampFormatPatternSymbol.because(cause));
        }
    };
    if count > max_count {
        let cause = format!("The pattern can repeat {letter} {max_count} times at most");
        return Err(Code::EvaluatorInvalidTimestampFormatPatternToken.because(cause));
    }
    Ok(Token::Symbol(letter, count as u8))
}

fn write_symbol(letter: char, count: usize, timestamp: Timestamp, out: &mut Vec<u8>) -> std::io::Result<()> {
    let (local, nanos, offset) = (timestamp.local(), timestamp.instant().1, timestamp.offset_seconds() / 60);
    let month = MONTHS[local.month() as usize - 1];
    let number: i64 = match (letter, count) {
        ('M', 3..) => return write!(out, "{}", [&month[..3], month, &month[..1]][count - 3]),
        ('a', _) => return write!(out, "{}", if local.hour() < 12 { "AM" } else { "PM" }),
        ('X', _) if offset == 0 => return write!(out, "Z"),
        ('X' | 'x', _) => {
            write!(out, "{}{:02}", if offset < 0 { '-' } else { '+' }, offset.abs() / 60)?;
            return match (count, offset.abs() % 60) {
                (1, 0) => Ok(()),
                (3 | 5, minutes) => write!(out, ":{minutes:02}"),
                (_, minutes) => write!(out, "{minutes:02}"),
            };
        }
        ('y', 2) => (local.year() % 100).into(),
        ('y', _) => local.year().into(),
        ('M', _) => local.month().into(),
        ('d', _) => local.day().into(),
        ('h', _) => ((local.hour() + 11) % 12 + 1).into(),
        ('H', _) => local.hour().into(),
        ('m', _) => local.minute().into(),
        ('s', _) => local.second().into(),
        ('S', _) => (nanos / 10u32.pow(9 - count as u32)).into(),
        _ => nanos.into(),
    };
    write!(out, "{number:0count$}")
}
