//! Recognizes lists and maps in a schema, in today's form and in those of older writers.
//!
//! The rules are those of "Nested Types" in the format's LogicalTypes.md.

use std::ops::Range;

use parquet::basic::{ConvertedType, Repetition};
use parquet::schema::types::Type;

/// A list or a map, or any field within one.
pub struct Shape<'s> {
    /// The field is null where its columns have a lower definition level. A list or map is empty at this one.
    pub level: i16,
    /// Among those of the outermost list or map.
    pub columns: Range<usize>,
    pub form: Form<'s>,
}

/// `depth` is the repetition level of every element but the first.
pub enum Form<'s> {
    Value,
    Struct(Vec<(&'s str, Shape<'s>)>),
    List { depth: u8, element: Box<Shape<'s>> },
    Map { depth: u8, key: Box<Shape<'s>>, value: Box<Shape<'s>> },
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

impl<'s> Shape<'s> {
    /// `None` unless the field is a list or a map. `level` is the definition level of the struct that it is in.
    pub fn of_collection(field: &'s Type, level: i16) -> Option<Self> {
        (is_repeated(field) || entries_of(field).is_some())
            .then(|| Builder { columns: 0 }.field(field, level, 0))
    }
}

/// Numbers the columns as it meets them.
struct Builder {
    columns: usize,
}

impl Builder {
    /// `level` and `depth` are those of the field's parent.
    fn field<'s>(&mut self, field: &'s Type, level: i16, depth: u8) -> Shape<'s> {
        if !is_repeated(field) {
            return self.content(field, level + i16::from(field.is_optional()), depth);
        }
        // A repeated field that no group marks as a list is one by itself.
        let element = Box::new(self.content(field, level + 1, depth + 1));
        Shape { level, columns: element.columns.clone(), form: Form::List { depth: depth + 1, element } }
    }

    /// `level` and `depth` count the field itself.
    fn content<'s>(&mut self, field: &'s Type, level: i16, depth: u8) -> Shape<'s> {
        let first = self.columns;
        let form = if field.is_primitive() {
            self.columns += 1;
            Form::Value
        } else if let Some(entries) = entries_of(field) {
            self.collection(field, entries, level + 1, depth + 1)
        } else {
            let member = |child: &'s Type| (child.name(), self.field(child, level, depth));
            Form::Struct(children(field).into_iter().map(member).collect())
        };
        Shape { level, columns: first..self.columns, form }
    }

    /// `level` and `depth` count `entries`.
    fn collection<'s>(&mut self, group: &Type, entries: &'s Type, level: i16, depth: u8) -> Form<'s> {
        let is_map = group.get_basic_info().converted_type() != ConvertedType::LIST;
        // Avro's and Thrift's writers gave these names to a struct that is the element itself.
        let is_named_as_element =
            entries.name() == "array" || entries.name().strip_suffix("_tuple") == Some(group.name());
        let element = match children(entries)[..] {
            [key, value] if is_map => {
                let [key, value] = [key, value].map(|part| Box::new(self.field(part, level, depth)));
                return Form::Map { depth, key, value };
            }
            // A map without values is a list of its keys.
            [only] if is_map || !(is_repeated(only) || is_named_as_element) => self.field(only, level, depth),
            _ => self.content(entries, level, depth),
        };
        Form::List { depth, element: Box::new(element) }
    }
}
