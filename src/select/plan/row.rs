//! What an expression needs of an input: its columns by name, then its rows, and room for new text.

use foldhash::HashMap;

use super::static_type::Kind;
use crate::select::scratch::Scratch;
use crate::select::sql::{Name, Step};
use crate::select::value::Value;
use crate::select::{Code, Result};

pub trait Schema {
    /// Whether a row is a value of its own, which its name alone stands for.
    fn has_whole_rows(&self) -> bool {
        false
    }

    /// The slot for a path within a row and the kind of its values, and the steps that are left to take.
    fn resolve<'s>(&mut self, path: &'s [Step]) -> Result<(usize, Kind, &'s [Step])>;

    /// For `SELECT *`.
    fn resolve_all(&mut self) -> Result<()> {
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
    fn each(&self, scratch: &Scratch, take: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>)
    -> Result<()>;
}

impl Row for Vec<Value<'_>> {
    fn get<'a>(&'a self, slot: usize, _: &'a Scratch) -> Result<Value<'a>> {
        Ok(self[slot])
    }

    fn each(&self, _: &Scratch, take: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>) -> Result<()> {
        self.iter().enumerate().try_for_each(|(at, value)| take(Label::Position(at), *value))
    }
}

/// The names of columns, in order.
#[derive(Default)]
pub struct Names {
    pub all: Vec<String>,
    by_lower_case: HashMap<String, Vec<usize>>,
}

impl Names {
    /// About what one takes, beside twice its length.
    pub const MEMORY_PER_NAME: usize = 160;

    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let mut own = Self { all: names.map(String::from).collect(), ..Self::default() };
        for (at, name) in own.all.iter().enumerate() {
            own.by_lower_case.entry(name.trim().to_lowercase()).or_default().push(at);
        }
        own
    }

    /// A name without quotes overlooks spaces around a column's. One such as `_2` may be a position.
    pub fn find(&self, name: &Name) -> Result<usize> {
        let similar = self.by_lower_case.get(&name.text.trim().to_lowercase()).into_iter().flatten();
        let mut found = similar.copied().filter(|&at| !name.is_quoted || self.all[at] == name.text);
        match (found.next(), found.next(), name.position()) {
            (Some(at), None, _) => Ok(at),
            (Some(_), Some(_), _) => Err(name.ambiguous()),
            (None, _, Some(position @ 1..)) => Ok(position - 1),
            (None, _, Some(0)) => Err(Code::InvalidColumnIndex.because("Positions count from _1")),
            (None, _, None) => {
                let known: Vec<_> = self.all.iter().take(12).map(|name| format!("{name:.60}")).collect();
                Err(name.absent().within(format_args!("among those that begin {known:?}")))
            }
        }
    }
}
