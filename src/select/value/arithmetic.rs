//! The arithmetic operators. The result is a float if either operand is one, or else a decimal if either is
//! one, or else an integer.

use super::cast::to_number;
use super::decimal::Decimal;
use super::scalar::Value;
use crate::select::{Code, Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

fn overflow() -> Error {
    Code::IntegerOverflow.because("A result does not fit an INT; CAST an operand AS DECIMAL")
}

impl Arithmetic {
    #[inline]
    pub fn apply(self, left: Value<'_>, right: Value<'_>) -> Result<Value<'static>> {
        use Value::*;
        let (left, right) = (to_number(left)?, to_number(right)?);
        Ok(match (left, right) {
            (Missing, _) | (_, Missing) => Missing,
            (Null, _) | (_, Null) => Null,
            _ if matches!(self, Self::Divide | Self::Remainder) && right.is_zero() => {
                return Err(Code::ExternalEvalException.because("A number is divided by zero"));
            }
            (Int(left), Int(right)) => Int(self.apply_to_integers(left, right).ok_or_else(overflow)?),
            (Float(_) | Float32(_), _) | (_, Float(_) | Float32(_)) => {
                Float(self.apply_to_floats(left.to_f64(), right.to_f64()))
            }
            _ => Decimal(self.apply_to_decimals(left.to_decimal(), right.to_decimal())?),
        })
    }

    fn apply_to_integers(self, left: i64, right: i64) -> Option<i64> {
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
            Self::Divide => left.checked_div(right),
            Self::Remainder => Some(left.wrapping_rem(right)),
        }
    }

    fn apply_to_decimals(self, left: Decimal, right: Decimal) -> Result<Decimal> {
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
            Self::Divide => left.checked_div(right),
            Self::Remainder => left.checked_rem(right),
        }
    }

    fn apply_to_floats(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Remainder => left % right,
        }
    }
}
