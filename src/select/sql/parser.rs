//! The cursor over a statement's tokens, which also parses the identifiers and path steps that every clause
//! has.

use bumpalo::Bump;

use super::ast::{Name, PathStep};
use super::lexer::{self, Token, TokenKind};
use crate::select::{Code, Error, Result};

pub struct Parser<'q> {
    pub sql: &'q str,
    /// The current token: the first that has not been consumed.
    pub token: Token<'q>,
    /// Holds the statement's string literals.
    pub constants: &'q Bump,
    /// How many nested expressions are being parsed, which limits the recursion.
    pub nesting: usize,
}

impl<'q> Parser<'q> {
    pub fn new(sql: &'q str, constants: &'q Bump) -> Result<Self> {
        Ok(Self { sql, token: lexer::next(sql, 0)?, constants, nesting: 0 })
    }

    /// The token after the current one.
    pub fn peek(&self) -> Result<Token<'q>> {
        lexer::next(self.sql, self.token.offset + self.token.text.len())
    }

    pub fn advance(&mut self) -> Result<Token<'q>> {
        let following = self.peek()?;
        Ok(std::mem::replace(&mut self.token, following))
    }

    /// Consumes the current token if it is the keyword or symbol `text`, and returns whether it was.
    pub fn eat(&mut self, text: &str) -> Result<bool> {
        if self.token.is(text) { self.advance().map(|_| true) } else { Ok(false) }
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        let is_keyword = text.starts_with(char::is_alphabetic);
        let code = if is_keyword { Code::ParseExpectedKeyword } else { Code::ParseExpectedTokenType };
        if self.eat(text)? { Ok(()) } else { Err(self.expected(code, text)) }
    }

    /// An error at the current token.
    pub fn error(&self, code: Code, cause: impl std::fmt::Display) -> Error {
        code.because(cause).at_offset(self.sql, self.token.offset)
    }

    pub fn expected(&self, code: Code, wanted: &str) -> Error {
        let found = if self.token.kind == TokenKind::End { "the end" } else { self.token.text };
        self.error(code, format_args!("Expected {wanted} but found {found:.60}"))
    }

    /// Consumes the current token if it is one of the words in `choices`, and returns the value that goes
    /// with that word.
    pub fn eat_one_of<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<Option<T>> {
        let chosen = choices.iter().find(|(word, _)| self.token.is(word));
        chosen.map(|(_, meaning)| self.advance().map(|_| *meaning)).transpose()
    }

    /// Parses an identifier. `code` is the error if there is none.
    pub fn name(&mut self, code: Code) -> Result<Name> {
        match self.token.kind {
            TokenKind::QuotedName => Ok(Name { text: self.advance()?.unquoted(), is_quoted: true }),
            _ if self.token.is_name() => Ok(Name::unquoted(self.advance()?.text)),
            _ if self.token.is_reserved() => {
                let cause = format!("{} is a keyword, and needs double quotes to be a name", self.token.text);
                Err(self.error(Code::ParseUnExpectedKeyword, cause))
            }
            _ => Err(self.expected(code, "a name")),
        }
    }

    pub fn alias(&mut self) -> Result<Option<Name>> {
        (self.eat("AS")? || self.token.is_name())
            .then(|| self.name(Code::ParseExpectedIdentForAlias))
            .transpose()
    }

    pub fn step(&mut self) -> Result<Option<PathStep>> {
        if self.eat(".")? {
            let is_wildcard = self.eat("*")?;
            return Ok(Some(if is_wildcard {
                PathStep::Members
            } else {
                PathStep::Name(self.name(Code::ParseInvalidPathComponent)?)
            }));
        } else if !self.eat("[")? {
            return Ok(None);
        }
        let step = match (self.token.kind, self.token.text.parse()) {
            (TokenKind::String, _) => PathStep::Name(Name { text: self.token.unquoted(), is_quoted: true }),
            (TokenKind::Number, Ok(index)) => PathStep::Index(index),
            _ if self.token.is("*") => PathStep::Elements,
            _ => return Err(self.expected(Code::ParseInvalidPathComponent, "an index, a 'name' or *")),
        };
        self.advance()?;
        self.expect("]").map(|()| Some(step))
    }
}
