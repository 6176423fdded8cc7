//! Skips row groups whose statistics show that none of their rows can pass the filter.

use parquet::basic::{ColumnOrder, SortOrder, Type};
use parquet::file::metadata::{FileMetaData, RowGroupMetaData};
use parquet::file::statistics::{Statistics, ValueStatistics};

use super::logical_type::LogicalType;
use super::schema::{LeafColumn, ParquetSchema};
use super::to_text::HEX_TEXT_BOUNDS;
use crate::select::Result;
use crate::select::plan::{Expression, StaticType};
use crate::select::scratch::Scratch;
use crate::select::sql::{Comparison, Operator};
use crate::select::value::{Value, compare};

struct RowGroup<'a> {
    schema: &'a ParquetSchema<'a>,
    file: &'a FileMetaData,
    group: &'a RowGroupMetaData,
    scratch: &'a Scratch,
}

/// Returns false only if no row of `group` can pass `filter`.
pub fn may_match(
    filter: &Expression<'_>,
    schema: &ParquetSchema<'_>,
    file: &FileMetaData,
    group: &RowGroupMetaData,
    scratch: &Scratch,
) -> bool {
    RowGroup { schema, file, group, scratch }.may_be_true(filter)
}

fn min_and_max<'s, Stored>(
    statistics: &'s ValueStatistics<Stored>,
    convert: impl Fn(&'s Stored) -> Result<Value<'s>>,
) -> Option<[Value<'s>; 2]> {
    Some([convert(statistics.min_opt()?).ok()?, convert(statistics.max_opt()?).ok()?])
}

impl<'a> RowGroup<'a> {
    fn may_be_true(&self, filter: &Expression<'_>) -> bool {
        use Comparison::*;
        let may_hold = |column, comparison, other: &Expression<'_>| {
            other.constant().is_none_or(|constant| self.may_hold(column, comparison, constant))
        };
        let (operator, operands) = match filter {
            Expression::Apply(operator, operands) => (operator, &operands[..]),
            Expression::InSorted(parts) => {
                return parts.1.iter().any(|constant| self.may_hold(&parts.0, Equal, *constant));
            }
            Expression::Column(_) => return self.may_hold(filter, Equal, Value::Bool(true)),
            _ => return true,
        };
        match (operator, operands) {
            (Operator::And, _) => operands.iter().all(|operand| self.may_be_true(operand)),
            (Operator::Or, _) => operands.iter().any(|operand| self.may_be_true(operand)),
            (Operator::Compare(comparison), [one, other]) => {
                may_hold(one, *comparison, other) && may_hold(other, comparison.swapped(), one)
            }
            (Operator::Between, [column, low, high]) => {
                may_hold(column, GreaterOrEqual, low) && may_hold(column, LessOrEqual, high)
            }
            (Operator::In, [column, list @ ..]) => list.iter().any(|other| may_hold(column, Equal, other)),
            (Operator::IsNull, [column]) => self.null_count(column) != Some(0),
            (Operator::Not, [Expression::Apply(Operator::IsNull, column)]) => !self.is_all_null(&column[0]),
            _ => true,
        }
    }

    fn statistics(&self, column: &Expression<'_>) -> Option<(&'a LeafColumn, &'a Statistics)> {
        let Expression::Column(slot) = column else { return None };
        let leaf = &self.schema.leaves[self.schema.leaf(*slot)?];
        Some((leaf, self.group.column(leaf.column).statistics()?))
    }

    fn null_count(&self, column: &Expression<'_>) -> Option<u64> {
        self.statistics(column)?.1.null_count_opt()
    }

    fn is_all_null(&self, column: &Expression<'_>) -> bool {
        self.null_count(column) == Some(self.group.num_rows() as u64)
    }

    /// The column's minimum and maximum, if the writer has computed them in the same order that SQL uses.
    fn bounds(&self, column: &Expression<'_>) -> Option<[Value<'a>; 2]> {
        let (&LeafColumn { column, logical_type }, statistics) = self.statistics(column)?;
        let descriptor = self.group.column(column).column_descr();
        // Old writers compared all values as signed, and byte arrays byte by byte. Their statistics are right
        // only for signed numbers.
        let is_signed_number = descriptor.sort_order() == SortOrder::SIGNED
            && !matches!(descriptor.physical_type(), Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY);
        let order = self.file.column_orders().and_then(|orders| orders.get(column));
        let is_order_known =
            matches!(order, Some(ColumnOrder::TYPE_DEFINED_ORDER(_))) && !statistics.is_min_max_deprecated();
        // Ignore a bound that isn't UTF-8: printed in hexadecimal, it would say nothing about the values that
        // are text.
        let as_bound =
            if logical_type == LogicalType::TextOrBytes { LogicalType::Text } else { logical_type };
        match statistics {
            // The order of these types is undefined.
            _ if matches!(logical_type, LogicalType::Bytes | LogicalType::Interval) => None,
            _ if !is_signed_number && !is_order_known => None,
            Statistics::Boolean(typed) => min_and_max(typed, |stored| Ok(Value::Bool(*stored))),
            Statistics::Int32(typed) => {
                min_and_max(typed, |stored| logical_type.decode_int32(*stored, self.scratch))
            }
            Statistics::Int64(typed) => {
                min_and_max(typed, |stored| logical_type.decode_int64(*stored, self.scratch))
            }
            Statistics::Float(typed) => min_and_max(typed, |stored| Ok(Value::Float32(*stored))),
            Statistics::Double(typed) => min_and_max(typed, |stored| Ok(Value::Float(*stored))),
            Statistics::ByteArray(typed) => {
                min_and_max(typed, |stored| as_bound.decode_bytes(stored.data(), self.scratch))
            }
            Statistics::FixedLenByteArray(typed) => {
                min_and_max(typed, |stored| as_bound.decode_bytes(stored.data(), self.scratch))
            }
            Statistics::Int96(_) => None,
        }
    }

    fn may_hold(&self, column: &Expression<'_>, comparison: Comparison, constant: Value<'_>) -> bool {
        let is_comparable =
            |bounds: &[Value<'_>; 2]| bounds.map(StaticType::of) == [StaticType::of(constant); 2];
        let Some(bounds) = self.bounds(column).filter(is_comparable) else {
            return !self.is_all_null(column);
        };
        // Even if both bounds are text, a value between them may not be UTF-8. The query sees such a value in
        // hexadecimal, which may sort outside the bounds.
        let may_have_bytes =
            self.statistics(column).is_some_and(|(leaf, _)| leaf.logical_type == LogicalType::TextOrBytes);
        may_hold_within(bounds, comparison, constant)
            || (may_have_bytes && may_hold_within(HEX_TEXT_BOUNDS, comparison, constant))
    }
}

fn may_hold_within([min, max]: [Value<'_>; 2], comparison: Comparison, constant: Value<'_>) -> bool {
    use Comparison::*;
    let may = |bound: Value<'_>, comparison: Comparison| {
        compare(bound, constant).ok().and_then(|order| comparison.holds(order)) != Some(false)
    };
    match comparison {
        Equal => may(min, LessOrEqual) && may(max, GreaterOrEqual),
        // Statistics leave out NaN, which is unequal to every constant.
        NotEqual if matches!(min, Value::Float(_) | Value::Float32(_)) => true,
        NotEqual => may(min, NotEqual) || may(max, NotEqual),
        Less | LessOrEqual => may(min, comparison),
        Greater | GreaterOrEqual => may(max, comparison),
    }
}
