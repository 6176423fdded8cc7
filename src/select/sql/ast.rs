//! The syntax tree of a statement.

use std::cmp::Ordering;

use crate::select::value::{Arithmetic, DatePart, Order, Type, Value};
use crate::select::{Code, Error};

/// One item of the SELECT list: an expression and its alias.
pub type SelectItem<'q> = (Node<'q>, Option<Name>);

/// A parsed SELECT statement.
pub struct Statement<'q> {
    /// The SELECT list, or `None` for `SELECT *`.
    pub columns: Option<Vec<SelectItem<'q>>>,
    /// The path in FROM, after `S3Object[*]`.
    pub from_path: Vec<PathStep>,
    /// The names by which an expression can refer to the row, such as `s` in `FROM S3Object s`.
    pub row_aliases: Vec<Name>,
    /// The WHERE clause.
    pub filter: Option<Node<'q>>,
    pub limit: Option<u64>,
}

/// An identifier. It is case-sensitive only if it was quoted.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name {
    pub text: String,
    pub is_quoted: bool,
}

/// One step of a path such as `s.items[0].name`.
#[derive(Clone, Debug, PartialEq)]
pub enum PathStep {
    Name(Name),
    Index(usize),
    /// `.*`
    Members,
    /// `[*]`
    Elements,
}

/// One node of an expression's syntax tree.
pub struct Node<'q> {
    /// The node's byte offset in the statement, for error messages.
    pub offset: usize,
    /// How many operators are nested in this node, itself included.
    pub(super) depth: usize,
    pub kind: NodeKind<'q>,
}

pub enum NodeKind<'q> {
    Literal(Value<'q>),
    /// A column, or a path into one. Its first step is a name.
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

/// An operator or a scalar function. Its operands are in the order of the SQL, unless a variant says
/// otherwise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    And,
    Or,
    Not,
    Compare(Comparison),
    Between,
    /// Operands: the value, and then the items of the list.
    In,
    /// Operands: the text, the pattern, and the escape character if there is one.
    Like,
    IsNull,
    IsMissing,
    Arithmetic(Arithmetic),
    Concatenate,
    /// Operands: the value after CASE if `has_subject`, then pairs of WHEN and THEN, and last ELSE.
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
    /// Operands: the text, and then the characters to remove.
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
    /// The comparison that means the same once its operands are swapped: `a < b` is `b > a`.
    pub fn swapped(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            Self::Equal | Self::NotEqual => self,
        }
    }

    /// The comparison's result for two values in this `order`. `None` is SQL's unknown.
    #[inline]
    pub fn holds(self, order: Order) -> Option<bool> {
        let ordering = match order {
            Order::Ordered(ordering) => ordering,
            Order::Unordered if matches!(self, Self::Equal | Self::NotEqual) => Ordering::Less,
            _ => return None,
        };
        // One bit each for less, equal and greater. Testing a bit avoids a branch, which unsorted values
        // would often mispredict.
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

    pub fn matches_ignoring_case(&self, other: &str) -> bool {
        let text = &self.text;
        text.eq_ignore_ascii_case(other) || (!text.is_ascii() && text.to_lowercase() == other.to_lowercase())
    }

    pub fn matches(&self, other: &str) -> bool {
        if self.is_quoted { self.text == other } else { self.matches_ignoring_case(other) }
    }

    /// The number in a positional name such as `_3`. It is 0, which is no valid position, if the number
    /// overflows.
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
