//! A Parquet file's schema and rows as a query sees them. Fields are found by name, and a struct, list or map
//! is a JSON value.

use parquet::schema::types::{SchemaDescriptor, Type};

use super::column::ColumnBatch;
use super::logical_type::LogicalType;
use super::nested::{Collection, NestedField};
use crate::select::Result;
use crate::select::error::record_too_long;
use crate::select::limits::MAX_RECORD_BYTES;
use crate::select::output::write_member;
use crate::select::plan::{ColumnNames, Label, Row, Schema, StaticType};
use crate::select::scratch::Scratch;
use crate::select::sql::PathStep;
use crate::select::value::Value;

const ROOT: usize = 0;

/// A leaf of the schema, that is, a column, which the query reads.
pub struct LeafColumn {
    /// The column's index in the file.
    pub column: usize,
    pub logical_type: LogicalType,
}

/// A list or a map that the query reads, with all the columns within it.
pub struct CollectionField<'s> {
    pub nested: NestedField<'s>,
    pub leaves: Vec<LeafColumn>,
}

/// A node of the schema's tree. A list or a map is one node, with everything inside it. Only selected fields
/// are read.
enum Field<'s> {
    Unselected {
        column: usize,
    },
    /// A column that the query reads, with its index in [`ParquetSchema::leaves`].
    Selected(usize),
    UnselectedCollection {
        first_column: usize,
        nested: NestedField<'s>,
    },
    /// A list or map that the query reads, with its index in [`ParquetSchema::collections`].
    Collection(usize),
    /// A struct. It is null in a row where its columns' definition level is below `definition_level`.
    Struct {
        names: ColumnNames,
        children: Vec<usize>,
        definition_level: i16,
    },
}

/// The schema's tree, and which of its columns the query reads. A slot is an index in `fields`.
pub struct ParquetSchema<'s> {
    descriptor: &'s SchemaDescriptor,
    fields: Vec<Field<'s>>,
    /// The selected columns that are not inside a list or a map.
    pub leaves: Vec<LeafColumn>,
    pub collections: Vec<CollectionField<'s>>,
}

impl<'s> ParquetSchema<'s> {
    pub fn new(descriptor: &'s SchemaDescriptor) -> Self {
        let mut schema = Self { descriptor, fields: Vec::new(), leaves: Vec::new(), collections: Vec::new() };
        schema.add(descriptor.root_schema(), 0, &mut 0);
        schema
    }

    fn add(&mut self, field: &'s Type, parent_level: i16, columns: &mut usize) -> usize {
        let slot = self.fields.len();
        self.fields.push(Field::Unselected { column: *columns });
        // Some writers mark the root as repeated, which means nothing.
        let definition_level = parent_level + i16::from(slot != ROOT && field.is_optional());
        if slot != ROOT
            && let Some(nested) = NestedField::of_collection(field, parent_level)
        {
            let first_column = *columns;
            *columns += nested.columns.len();
            self.fields[slot] = Field::UnselectedCollection { first_column, nested };
        } else if field.is_primitive() {
            *columns += 1;
        } else {
            let names = ColumnNames::new(field.get_fields().iter().map(|child| child.name()));
            let children = field.get_fields().iter().map(|child| self.add(child, definition_level, columns));
            self.fields[slot] = Field::Struct { children: children.collect(), names, definition_level };
        }
        slot
    }

    /// Marks every column within the field as one to read.
    fn select(&mut self, slot: usize) {
        let descriptor = self.descriptor;
        let leaf =
            |column| LeafColumn { column, logical_type: LogicalType::of(&descriptor.columns()[column]) };
        match &self.fields[slot] {
            Field::Selected(_) | Field::Collection(_) => {}
            Field::Struct { children, .. } => {
                children.clone().into_iter().for_each(|child| self.select(child))
            }
            &Field::Unselected { column } => {
                self.fields[slot] = Field::Selected(self.leaves.len());
                self.leaves.push(leaf(column));
            }
            Field::UnselectedCollection { .. } => {
                let unselected =
                    std::mem::replace(&mut self.fields[slot], Field::Collection(self.collections.len()));
                if let Field::UnselectedCollection { first_column, nested } = unselected {
                    let leaves = nested.columns.clone().map(|column| leaf(first_column + column)).collect();
                    self.collections.push(CollectionField { nested, leaves });
                }
            }
        }
    }

