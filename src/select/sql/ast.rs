//! The syntax tree of a statement.

use std::cmp::Ordering;

use crate::select::value::{Arithmetic, Part, Relation, Type, Value};
use crate::select::{Code, Error};

/// With its alias.
pub type Column<'q> = (Node<'q>, Option<Name>);

pub struct Statement<'q> {
    /// `None` for `*`.
    pub columns: Option<Vec<Column<'q>>>,
    /// The path in FROM, after `S3Object[*]`.
    pub source: Vec<Step>,
    /// What a row can be called.
    pub row_names: Vec<Name>,
    pub filter: Option<Node<'q>>,
    pub limit: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name {
    pub text: String,
    pub is_quoted: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Name(Name),
    Index(usize),
    /// `.*`
    Members,
    /// `[*]`
    Elements,
}

pub struct Node<'q> {
    /// A byte of the statement.
    pub at: usize,
    pub(super) depth: usize,
    pub term: Term<'q>,
}

pub enum Term<'q> {
    Literal(Value<'q>),
    /// It begins with a name.
    Path(Vec<Step>),
    Apply(Operator, Vec<Node<'q>>),
    /// `COUNT(*)` has no operand.
    Aggregate(Aggregate, Option<Box<Node<'q>>>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Aggregate {
    Average,
    Count,
    Greatest,
    Least,
    Sum,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    And,
    Or,
    Not,
    Compare(Comparison),
    Between,
    /// The value, and then the list.
    In,
    /// The text, the pattern and maybe the escape.
    Like,
    IsNull,
    IsMissing,
    Arithmetic(Arithmetic),
    Concatenate,
    /// Any subject, then pairs of WHEN and THEN, then ELSE.
    Case {
        has_subject: bool,
    },
    Coalesce,
    NullIf,
    Cast(Type),
    DateAdd(Part),
    DateDiff(Part),
    Extract(Part),
    ToString,
    UtcNow,
    CharLength,
    Lower,
    Upper,
    Substring,
    /// The text, and then the characters.
    Trim {
        leading: bool,
        trailing: bool,
    },
}

impl<'q> Node<'q> {
    pub(super) fn literal(at: usize, value: Value<'q>) -> Self {
        Self { at, depth: 0, term: Term::Literal(value) }
    }
}

impl Comparison {
    /// With its operands swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            Self::Equal | Self::NotEqual => self,
        }
    }

    #[inline]
    pub fn holds(self, relation: Relation) -> Option<bool> {
        let ordering = match relation {
            Relation::Ordered(ordering) => ordering,
            Relation::Unlike if matches!(self, Self::Equal | Self::NotEqual) => Ordering::Less,
            _ => return None,
        };
        // A bit each for less, equal and greater, so that unsorted values cost no mispredicted branch.
        let accepted = match self {
            Self::Equal => 0b010,
            Self::NotEqual => 0b101,
            Self::Less => 0b001,
            Self::LessOrEqual => 0b011,
            Self::Greater => 0b100,
            Self::GreaterOrEqual => 0b110,
        };
        Some(accepted >> (ordering as i8 + 1) & 1 == 1)
    }
}

impl Name {
    pub fn bare(text: &str) -> Self {
        Self { text: text.into(), is_quoted: false }
    }

    /// Whether they differ at most in case.
    pub fn resembles(&self, other: &str) -> bool {
        let own = &self.text;
        own.eq_ignore_ascii_case(other) || (!own.is_ascii() && own.to_lowercase() == other.to_lowercase())
    }

    pub fn matches(&self, other: &str) -> bool {
        if self.is_quoted { self.text == other } else { self.resembles(other) }
    }

    /// The number of one such as `_3`.
    pub fn position(&self) -> Option<usize> {
        let digits = self.text.strip_prefix('_').filter(|rest| !rest.is_empty());
        digits
            .filter(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()))
            .map(|rest| rest.parse().unwrap_or(0))
    }

    pub fn ambiguous(&self) -> Error {
        Code::AmbiguousFieldName.because(format_args!("More than one field is called {:.100}", self.text))
    }

    pub fn absent(&self) -> Error {
        let exactly = if self.is_quoted { " in exactly that case" } else { "" };
        Code::MissingHeaderName.because(format_args!("No field is called {:.100}{exactly}", self.text))
    }
}
