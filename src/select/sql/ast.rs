//! The syntax tree of a statement.

use std::cmp::Ordering;

use crate::select::value::{Arithmetic, DatePart, Order, Type, Value};
use crate::select::{Code, Error};

/// With its alias.
pub type SelectItem<'q> = (Node<'q>, Option<Name>);

pub struct Statement<'q> {
    /// `None` for `*`.
    pub columns: Option<Vec<SelectItem<'q>>>,
    /// The path in FROM, after `S3Object[*]`.
    pub from_path: Vec<PathStep>,
    /// What a row can be called.
    pub row_aliases: Vec<Name>,
    pub filter: Option<Node<'q>>,
    pub limit: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name {
    pub text: String,
    pub is_quoted: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum PathStep {
    Name(Name),
    Index(usize),
    /// `.*`
    Members,
    /// `[*]`
    Elements,
}

pub struct Node<'q> {
    /// A byte of the statement.
    pub offset: usize,
    pub(super) depth: usize,
    pub kind: NodeKind<'q>,
}

pub enum NodeKind<'q> {
    Literal(Value<'q>),
    /// It begins with a name.
    Path(Vec<PathStep>),
    Apply(Operator, Vec<Node<'q>>),
    /// `COUNT(*)` has no operand.
    Aggregate(Aggregate, Option<Box<Node<'q>>>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Aggregate {
    Avg,
    Count,
    Max,
    Min,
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
    DateAdd(DatePart),
    DateDiff(DatePart),
    Extract(DatePart),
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
    pub(super) fn literal(offset: usize, value: Value<'q>) -> Self {
        Self { offset, depth: 0, kind: NodeKind::Literal(value) }
    }
}

impl Comparison {
    /// With its operands swapped.
    pub fn swapped(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            Self::Equal | Self::NotEqual => self,
        }
    }

    #[inline]
    pub fn holds(self, order: Order) -> Option<bool> {
        let ordering = match order {
            Order::Ordered(ordering) => ordering,
            Order::Unordered if matches!(self, Self::Equal | Self::NotEqual) => Ordering::Less,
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
    pub fn unquoted(text: &str) -> Self {
        Self { text: text.into(), is_quoted: false }
    }

    /// Whether they differ at most in case.
    pub fn matches_ignoring_case(&self, other: &str) -> bool {
        let text = &self.text;
        text.eq_ignore_ascii_case(other) || (!text.is_ascii() && text.to_lowercase() == other.to_lowercase())
    }

    pub fn matches(&self, other: &str) -> bool {
        if self.is_quoted { self.text == other } else { self.matches_ignoring_case(other) }
    }

    /// The number of one such as `_3`.
    pub fn position(&self) -> Option<usize> {
        let digits = self.text.strip_prefix('_').filter(|rest| !rest.is_empty());
        digits
            .filter(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()))
            .map(|rest| rest.parse().unwrap_or(0))
    }

    pub fn ambiguous_error(&self) -> Error {
        Code::AmbiguousFieldName.because(format_args!("More than one field is called {:.100}", self.text))
    }

    pub fn not_found_error(&self) -> Error {
        let exactly = if self.is_quoted { " in exactly that case" } else { "" };
        Code::MissingHeaderName.because(format_args!("No field is called {:.100}{exactly}", self.text))
    }
}
