//! Gives the sink a batch of rows. What needs only one column at a time is done in a loop over that column.

use super::column::Column;
use super::nested::Collection;
use super::schema::{Fields, ParquetRow};
use crate::select::plan::Expression;
use crate::select::query::Sink;
use crate::select::scratch::Scratch;
use crate::select::sql::{Comparison, Operator};
use crate::select::value::{Value, relate};
use crate::select::{Error, Result};

pub struct Batch<'a> {
    pub fields: &'a Fields<'a>,
    pub columns: &'a [Column],
    /// Among the file's records, from one.
    pub first: u64,
    /// Those that may pass the filter.
    pub rows: Vec<u16>,
}

impl<'a> Batch<'a> {
    fn column(&self, expression: &Expression<'_>) -> Option<&'a Column> {
        let Expression::Column(slot) = expression else { return None };
        Some(&self.columns[self.fields.leaf(*slot)?])
    }

    fn place(&self, row: u16, error: Error) -> Error {
        error.within(format_args!("in record {}", self.first + u64::from(row)))
    }

    /// Drops rows that fail the filter, and returns whether all that are left pass it.
    fn sift(&mut self, filter: &Expression<'_>, scratch: &mut Scratch) -> bool {
        let Expression::Apply(operator, operands) = filter else { return false };
        match (operator, &operands[..]) {
            (Operator::And, _) => operands.iter().filter(|operand| !self.sift(operand, scratch)).count() == 0,
            (Operator::Compare(comparison), [one, other]) => self.compare(one, *comparison, other, scratch),
            (Operator::Between, [column, low, high]) => {
                self.compare(column, Comparison::GreaterOrEqual, low, scratch)
                    & self.compare(column, Comparison::LessOrEqual, high, scratch)
            }
            _ => false,
        }
    }

    fn compare(
        &mut self,
        column: &Expression<'_>,
        comparison: Comparison,
        other: &Expression<'_>,
        scratch: &mut Scratch,
    ) -> bool {
        let Some((column, constant)) = self.column(column).zip(other.constant()) else { return false };
        let constant = if column.is_double() && constant.is_number() {
            Value::Float(constant.float())
        } else {
            constant
        };
        let (mut kept, mut count, mut is_sure) = (vec![0; self.rows.len()], 0, true);
        column.each(
            &self.rows,
            scratch,
            #[inline(always)]
            |row, value| {
                // An error is left for the filter itself to meet, if LIMIT lets it get that far.
                let relation = value.ok().and_then(
                    #[inline(always)]
                    |value| relate(value, constant).ok(),
                );
                is_sure &= relation.is_some();
                kept[count] = row;
                count +=
                    usize::from(relation.is_none_or(|relation| comparison.holds(relation) == Some(true)));
            },
        );
        kept.truncate(count);
        self.rows = kept;
        is_sure
    }

    pub fn give_to(mut self, sink: &mut Sink<'_>, collections: &mut [Collection<'_>]) -> Result<()> {
        let (plan, scratch) = (&mut sink.plan, &mut sink.scratch);
        let is_filtered = plan.filter.as_ref().is_none_or(|filter| self.sift(filter, scratch));
        if is_filtered
            && !plan.totals.is_empty()
            && plan.summands.iter().flatten().all(|summand| self.column(summand).is_some())
        {
            let mut result = Ok(());
            for (total, summand) in plan.totals.iter_mut().zip(&plan.summands) {
                match summand.as_ref().and_then(|summand| self.column(summand)) {
                    None => total.add_rows(self.rows.len()),
                    Some(column) => column.each(
                        &self.rows,
                        scratch,
                        #[inline(always)]
                        |row, value| {
                            if let Err(error) = value.and_then(
                                #[inline(always)]
                                |value| total.add(value),
                            ) && result.is_ok()
                            {
                                result = Err(self.place(row, error));
                            }
                        },
                    ),
                }
            }
            return result;
        }
        for &at in &self.rows {
            for collection in &mut *collections {
                let read = collection.read(self.first + u64::from(at), &mut sink.scratch);
                read.map_err(|error| self.place(at, error))?;
            }
            let row = ParquetRow { fields: self.fields, columns: self.columns, collections, at };
            if is_filtered { sink.take_unfiltered(&row) } else { sink.take(&row) }
                .map_err(|error| self.place(at, error))?;
            if !sink.wants_more() {
                break;
            }
        }
        Ok(())
    }
}
