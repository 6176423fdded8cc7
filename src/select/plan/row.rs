//! What a plan needs from an input format: a [`Schema`] to resolve names once, and a [`Row`] for each record.

use foldhash::HashMap;

use super::static_type::StaticType;
use crate::select::scratch::Scratch;
use crate::select::sql::{Name, PathStep};
use crate::select::value::Value;
use crate::select::{Code, Result};

/// Resolves the columns that a statement names to slots, which are numbers that [`Row::get`] takes.
pub trait Schema {
    /// Whether a row is itself a value, as in JSON, so that its alias alone is an expression:
    /// `SELECT s FROM S3Object s`.
    fn rows_are_values(&self) -> bool {
        false
    }

    /// Resolves the start of a path within a row. Returns its slot, the type of its values, and the steps of
    /// the path that remain to be followed into each value.
    fn resolve<'s>(&mut self, path: &'s [PathStep]) -> Result<(usize, StaticType, &'s [PathStep])>;

    /// Called for `SELECT *`, which reads every column.
    fn resolve_star(&mut self) -> Result<()> {
        Ok(())
    }
}

/// What a column is called in JSON output.
#[derive(Clone, Copy)]
pub enum Label<'a> {
    Name(&'a str),
    /// A column without a name, counted from zero. It is written as `_1`, `_2` and so on.
    Position(usize),
}

impl<'a> From<&'a str> for Label<'a> {
    fn from(name: &'a str) -> Self {
        Self::Name(name)
    }
}

/// One record of the input.
pub trait Row {
    fn get<'a>(&'a self, slot: usize, scratch: &'a Scratch) -> Result<Value<'a>>;

    /// Visits every column in order, for `SELECT *`.
    fn for_each_column(
        &self,
        scratch: &Scratch,
        visit: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()>;
}

/// A row of ready values, such as the results of the aggregates.
impl Row for Vec<Value<'_>> {
    fn get<'a>(&'a self, slot: usize, _: &'a Scratch) -> Result<Value<'a>> {
        Ok(self[slot])
    }

    fn for_each_column(
        &self,
        _: &Scratch,
        visit: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()> {
        self.iter().enumerate().try_for_each(|(index, value)| visit(Label::Position(index), *value))
    }
}

/// The names of an input's columns in order, with an index for finding one in any case.
#[derive(Default)]
pub struct ColumnNames {
    pub all: Vec<String>,
    by_lower_case: HashMap<String, Vec<usize>>,
}

impl ColumnNames {
    /// Roughly the memory that each name takes, in addition to twice its length.
    pub const MEMORY_PER_NAME: usize = 160;

    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let mut result = Self { all: names.map(String::from).collect(), ..Self::default() };
        for (index, name) in result.all.iter().enumerate() {
            result.by_lower_case.entry(name.trim().to_lowercase()).or_default().push(index);
        }
        result
    }

    /// The index of the column that `name` refers to. An unquoted name ignores case, and spaces around the
    /// column's name. A name such as `_2` that no column has is taken as a position.
    pub fn find(&self, name: &Name) -> Result<usize> {
        let similar = self.by_lower_case.get(&name.text.trim().to_lowercase()).into_iter().flatten();
        let mut found = similar.copied().filter(|&index| !name.is_quoted || self.all[index] == name.text);
        match (found.next(), found.next(), name.position()) {
            (Some(index), None, _) => Ok(index),
            (Some(_), Some(_), _) => Err(name.ambiguous_error()),
            (None, _, Some(position @ 1..)) => Ok(position - 1),
            (None, _, Some(0)) => Err(Code::InvalidColumnIndex.because("Positions count from _1")),
            (None, _, None) => {
                let known: Vec<_> = self.all.iter().take(12).map(|name| format!("{name:.60}")).collect();
                Err(name.not_found_error().context(format_args!("among those that begin {known:?}")))
            }
        }
    }
}
