//! A file's schema as a query sees it: fields by name, of which structs, lists and maps are JSON.

use parquet::schema::types::{SchemaDescriptor, Type};

use super::column::Column;
use super::logical_type::Meaning;
use super::nested::{Collection, Shape};
use crate::select::Result;
use crate::select::error::record_too_long;
use crate::select::limits::LONGEST_RECORD;
use crate::select::output::write_member;
use crate::select::plan::{Kind, Label, Names, Row, Schema};
use crate::select::scratch::Scratch;
use crate::select::sql::Step;
use crate::select::value::Value;

const ROOT: usize = 0;

/// A column that the query reads.
pub struct Leaf {
    /// Among the file's.
    pub column: usize,
    pub meaning: Meaning,
}

/// A list or a map that the query reads, with all the columns within it.
pub struct CollectionField<'s> {
    pub shape: Shape<'s>,
    pub leaves: Vec<Leaf>,
}

enum Field<'s> {
    Unread {
        column: usize,
    },
    /// With its place among the leaves.
    Read(usize),
    UnreadCollection {
        first_column: usize,
        shape: Shape<'s>,
    },
    /// With its place among the collections.
    Collection(usize),
    /// It is there in a row whose columns reach `level`.
    Struct {
        names: Names,
        children: Vec<usize>,
        level: i16,
    },
}

/// A slot is a place in `all`.
pub struct Fields<'s> {
    schema: &'s SchemaDescriptor,
    all: Vec<Field<'s>>,
    /// Those outside any list or map.
    pub leaves: Vec<Leaf>,
    pub collections: Vec<CollectionField<'s>>,
}

impl<'s> Fields<'s> {
    pub fn new(schema: &'s SchemaDescriptor) -> Self {
        let mut fields = Self { schema, all: Vec::new(), leaves: Vec::new(), collections: Vec::new() };
        fields.add(schema.root_schema(), 0, &mut 0);
        fields
    }

    fn add(&mut self, field: &'s Type, parent_level: i16, columns: &mut usize) -> usize {
        let slot = self.all.len();
        self.all.push(Field::Unread { column: *columns });
        // Some writers mark the root as repeated, which means nothing.
        let level = parent_level + i16::from(slot != ROOT && field.is_optional());
        if slot != ROOT
            && let Some(shape) = Shape::of_collection(field, parent_level)
        {
            let first_column = *columns;
            *columns += shape.columns.len();
            self.all[slot] = Field::UnreadCollection { first_column, shape };
        } else if field.is_primitive() {
            *columns += 1;
        } else {
            let names = Names::new(field.get_fields().iter().map(|child| child.name()));
            let children = field.get_fields().iter().map(|child| self.add(child, level, columns));
            self.all[slot] = Field::Struct { children: children.collect(), names, level };
        }
        slot
    }

    /// Has every column within the field read.
    fn open(&mut self, slot: usize) {
        let schema = self.schema;
        let leaf = |column| Leaf { column, meaning: Meaning::of(&schema.columns()[column]) };
        match &self.all[slot] {
            Field::Read(_) | Field::Collection(_) => {}
            Field::Struct { children, .. } => children.clone().into_iter().for_each(|child| self.open(child)),
            &Field::Unread { column } => {
                self.all[slot] = Field::Read(self.leaves.len());
                self.leaves.push(leaf(column));
            }
            Field::UnreadCollection { .. } => {
                let unread =
                    std::mem::replace(&mut self.all[slot], Field::Collection(self.collections.len()));
                if let Field::UnreadCollection { first_column, shape } = unread {
                    let leaves = shape.columns.clone().map(|column| leaf(first_column + column)).collect();
                    self.collections.push(CollectionField { shape, leaves });
                }
            }
        }
    }

    /// Its place among the leaves, unless it is a struct, a list or a map.
    pub fn leaf(&self, slot: usize) -> Option<usize> {
        if let Field::Read(leaf) = self.all[slot] { Some(leaf) } else { None }
    }
}

impl Schema for Fields<'_> {
    fn resolve<'p>(&mut self, mut path: &'p [Step]) -> Result<(usize, Kind, &'p [Step])> {
        let mut slot = ROOT;
        while let (Field::Struct { names, children, .. }, [Step::Name(name), rest @ ..]) =
            (&self.all[slot], path)
        {
            (slot, path) = (*children.get(names.find(name)?).ok_or_else(|| name.absent())?, rest);
        }
        self.open(slot);
        Ok((slot, self.leaf(slot).map_or(Kind::Any, |leaf| self.leaves[leaf].meaning.kind()), path))
    }

    fn resolve_all(&mut self) -> Result<()> {
        self.open(ROOT);
        Ok(())
    }
}

pub struct ParquetRow<'a> {
    pub fields: &'a Fields<'a>,
    pub columns: &'a [Column],
    /// Each has read this row.
    pub collections: &'a [Collection<'a>],
    pub at: u16,
}

impl ParquetRow<'_> {
    fn each_in(
        &self,
        slot: usize,
        scratch: &Scratch,
        take: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()> {
        let Field::Struct { names, children, .. } = &self.fields.all[slot] else { return Ok(()) };
        names
            .all
            .iter()
            .zip(children)
            .try_for_each(|(name, &child)| take(Label::Name(name), self.get(child, scratch)?))
    }

    /// The definition level of the first column within a field.
    fn level(&self, slot: usize) -> Option<i16> {
        match &self.fields.all[slot] {
            Field::Read(leaf) => Some(self.columns[*leaf].level(self.at.into())),
            Field::Collection(place) => self.collections[*place].level(),
            Field::Struct { children, .. } => children.iter().find_map(|&child| self.level(child)),
            Field::Unread { .. } | Field::UnreadCollection { .. } => None,
        }
    }

    #[inline(never)]
    fn object<'a>(&self, slot: usize, level: i16, scratch: &'a Scratch) -> Result<Value<'a>> {
        if self.level(slot).is_none_or(|reached| reached < level) {
            return Ok(Value::Null);
        }
        let mut text = vec![b'{'];
        self.each_in(slot, scratch, &mut |label, value| {
            write_member(label, value, text.len() > 1, &mut text);
            if text.len() > LONGEST_RECORD { Err(record_too_long()) } else { Ok(()) }
        })?;
        text.push(b'}');
        scratch.keep(&String::from_utf8_lossy(&text)).map(Value::Json)
    }
}

impl Row for ParquetRow<'_> {
    fn get<'a>(&'a self, slot: usize, scratch: &'a Scratch) -> Result<Value<'a>> {
        match self.fields.all[slot] {
            Field::Read(leaf) => self.columns[leaf].value(self.at.into(), scratch),
            Field::Struct { level, .. } => self.object(slot, level, scratch),
            Field::Collection(place) => Ok(self.collections[place].value()),
            Field::Unread { .. } | Field::UnreadCollection { .. } => {
                unreachable!("a slot is opened when it is resolved")
            }
        }
    }

    fn each(
        &self,
        scratch: &Scratch,
        take: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()> {
        self.each_in(ROOT, scratch, take)
    }
}
