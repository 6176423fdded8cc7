//! Computes the aggregates COUNT, SUM, AVG, MIN and MAX, all of which skip NULL and MISSING.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::select::session::{Reservation, Session};
use crate::select::sql::Aggregate;
use crate::select::value::{Arithmetic, Decimal, Order, Value, compare, parse_short_number, to_number};
use crate::select::{Code, Result};

/// The running state of one aggregate.
///
/// MIN and MAX compare CSV fields as numbers if all of them are numbers, and otherwise as text. That is known
/// only at the end, so both extremes are tracked.
pub struct Accumulator {
    aggregate: Aggregate,
    count: i64,
    /// The sum so far. For MIN and MAX, the extreme of the values that are not compared as text.
    value: Value<'static>,
    /// For MIN and MAX, the extreme of the strings and CSV fields, compared as text.
    text: Option<String>,
    /// Whether a string, or a CSV field that is not a number, has been seen. The result is then `text`.
    compares_as_text: bool,
    has_non_text: bool,
    memory: Reservation,
}

impl Accumulator {
    pub fn new(aggregate: Aggregate, session: &Arc<Session>) -> Result<Self> {
        // AVG sums integers as a decimal, so that the sum can't overflow.
        let value = match aggregate {
            Aggregate::Sum => Value::Int(0),
            Aggregate::Avg => Value::Decimal(Decimal::from(0)),
            _ => Value::Null,
        };
        let memory = session.reserve(0)?;
        Ok(Self {
            aggregate,
            count: 0,
            value,
            text: None,
            compares_as_text: false,
            has_non_text: false,
            memory,
        })
    }

    /// Counts rows without looking at them. It is only for `COUNT(*)`.
    pub fn add_rows(&mut self, count: usize) {
        self.count += count as i64;
    }

    #[inline(always)]
    pub fn add(&mut self, value: Value<'_>) -> Result<()> {
        use Aggregate::*;
        use Value::{Float, Int};
        match (self.aggregate, &mut self.value, value) {
            (Sum, Int(sum), Int(addend)) if sum.checked_add(addend).is_some() => *sum += addend,
            (Sum | Avg, Float(sum), Float(addend)) => *sum += addend,
            (Max, Int(best), Int(other)) => *best = other.max(*best),
            (Max, Float(best), Float(other)) => *best = if other > *best { other } else { *best },
            (Min, Int(best), Int(other)) => *best = other.min(*best),
            (Min, Float(best), Float(other)) => *best = if other < *best { other } else { *best },
            (.., Value::Field(text)) => return self.add_field(text),
            _ => return self.add_slow(value),
        }
        self.count += 1;
        Ok(())
    }

    /// The fast path for CSV fields. Most are short numbers that can be added directly, or that are no new
    /// extreme.
    #[inline(never)]
    fn add_field(&mut self, text: &str) -> Result<()> {
        use Aggregate::*;
        match (self.aggregate, &mut self.value, parse_short_number(text)) {
            (Sum, Value::Int(sum), Some(Value::Int(addend))) if sum.checked_add(addend).is_some() => {
                *sum += addend;
                self.count += 1;
                return Ok(());
            }
            (Max | Min, best, Some(number)) if !self.compares_as_text => {
                let worse = if matches!(self.aggregate, Min) { Ordering::Greater } else { Ordering::Less };
                if compare(number, *best)? == Order::Ordered(worse)
                    && self.text.as_deref().is_some_and(|best| text.bytes().cmp(best.bytes()) == worse)
                {
                    return Ok(());
                }
            }
            _ => {}
        }
        self.add_slow(Value::Field(text))
    }

    #[inline(never)]
    fn add_slow(&mut self, mut value: Value<'_>) -> Result<()> {
        let better = match self.aggregate {
            Aggregate::Max => Ordering::Greater,
            Aggregate::Min => Ordering::Less,
            Aggregate::Count => {
                self.count += i64::from(!value.is_unknown());
                return Ok(());
            }
            Aggregate::Sum | Aggregate::Avg => {
                let number = to_number(value)?;
                if !number.is_unknown() {
                    match (&mut self.value, number) {
                        (Value::Int(sum), Value::Int(addend)) if sum.checked_add(addend).is_some() => {
                            *sum += addend
                        }
                        (sum, _) => *sum = Arithmetic::Add.apply(*sum, number)?,
                    }
                    self.count += 1;
                }
                return Ok(());
            }
        };
        let given = value;
        self.has_non_text |= value.as_text().is_none() && !value.is_unknown();
        if let Some(text) = value.as_text() {
            let number = if self.compares_as_text { None } else { to_number(value).ok() };
            if matches!(value, Value::Field(_)) && text.trim_ascii().is_empty() {
                return Ok(());
            } else if self.text.as_deref().is_none_or(|best| text.cmp(best) == better) {
                self.memory.grow_to(text.len())?;
                self.text = Some(text.into());
            }
            self.compares_as_text = number.is_none();
            value = number.unwrap_or(Value::Null);
        }
        let is_mixed = self.compares_as_text && self.has_non_text;
        match compare(value, if self.value.is_unknown() { value } else { self.value })? {
            _ if value.is_number() && value.to_f64().is_nan() => {}
            order if is_mixed || order == Order::Unordered || matches!(value, Value::Json(_)) => {
                let cause = format!("MIN and MAX can't put {} in order with the others", given.describe());
                return Err(Code::IncorrectSqlFunctionArgumentType.because(cause));
            }
            Order::Ordered(order) if order == better || self.value.is_unknown() => {
                self.value = value.map_text(|_| "")
            }
            _ => {}
        }
        Ok(())
    }

    pub fn result(&self) -> Result<Value<'_>> {
        match self.aggregate {
            Aggregate::Count => Ok(Value::Int(self.count)),
            Aggregate::Sum | Aggregate::Avg if self.count == 0 => Ok(Value::Null),
            Aggregate::Avg => Arithmetic::Divide.apply(self.value, Value::Int(self.count)),
            _ => Ok(self.text.as_deref().filter(|_| self.compares_as_text).map_or(self.value, Value::Text)),
        }
    }
}
