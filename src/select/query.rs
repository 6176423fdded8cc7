//! What the readers in `input` work with: a parsed [`Query`], and the [`Sink`] that it becomes once it is
//! bound to the object's columns.

use std::sync::Arc;

use bumpalo::Bump;

use super::output::Writer;
use super::plan::{Accumulator, Plan, Projection, Row, Schema};
use super::scratch::Scratch;
use super::session::Session;
use super::sql::Statement;
use super::value::Value;
use super::{Request, Result};

/// A parsed statement that has not been bound to the object's columns yet.
pub struct Query<'q> {
    pub request: &'q Request,
    pub session: &'q Arc<Session>,
    pub statement: Statement<'q>,
    /// Holds the statement's string literals and folded constants.
    pub constants: &'q Bump,
}

impl<'q> Query<'q> {
    /// Binds the statement to the columns of `schema`, and returns the sink for the object's rows.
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

/// Takes the object's rows one by one. It filters each, and then either writes its projection or adds it to
/// the aggregates.
pub struct Sink<'q> {
    pub plan: Plan<'q>,
    pub scratch: Scratch,
    writer: Writer<'q>,
    /// How many more records LIMIT allows.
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

    /// Like [`Self::push`], for a row that is already known to pass the filter.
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

    /// Sends the output so far if it has waited too long. A reader calls this every so often, so that rare
    /// matches don't wait for a full batch.
    pub fn flush_if_due(&mut self) -> Result<()> {
        self.writer.flush_if_due()
    }

    /// Runs `scan`, which pushes the object's rows, unless the LIMIT is 0. Then writes the record of the
    /// aggregates, if there are any, and sends the rest of the output.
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
        // After an error, send nothing if nothing has been sent yet: the error can then still be the
        // response's HTTP status.
        if result.is_ok() || self.writer.has_sent() {
            self.writer.send()?;
        }
        result
    }
}
