//! Compares two values.

use std::cmp::Ordering;

use super::cast::{to_bool, to_number, to_timestamp};
use super::scalar::{Value, compact_json};
use crate::select::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum Relation {
    Ordered(Ordering),
    /// Not equal, and neither is the lesser.
    Unlike,
    Unknown,
}

#[inline(always)]
pub fn relate(left: Value<'_>, right: Value<'_>) -> Result<Relation> {
    use Value::*;
    let left = if matches!(left, Field(_)) && right.is_number() { to_number(left)? } else { left };
    let ordering = match (left, right) {
        (Int(a), Int(b)) => Some(a.cmp(&b)),
        (Float(a), Float(b)) => a.partial_cmp(&b),
        (Text(a) | Field(a), Text(b) | Field(b)) => Some(a.cmp(b)),
        (Decimal(a), Decimal(b)) => Some(a.compare(b)),
        (Decimal(a), Int(b)) => Some(a.compare(b.into())),
        (Timestamp(a), Timestamp(b)) => Some(a.instant().cmp(&b.instant())),
        _ => return relate_rarer(left, right),
    };
    Ok(ordering.map_or(Relation::Unlike, Relation::Ordered))
}

#[inline(never)]
fn relate_rarer(left: Value<'_>, right: Value<'_>) -> Result<Relation> {
    use Value::*;
    let ordering = match (left, right) {
        (Missing | Null, _) | (_, Missing | Null) => return Ok(Relation::Unknown),
        (Bool(a), Bool(b)) => Some(a.cmp(&b)),
        (Json(a), Json(b)) if compact_json(a).eq(compact_json(b)) => Some(Ordering::Equal),
        (Field(_), Bool(_)) => return relate(to_bool(left)?, right),
        (Field(_) | Text(_), Timestamp(_)) => return relate(to_timestamp(left)?, right),
        (Bool(_), Field(_)) => return relate(left, to_bool(right)?),
        (Timestamp(_), Field(_) | Text(_)) => return relate(left, to_timestamp(right)?),
        (_, Field(_)) if left.is_number() => return relate(left, to_number(right)?),
        _ if !(left.is_number() && right.is_number()) => return Ok(Relation::Unlike),
        (Float(_), _) | (_, Float(_)) | (Single(_), Int(_)) | (Int(_), Single(_)) => {
            left.float().partial_cmp(&right.float())
        }
        (Single(_), _) | (_, Single(_)) => (left.float() as f32).partial_cmp(&(right.float() as f32)),
        _ => Some(left.exact().compare(right.exact())),
    };
    Ok(ordering.map_or(Relation::Unlike, Relation::Ordered))
}
