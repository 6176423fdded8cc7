//! Evaluates an expression for one row, with SQL's three-valued logic.

use std::cmp::Ordering;

use super::functions;
use super::like::Like;
use super::row::Row;
use crate::select::scratch::Scratch;
use crate::select::sql::{Comparison, Operator, PathStep};
use crate::select::value::{Order, TimeFormat, Value, cast, compare, to_bool};
use crate::select::{Result, lazy_json};

/// An expression whose columns have been resolved to slots of a [`Row`].
pub enum Expression<'q> {
    Constant(Value<'q>),
    Column(usize),
    /// A column's slot, and a path into the JSON that it holds.
    Path(usize, Vec<PathStep>),
    Apply(Operator, Vec<Self>),
    /// The operand, except that a blank CSV field becomes NULL. COALESCE uses it when another operand is not
    /// a string.
    BlankAsNull(Box<Self>),
    /// LIKE with a constant pattern, already compiled.
    Like(Box<(Self, Like)>),
    /// TO_STRING with a constant pattern, already compiled.
    Format(Box<(Self, TimeFormat)>),
    /// IN with a sorted list of constants, which are all strings or all exact numbers.
    InSorted(Box<(Self, Vec<Value<'q>>)>),
}

/// AND or OR in three-valued logic. `decisive` is the value that decides the result at once: false for AND,
/// and true for OR. Later operands are then not evaluated.
#[inline]
fn fold_logical(decisive: bool, truths: impl Iterator<Item = Result<Option<bool>>>) -> Result<Option<bool>> {
    let mut result = Some(!decisive);
    for truth in truths {
        match truth? {
            Some(truth) if truth == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => result = None,
        }
    }
    Ok(result)
}

fn is_equal(one: Value<'_>, other: Value<'_>) -> Result<Option<bool>> {
    Ok(Comparison::Equal.holds(compare(one, other)?))
}

fn is_in_sorted(value: Value<'_>, mut sorted: &[Value<'_>]) -> Result<Option<bool>> {
    if let Value::Timestamp(_) = value {
        // The list is sorted as text, which is not the order of the times, so a binary search would be wrong.
        return fold_logical(true, sorted.iter().map(|other| is_equal(value, *other)));
    }
    while let Some((before, [middle, after @ ..])) = sorted.split_at_checked(sorted.len() / 2) {
        sorted = match compare(value, *middle)? {
            Order::Ordered(Ordering::Less) => before,
            Order::Ordered(Ordering::Greater) => after,
            order => return Ok(Comparison::Equal.holds(order)),
        };
    }
    Ok(Some(false))
}

impl<'q> Expression<'q> {
    pub fn constant(&self) -> Option<Value<'q>> {
        if let Self::Constant(value) = self { Some(*value) } else { None }
    }

    #[inline]
    pub fn evaluate<'a>(&'a self, row: &'a dyn Row, scratch: &'a Scratch) -> Result<Value<'a>> {
        match self {
            Self::Constant(value) => Ok(*value),
            Self::Column(slot) => row.get(*slot, scratch),
            _ => self.evaluate_compound(row, scratch),
        }
    }

    fn evaluate_compound<'a>(&'a self, row: &'a dyn Row, scratch: &'a Scratch) -> Result<Value<'a>> {
        use Operator::*;
        scratch.session.check_cancelled()?;
        let value = |operand: &'a Self| operand.evaluate(row, scratch);
        match self {
            Self::Path(slot, steps) => steps
                .iter()
                .try_fold(row.get(*slot, scratch)?, |value, step| lazy_json::descend(value, step, scratch)),
            Self::BlankAsNull(operand) => Ok(match value(operand)? {
                Value::Field(text) if text.trim_ascii().is_empty() => Value::Null,
                other => other,
            }),
            Self::Format(parts) => functions::format(value(&parts.0)?, &parts.1, scratch),
            Self::Apply(Arithmetic(operator), operands) => {
                operator.apply(value(&operands[0])?, value(&operands[1])?)
            }
            Self::Apply(Cast(target), operands) => cast(value(&operands[0])?, *target, scratch),
            Self::Apply(Coalesce, operands) => {
                let known = operands
                    .iter()
                    .map(value)
                    .find(|value| !value.as_ref().is_ok_and(|value| value.is_unknown()));
                known.unwrap_or(Ok(Value::Null))
            }
            Self::Apply(NullIf, operands) => {
                let one = value(&operands[0])?;
                Ok(if one.is_unknown() || is_equal(one, value(&operands[1])?)? == Some(true) {
                    Value::Null
                } else {
                    one
                })
            }
            Self::Apply(Case { has_subject }, operands) => {
                let subject = has_subject.then(|| value(&operands[0])).transpose()?;
                let (branches, otherwise) = operands[usize::from(*has_subject)..].as_chunks();
                for [when, then] in branches {
                    let holds = subject
                        .map_or_else(|| when.test(row, scratch), |subject| is_equal(subject, value(when)?));
                    if holds? == Some(true) {
                        return value(then);
                    }
                }
                value(&otherwise[0])
            }
            Self::Like(_)
            | Self::InSorted(_)
            | Self::Apply(And | Or | Not | Compare(_) | Between | In | IsNull | IsMissing, _) => {
                Ok(self.test(row, scratch)?.map_or(Value::Null, Value::Bool))
            }
            Self::Apply(function, operands) => {
                let mut arguments = [Value::Null; 3];
                for (argument, operand) in arguments.iter_mut().zip(operands) {
                    *argument = value(operand)?;
                }
                functions::call(*function, &arguments[..operands.len()], scratch)
            }
            Self::Constant(_) | Self::Column(_) => value(self),
        }
    }

    /// Evaluates the expression as a condition. `None` is SQL's unknown.
    pub fn test(&self, row: &dyn Row, scratch: &Scratch) -> Result<Option<bool>> {
        match self {
            Self::Apply(Operator::Compare(comparison), operands) => {
                let (one, other) = (operands[0].evaluate(row, scratch)?, operands[1].evaluate(row, scratch)?);
                Ok(comparison.holds(compare(one, other)?))
            }
            Self::Apply(operator @ (Operator::And | Operator::Or), operands) => {
                scratch.session.check_cancelled()?;
                fold_logical(
                    *operator == Operator::Or,
                    operands.iter().map(|operand| operand.test(row, scratch)),
                )
            }
            _ => self.test_slow(row, scratch),
        }
    }

    fn test_slow<'a>(&'a self, row: &'a dyn Row, scratch: &'a Scratch) -> Result<Option<bool>> {
        let value = |operand: &'a Self| operand.evaluate(row, scratch);
        match self {
            Self::Apply(Operator::Not, operands) => Ok(operands[0].test(row, scratch)?.map(|truth| !truth)),
            Self::Apply(Operator::IsNull, operands) => Ok(Some(value(&operands[0])?.is_unknown())),
            Self::Apply(Operator::IsMissing, operands) => {
                Ok(Some(matches!(value(&operands[0])?, Value::Missing)))
            }
            Self::Apply(Operator::Between, operands) => {
                let (subject, bounds) =
                    (value(&operands[0])?, [Comparison::GreaterOrEqual, Comparison::LessOrEqual]);
                let is_within = |(comparison, bound): (Comparison, _)| {
                    Ok(comparison.holds(compare(subject, value(bound)?)?))
                };
                fold_logical(false, bounds.into_iter().zip(&operands[1..]).map(is_within))
            }
            Self::Apply(Operator::In, operands) => {
                let subject = value(&operands[0])?;
                fold_logical(true, operands[1..].iter().map(|other| is_equal(subject, value(other)?)))
            }
            Self::InSorted(parts) => is_in_sorted(value(&parts.0)?, &parts.1),
            Self::Like(parts) => parts.1.test(value(&parts.0)?, &scratch.session),
            _ => Ok(if let Value::Bool(truth) = to_bool(value(self)?)? { Some(truth) } else { None }),
        }
    }
}
