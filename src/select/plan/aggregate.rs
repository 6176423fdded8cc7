//! An aggregate, and what it has gathered so far. Each skips NULL and MISSING.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::select::session::{Claim, Session};
use crate::select::sql::Aggregate;
use crate::select::value::{Arithmetic, Decimal, Relation, Value, parse_short, relate, to_number};
use crate::select::{Code, Result};

pub struct Total {
    aggregate: Aggregate,
    count: i64,
    /// The sum, or the extreme of what isn't text.
    value: Value<'static>,
    /// The extreme of the strings and the fields.
    text: Option<String>,
    /// Until one of those is no number, fields count as numbers.
    is_textual: bool,
    has_more_than_text: bool,
    memory: Claim,
}

impl Total {
    pub fn new(aggregate: Aggregate, session: &Arc<Session>) -> Result<Self> {
        // An average of integers is a decimal, whose sum can't overflow.
        let value = match aggregate {
            Aggregate::Sum => Value::Int(0),
            Aggregate::Average => Value::Decimal(Decimal::from(0)),
            _ => Value::Null,
        };
        let memory = session.claim(0)?;
        Ok(Self {
            aggregate,
            count: 0,
            value,
            text: None,
            is_textual: false,
            has_more_than_text: false,
            memory,
        })
    }

    /// Only for `COUNT(*)`.
    pub fn add_rows(&mut self, count: usize) {
        self.count += count as i64;
    }

    #[inline(always)]
    pub fn add(&mut self, value: Value<'_>) -> Result<()> {
        use Aggregate::*;
        use Value::{Float, Int};
        match (self.aggregate, &mut self.value, value) {
            (Sum, Int(sum), Int(more)) if sum.checked_add(more).is_some() => *sum += more,
            (Sum | Average, Float(sum), Float(more)) => *sum += more,
            (Greatest, Int(best), Int(other)) => *best = other.max(*best),
            (Greatest, Float(best), Float(other)) => *best = if other > *best { other } else { *best },
            (Least, Int(best), Int(other)) => *best = other.min(*best),
            (Least, Float(best), Float(other)) => *best = if other < *best { other } else { *best },
            (.., Value::Field(text)) => return self.add_field(text),
            _ => return self.add_any(value),
        }
        self.count += 1;
        Ok(())
    }

    /// Most fields are short numbers that a sum takes as they are, or that are no new extreme.
    #[inline(never)]
    fn add_field(&mut self, text: &str) -> Result<()> {
        use Aggregate::*;
        match (self.aggregate, &mut self.value, parse_short(text)) {
            (Sum, Value::Int(sum), Some(Value::Int(more))) if sum.checked_add(more).is_some() => {
                *sum += more;
                self.count += 1;
                return Ok(());
            }
            (Greatest | Least, best, Some(number)) if !self.is_textual => {
                let worse = if matches!(self.aggregate, Least) { Ordering::Greater } else { Ordering::Less };
                if relate(number, *best)? == Relation::Ordered(worse)
                    && self.text.as_deref().is_some_and(|best| text.bytes().cmp(best.bytes()) == worse)
                {
                    return Ok(());
                }
            }
            _ => {}
        }
        self.add_any(Value::Field(text))
    }

    #[inline(never)]
    fn add_any(&mut self, mut value: Value<'_>) -> Result<()> {
        let better = match self.aggregate {
            Aggregate::Greatest => Ordering::Greater,
            Aggregate::Least => Ordering::Less,
            Aggregate::Count => {
                self.count += i64::from(!value.is_unknown());
                return Ok(());
            }
            Aggregate::Sum | Aggregate::Average => {
                let number = to_number(value)?;
                if !number.is_unknown() {
                    match (&mut self.value, number) {
                        (Value::Int(sum), Value::Int(more)) if sum.checked_add(more).is_some() => {
                            *sum += more
                        }
                        (sum, _) => *sum = Arithmetic::Add.apply(*sum, number)?,
                    }
                    self.count += 1;
                }
                return Ok(());
            }
        };
        let given = value;
        self.has_more_than_text |= value.as_text().is_none() && !value.is_unknown();
        if let Some(text) = value.as_text() {
            let number = if self.is_textual { None } else { to_number(value).ok() };
            if matches!(value, Value::Field(_)) && text.trim_ascii().is_empty() {
                return Ok(());
            } else if self.text.as_deref().is_none_or(|best| text.cmp(best) == better) {
                self.memory.grow_to(text.len())?;
                self.text = Some(text.into());
            }
            self.is_textual = number.is_none();
            value = number.unwrap_or(Value::Null);
        }
        let is_mixed = self.is_textual && self.has_more_than_text;
        match relate(value, if self.value.is_unknown() { value } else { self.value })? {
            _ if value.is_number() && value.float().is_nan() => {}
            relation if is_mixed || relation == Relation::Unlike || matches!(value, Value::Json(_)) => {
                let cause = format!("MIN and MAX can't put {} in order with the others", given.describe());
                return Err(Code::IncorrectSqlFunctionArgumentType.because(cause));
            }
            Relation::Ordered(order) if order == better || self.value.is_unknown() => {
                self.value = value.with_text(|_| "")
            }
            _ => {}
        }
        Ok(())
    }

    pub fn result(&self) -> Result<Value<'_>> {
        match self.aggregate {
            Aggregate::Count => Ok(Value::Int(self.count)),
            Aggregate::Sum | Aggregate::Average if self.count == 0 => Ok(Value::Null),
            Aggregate::Average => Arithmetic::Divide.apply(self.value, Value::Int(self.count)),
            _ => Ok(self.text.as_deref().filter(|_| self.is_textual).map_or(self.value, Value::Text)),
        }
    }
}
