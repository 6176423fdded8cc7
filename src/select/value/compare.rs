//! Compares two values.

use std::cmp::Ordering;

use super::cast::{to_bool, to_number, to_timestamp};
use super::scalar::{Value, compact_json};
use crate::select::Result;

/// How two values compare.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    Ordered(Ordering),
    /// The values are unequal, but neither is less than the other, as with a string and a number, or NaN.
    Unordered,
    /// One of the values is NULL or MISSING.
    Unknown,
}

/// Compares two values. A CSV field is first converted to the other value's type, and so is a string that is
/// compared with a timestamp. It fails if that conversion does.
#[inline(always)]
pub fn compare(left: Value<'_>, right: Value<'_>) -> Result<Order> {
    use Value::*;
    let left = if matches!(left, Field(_)) && right.is_number() { to_number(left)? } else { left };
    let ordering = match (left, right) {
        (Int(a), Int(b)) => Some(a.cmp(&b)),
        (Float(a), Float(b)) => a.partial_cmp(&b),
        (Text(a) | Field(a), Text(b) | Field(b)) => Some(a.cmp(b)),
        (Decimal(a), Decimal(b)) => Some(a.compare(b)),
        (Decimal(a), Int(b)) => Some(a.compare(b.into())),
        (Timestamp(a), Timestamp(b)) => Some(a.instant().cmp(&b.instant())),
        _ => return compare_slow(left, right),
    };
    Ok(ordering.map_or(Order::Unordered, Order::Ordered))
}

/// The less common pairs of types, kept out of line so that [`compare`] is small enough to inline.
#[inline(never)]
fn compare_slow(left: Value<'_>, right: Value<'_>) -> Result<Order> {
    use Value::*;
    let ordering = match (left, right) {
        (Missing | Null, _) | (_, Missing | Null) => return Ok(Order::Unknown),
        (Bool(a), Bool(b)) => Some(a.cmp(&b)),
        (Json(a), Json(b)) if compact_json(a).eq(compact_json(b)) => Some(Ordering::Equal),
        (Field(_), Bool(_)) => return compare(to_bool(left)?, right),
        (Field(_) | Text(_), Timestamp(_)) => return compare(to_timestamp(left)?, right),
        (Bool(_), Field(_)) => return compare(left, to_bool(right)?),
        (Timestamp(_), Field(_) | Text(_)) => return compare(left, to_timestamp(right)?),
        (_, Field(_)) if left.is_number() => return compare(left, to_number(right)?),
        _ if !(left.is_number() && right.is_number()) => return Ok(Order::Unordered),
        (Float(_), _) | (_, Float(_)) | (Float32(_), Int(_)) | (Int(_), Float32(_)) => {
            left.to_f64().partial_cmp(&right.to_f64())
        }
        (Float32(_), _) | (_, Float32(_)) => (left.to_f64() as f32).partial_cmp(&(right.to_f64() as f32)),
        _ => Some(left.to_decimal().compare(right.to_decimal())),
    };
    Ok(ordering.map_or(Order::Unordered, Order::Ordered))
}
