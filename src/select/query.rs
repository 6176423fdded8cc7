//! Takes a query from its text to its last record.

use std::sync::Arc;

use bumpalo::Bump;

use super::output::Writer;
use super::plan::{Accumulator, Plan, Projection, Row, Schema};
use super::scratch::Scratch;
use super::session::Session;
use super::sql::Statement;
use super::value::Value;
use super::{Request, Result};

/// A statement that has been parsed, and waits for the object's columns.
pub struct Query<'q> {
    pub request: &'q Request,
    pub session: &'q Arc<Session>,
    pub statement: Statement<'q>,
    pub constants: &'q Bump,
}

impl<'q> Query<'q> {
    pub fn bind(&self, schema: &mut dyn Schema) -> Result<Sink<'q>> {
        let scratch = Scratch::new(self.session)?;
        let plan = Plan::new(&self.statement, &self.request.expression, schema, self.constants, &scratch)?;
        Ok(Sink {
            plan,
            scratch,
            writer: Writer::new(&self.request.output, self.session),
            remaining: self.statement.limit.unwrap_or(u64::MAX),
        })
    }
}

/// What an input gives its rows to.
pub struct Sink<'q> {
    pub plan: Plan<'q>,
    pub scratch: Scratch,
    writer: Writer<'q>,
    /// How many more records.
    remaining: u64,
}

impl Sink<'_> {
    pub fn wants_more(&self) -> bool {
        self.remaining > 0
    }

    pub fn push(&mut self, row: &dyn Row) -> Result<()> {
        self.scratch.clear();
        match &self.plan.filter {
            Some(filter) if filter.test(row, &self.scratch)? != Some(true) => Ok(()),
            _ => self.push_matching(row),
        }
    }

    /// For a row that is known to pass the filter.
    #[inline]
    pub fn push_matching(&mut self, row: &dyn Row) -> Result<()> {
        self.scratch.clear();
        if self.plan.accumulators.is_empty() {
            return self.write(row);
        }
        for (accumulator, argument) in self.plan.accumulators.iter_mut().zip(&self.plan.aggregate_arguments) {
            match argument {
                None => accumulator.add_rows(1),
                Some(argument) => accumulator.add(argument.evaluate(row, &self.scratch)?)?,
            }
        }
        Ok(())
    }

    fn write(&mut self, row: &dyn Row) -> Result<()> {
        let (scratch, writer) = (&self.scratch, &mut self.writer);
        match &self.plan.projection {
            Projection::All => {
                row.for_each_column(scratch, &mut |label, value| writer.field(label, value))?
            }
            Projection::Listed(columns) => {
                for (label, column) in columns {
                    writer.field(label.as_str().into(), column.evaluate(row, scratch)?)?;
                }
            }
        }
        self.remaining -= 1;
        writer.end_record()
    }

    /// An input calls this every so often, so that rare matches don't wait for a full batch.
    pub fn flush_if_due(&mut self) -> Result<()> {
        self.writer.flush_if_due()
    }

    /// Runs `scan` unless no record is wanted, and ends the output.
    pub fn run(mut self, scan: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let mut result = if self.wants_more() { scan(&mut self) } else { Ok(()) };
        if result.is_ok() && self.wants_more() && !self.plan.accumulators.is_empty() {
            let accumulators = std::mem::take(&mut self.plan.accumulators);
            result = accumulators
                .iter()
                .map(Accumulator::result)
                .collect::<Result<Vec<Value>>>()
                .and_then(|row| self.write(&row));
        }
        // An error before the first batch can still be the response's status.
        if result.is_ok() || self.writer.has_sent() {
            self.writer.send()?;
        }
        result
    }
}
