//! What an expression needs of an input: its columns by name, then its rows, and room for new text.

use foldhash::HashMap;

use super::static_type::StaticType;
use crate::select::scratch::Scratch;
use crate::select::sql::{Name, PathStep};
use crate::select::value::Value;
use crate::select::{Code, Result};

pub trait Schema {
    /// Whether a row is a value of its own, which its name alone stands for.
    fn rows_are_values(&self) -> bool {
        false
    }

    /// The slot for a path within a row and the kind of its values, and the steps that are left to take.
    fn resolve<'s>(&mut self, path: &'s [PathStep]) -> Result<(usize, StaticType, &'s [PathStep])>;

    /// For `SELECT *`.
    fn resolve_star(&mut self) -> Result<()> {
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub enum Label<'a> {
    Name(&'a str),
    /// From zero.
    Position(usize),
}

impl<'a> From<&'a str> for Label<'a> {
    fn from(name: &'a str) -> Self {
        Self::Name(name)
    }
}

pub trait Row {
    fn get<'a>(&'a self, slot: usize, scratch: &'a Scratch) -> Result<Value<'a>>;

    /// For `SELECT *`.
    fn for_each_column(
        &self,
        scratch: &Scratch,
        visit: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()>;
}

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

/// The names of columns, in order.
#[derive(Default)]
pub struct ColumnNames {
    pub all: Vec<String>,
    by_lower_case: HashMap<String, Vec<usize>>,
}

impl ColumnNames {
    /// About what one takes, beside twice its length.
    pub const MEMORY_PER_NAME: usize = 160;

    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let mut result = Self { all: names.map(String::from).collect(), ..Self::default() };
        for (index, name) in result.all.iter().enumerate() {
            result.by_lower_case.entry(name.trim().to_lowercase()).or_default().push(index);
        }
        result
    }

    /// A name without quotes overlooks spaces around a column's. One such as `_2` may be a position.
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
