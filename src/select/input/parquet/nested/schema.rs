//! Recognizes lists and maps in a schema, both in the standard form and in the forms of older writers.
//!
//! The rules are those under "Nested Types" in LogicalTypes.md of Parquet's specification.

use std::ops::Range;

use parquet::basic::{ConvertedType, Repetition};
use parquet::schema::types::Type;

/// A list or a map, or any field within one.
pub struct NestedField<'s> {
    /// The field is null where its columns have a lower definition level than this. A list or a map is empty
    /// where they have exactly this level.
    pub definition_level: i16,
    /// The field's columns, as indices among those of the outermost list or map.
    pub columns: Range<usize>,
    pub kind: NestedKind<'s>,
}

/// What a nested field is. In a list or a map, every element but the first has the level `repetition_level`.
pub enum NestedKind<'s> {
    Value,
    Struct(Vec<(&'s str, NestedField<'s>)>),
    List { repetition_level: u8, element: Box<NestedField<'s>> },
    Map { repetition_level: u8, key: Box<NestedField<'s>>, value: Box<NestedField<'s>> },
}

fn is_repeated(field: &Type) -> bool {
    field.get_basic_info().has_repetition() && field.get_basic_info().repetition() == Repetition::REPEATED
}

fn children(field: &Type) -> Vec<&Type> {
    if field.is_group() { field.get_fields().iter().map(|child| &**child).collect() } else { Vec::new() }
}

/// The repeated field within a group that is marked as a list or a map.
fn entries_of(field: &Type) -> Option<&Type> {
    use ConvertedType::*;
    match (field.get_basic_info().converted_type(), &children(field)[..]) {
        (LIST | MAP | MAP_KEY_VALUE, &[entries]) if is_repeated(entries) => Some(entries),
        _ => None,
    }
}

impl<'s> NestedField<'s> {
    /// Returns `None` unless `field` is a list or a map. `definition_level` is that of the struct that
    /// contains it.
    pub fn of_collection(field: &'s Type, definition_level: i16) -> Option<Self> {
        (is_repeated(field) || entries_of(field).is_some())
            .then(|| Builder { columns: 0 }.field(field, definition_level, 0))
    }
}

/// Builds a [`NestedField`] from the schema, numbering the columns in the order in which it meets them.
struct Builder {
    columns: usize,
}

impl Builder {
    /// The two levels are those of the field's parent.
    fn field<'s>(&mut self, field: &'s Type, definition_level: i16, repetition_level: u8) -> NestedField<'s> {
        if !is_repeated(field) {
            return self.content(field, definition_level + i16::from(field.is_optional()), repetition_level);
        }
        // A repeated field that is not inside a LIST or MAP group is itself a list.
        let element = Box::new(self.content(field, definition_level + 1, repetition_level + 1));
        NestedField {
            definition_level,
            columns: element.columns.clone(),
            kind: NestedKind::List { repetition_level: repetition_level + 1, element },
        }
    }

    /// Like [`Self::field`], but the two levels already include the field's own repetition.
    fn content<'s>(
        &mut self,
        field: &'s Type,
        definition_level: i16,
        repetition_level: u8,
    ) -> NestedField<'s> {
        let first = self.columns;
        let kind = if field.is_primitive() {
            self.columns += 1;
            NestedKind::Value
        } else if let Some(entries) = entries_of(field) {
            self.collection(field, entries, definition_level + 1, repetition_level + 1)
        } else {
            let member =
                |child: &'s Type| (child.name(), self.field(child, definition_level, repetition_level));
            NestedKind::Struct(children(field).into_iter().map(member).collect())
        };
        NestedField { definition_level, columns: first..self.columns, kind }
    }

    /// Builds the list or map for `group`, whose repeated child is `entries`. The two levels include
    /// `entries`.
    fn collection<'s>(
        &mut self,
        group: &Type,
        entries: &'s Type,
        definition_level: i16,
        repetition_level: u8,
    ) -> NestedKind<'s> {
        let is_map = group.get_basic_info().converted_type() != ConvertedType::LIST;
        // Avro's and Thrift's writers gave these names to a struct that is the element itself.
        let is_named_as_element =
            entries.name() == "array" || entries.name().strip_suffix("_tuple") == Some(group.name());
        let element = match children(entries)[..] {
            [key, value] if is_map => {
                let [key, value] =
                    [key, value].map(|part| Box::new(self.field(part, definition_level, repetition_level)));
                return NestedKind::Map { repetition_level, key, value };
            }
            // A map without values is a list of its keys.
            [only] if is_map || !(is_repeated(only) || is_named_as_element) => {
                self.field(only, definition_level, repetition_level)
            }
            _ => self.content(entries, definition_level, repetition_level),
        };
        NestedKind::List { repetition_level, element: Box::new(element) }
    }
}
