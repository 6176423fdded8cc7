//! The operators on numbers. Integers stay integers, a decimal makes a decimal, and a float a float.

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
    pub fn apply(self, one: Value<'_>, other: Value<'_>) -> Result<Value<'static>> {
        use Value::*;
        let (one, other) = (to_number(one)?, to_number(other)?);
        Ok(match (one, other) {
            (Missing, _) | (_, Missing) => Missing,
            (Null, _) | (_, Null) => Null,
            _ if matches!(self, Self::Divide | Self::Remainder) && other.is_zero() => {
                return Err(Code::ExternalEvalException.because("A number is divided by zero"));
            }
            (Int(one), Int(other)) => Int(self.of_integers(one, other).ok_or_else(overflow)?),
            (Float(_) | Single(_), _) | (_, Float(_) | Single(_)) => {
                Float(self.of_floats(one.float(), other.float()))
            }
            _ => Decimal(self.of_decimals(one.exact(), other.exact())?),
        })
    }

    fn of_integers(self, one: i64, other: i64) -> Option<i64> {
        match self {
            Self::Add => one.checked_add(other),
            Self::Subtract => one.checked_sub(other),
            Self::Multiply => one.checked_mul(other),
            Self::Divide => one.checked_div(other),
            Self::Remainder => Some(one.wrapping_rem(other)),
        }
    }

    fn of_decimals(self, one: Decimal, other: Decimal) -> Result<Decimal> {
        match self {
            Self::Add => one.checked_add(other),
            Self::Subtract => one.checked_sub(other),
            Self::Multiply => one.checked_mul(other),
            Self::Divide => one.checked_div(other),
            Self::Remainder => one.checked_rem(other),
        }
    }

    fn of_floats(self, one: f64, other: f64) -> f64 {
        match self {
            Self::Add => one + other,
            Self::Subtract => one - other,
            Self::Multiply => one * other,
            Self::Divide => one / other,
            Self::Remainder => one % other,
        }
    }
}
