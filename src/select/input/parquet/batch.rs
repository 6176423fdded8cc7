//! Pushes a batch of rows into the sink. A comparison or an aggregate that needs only one column is computed
//! in a tight loop over that column.

use super::column::ColumnBatch;
use super::nested::Collection;
use super::schema::{ParquetRow, ParquetSchema};
use crate::select::plan::Expression;
use crate::select::query::Sink;
use crate::select::scratch::Scratch;
use crate::select::sql::{Comparison, Operator};
use crate::select::value::{Value, compare};
use crate::select::{Error, Result};

pub struct RowBatch<'a> {
    pub schema: &'a ParquetSchema<'a>,
    pub columns: &'a [ColumnBatch],
    /// The number of the batch's first record in the file, counted from one.
    pub first_record: u64,
    /// The selection vector: the indices in the batch of the rows that may still pass the filter.
    pub rows: Vec<u16>,
}

impl<'a> RowBatch<'a> {
    fn column(&self, expression: &Expression<'_>) -> Option<&'a ColumnBatch> {
        let Expression::Column(slot) = expression else { return None };
        Some(&self.columns[self.schema.leaf(*slot)?])
    }

    fn locate(&self, row: u16, error: Error) -> Error {
        error.context(format_args!("in record {}", self.first_record + u64::from(row)))
    }

    /// Drops the rows that fail those parts of `filter` that compare a column with a constant. Returns
    /// whether all the remaining rows are known to pass the whole filter.
    fn prefilter(&mut self, filter: &Expression<'_>, scratch: &mut Scratch) -> bool {
        let Expression::Apply(operator, operands) = filter else { return false };
        match (operator, &operands[..]) {
            (Operator::And, _) => {
                operands.iter().filter(|operand| !self.prefilter(operand, scratch)).count() == 0
            }
            (Operator::Compare(comparison), [one, other]) => {
                self.retain_matching(one, *comparison, other, scratch)
            }
            (Operator::Between, [column, low, high]) => {
                self.retain_matching(column, Comparison::GreaterOrEqual, low, scratch)
                    & self.retain_matching(column, Comparison::LessOrEqual, high, scratch)
            }
            _ => false,
        }
    }

    /// Drops the rows for which `column comparison other` is not true. Returns whether it could decide every
    /// row.
    fn retain_matching(
        &mut self,
        column: &Expression<'_>,
        comparison: Comparison,
        other: &Expression<'_>,
        scratch: &mut Scratch,
    ) -> bool {
        let Some((column, constant)) = self.column(column).zip(other.constant()) else { return false };
        let constant = if column.is_double() && constant.is_number() {
            Value::Float(constant.to_f64())
        } else {
            constant
        };
        let (mut kept, mut count, mut is_exact) = (vec![0; self.rows.len()], 0, true);
        column.for_each(
            &self.rows,
            scratch,
            #[inline(always)]
            |row, value| {
                // A row with an error is kept. The row-by-row filter then reports the error, unless LIMIT
                // ends the query first.
                let order = value.ok().and_then(
                    #[inline(always)]
                    |value| compare(value, constant).ok(),
                );
                is_exact &= order.is_some();
                kept[count] = row;
                count += usize::from(order.is_none_or(|order| comparison.holds(order) == Some(true)));
            },
        );
        kept.truncate(count);
        self.rows = kept;
        is_exact
    }

    pub fn push_to(mut self, sink: &mut Sink<'_>, collections: &mut [Collection<'_>]) -> Result<()> {
        let (plan, scratch) = (&mut sink.plan, &mut sink.scratch);
        let is_filtered = plan.filter.as_ref().is_none_or(|filter| self.prefilter(filter, scratch));
        if is_filtered
            && !plan.accumulators.is_empty()
            && plan.aggregate_arguments.iter().flatten().all(|argument| self.column(argument).is_some())
        {
            let mut result = Ok(());
            for (accumulator, argument) in plan.accumulators.iter_mut().zip(&plan.aggregate_arguments) {
                match argument.as_ref().and_then(|argument| self.column(argument)) {
                    None => accumulator.add_rows(self.rows.len()),
                    Some(column) => column.for_each(
                        &self.rows,
                        scratch,
                        #[inline(always)]
                        |row, value| {
                            if let Err(error) = value.and_then(
                                #[inline(always)]
                                |value| accumulator.add(value),
                            ) && result.is_ok()
                            {
                                result = Err(self.locate(row, error));
                            }
                        },
                    ),
                }
            }
            return result;
        }
        for &index in &self.rows {
            for collection in &mut *collections {
                let read = collection.read(self.first_record + u64::from(index), &mut sink.scratch);
                read.map_err(|error| self.locate(index, error))?;
            }
            let row = ParquetRow { schema: self.schema, columns: self.columns, collections, row: index };
            if is_filtered { sink.push_matching(&row) } else { sink.push(&row) }
                .map_err(|error| self.locate(index, error))?;
            if !sink.wants_more() {
                break;
            }
        }
        Ok(())
    }
}