    /// The field's index in `leaves`, or `None` if it is a struct, a list or a map.
    pub fn leaf(&self, slot: usize) -> Option<usize> {
        if let Field::Selected(leaf) = self.fields[slot] { Some(leaf) } else { None }
    }
}

impl Schema for ParquetSchema<'_> {
    fn resolve<'p>(&mut self, mut path: &'p [PathStep]) -> Result<(usize, StaticType, &'p [PathStep])> {
        let mut slot = ROOT;
        while let (Field::Struct { names, children, .. }, [PathStep::Name(name), rest @ ..]) =
            (&self.fields[slot], path)
        {
            (slot, path) = (*children.get(names.find(name)?).ok_or_else(|| name.not_found_error())?, rest);
        }
        self.select(slot);
        Ok((
            slot,
            self.leaf(slot).map_or(StaticType::Any, |leaf| self.leaves[leaf].logical_type.static_type()),
            path,
        ))
    }

    fn resolve_star(&mut self) -> Result<()> {
        self.select(ROOT);
        Ok(())
    }
}

/// One row of the current batch.
pub struct ParquetRow<'a> {
    pub schema: &'a ParquetSchema<'a>,
    pub columns: &'a [ColumnBatch],
    /// The selected lists and maps, each of which has already assembled this row.
    pub collections: &'a [Collection<'a>],
    /// The row's index in the batch.
    pub row: u16,
}

impl ParquetRow<'_> {
    fn for_each_child(
        &self,
        slot: usize,
        scratch: &Scratch,
        visit: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()> {
        let Field::Struct { names, children, .. } = &self.schema.fields[slot] else { return Ok(()) };
        names
            .all
            .iter()
            .zip(children)
            .try_for_each(|(name, &child)| visit(Label::Name(name), self.get(child, scratch)?))
    }

    /// The definition level of the first column within a field.
    fn definition_level(&self, slot: usize) -> Option<i16> {
        match &self.schema.fields[slot] {
            Field::Selected(leaf) => Some(self.columns[*leaf].definition_level(self.row.into())),
            Field::Collection(index) => self.collections[*index].definition_level(),
            Field::Struct { children, .. } => children.iter().find_map(|&child| self.definition_level(child)),
            Field::Unselected { .. } | Field::UnselectedCollection { .. } => None,
        }
    }

    #[inline(never)]
    fn struct_as_json<'a>(
        &self,
        slot: usize,
        definition_level: i16,
        scratch: &'a Scratch,
    ) -> Result<Value<'a>> {
        if self.definition_level(slot).is_none_or(|reached| reached < definition_level) {
            return Ok(Value::Null);
        }
        let mut text = vec![b'{'];
        self.for_each_child(slot, scratch, &mut |label, value| {
            write_member(label, value, text.len() > 1, &mut text);
            if text.len() > MAX_RECORD_BYTES { Err(record_too_long()) } else { Ok(()) }
        })?;
        text.push(b'}');
        scratch.store(&String::from_utf8_lossy(&text)).map(Value::Json)
    }
}

impl Row for ParquetRow<'_> {
    fn get<'a>(&'a self, slot: usize, scratch: &'a Scratch) -> Result<Value<'a>> {
        match self.schema.fields[slot] {
            Field::Selected(leaf) => self.columns[leaf].value(self.row.into(), scratch),
            Field::Struct { definition_level, .. } => self.struct_as_json(slot, definition_level, scratch),
            Field::Collection(index) => Ok(self.collections[index].value()),
            Field::Unselected { .. } | Field::UnselectedCollection { .. } => {
                unreachable!("a slot is selected when it is resolved")
            }
        }
    }

    fn for_each_column(
        &self,
        scratch: &Scratch,
        visit: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()> {
        self.for_each_child(ROOT, scratch, visit)
    }
}
