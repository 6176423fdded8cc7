//! Assembles a list or a map from its columns into JSON, one row at a time.

use std::sync::Arc;

use super::column::RepeatedColumn;
use super::schema::{NestedField, NestedKind};
use crate::select::limits::MAX_RECORD_BYTES;
use crate::select::scratch::Scratch;
use crate::select::session::{Reservation, Session};
use crate::select::value::Value;
use crate::select::{Code, Result};

/// Reads one outermost list or map from one row group.
pub struct Collection<'s> {
    field: &'s NestedField<'s>,
    columns: Vec<RepeatedColumn>,
    /// The number of the record at which the columns are positioned.
    next_record: u64,
    /// The definition level of the record that was read last.
    definition_level: i16,
    json: Vec<u8>,
    memory: Reservation,
}

impl<'s> Collection<'s> {
    pub fn new(
        session: &Arc<Session>,
        field: &'s NestedField<'s>,
        columns: Vec<RepeatedColumn>,
        first_record: u64,
    ) -> Result<Self> {
        let memory = session.reserve(0)?;
        Ok(Self { field, columns, next_record: first_record, definition_level: 0, json: Vec::new(), memory })
    }

    /// Assembles the value for `record`. Records must be read in ascending order, and any in between are
    /// skipped without being assembled.
    pub fn read(&mut self, record: u64, scratch: &mut Scratch) -> Result<()> {
        for column in &mut self.columns {
            (self.next_record..record).try_for_each(|_| column.skip_row(&scratch.session))?;
        }
        self.next_record = record + 1;
        self.definition_level = self.columns.first().map_or(0, RepeatedColumn::definition_level);
        self.json.clear();
        self.write(self.field, 0, scratch)?;
        self.columns
            .iter()
            .filter(|column| column.repetition_level().is_some())
            .try_for_each(|column| column.expect_repetition(0))
    }

    /// The definition level of the record that was read last, or `None` if the field has no columns.
    pub fn definition_level(&self) -> Option<i16> {
        (!self.columns.is_empty()).then_some(self.definition_level)
    }

    pub fn value(&self) -> Value<'_> {
        match &self.json[..] {
            b"null" => Value::Null,
            json => Value::Json(simdutf8::basic::from_utf8(json).expect("it was made of texts")),
        }
    }

    /// Appends the JSON of one value of `field`, consuming one or more entries from each of its columns. The
    /// first entry of each must have the repetition level `repetition`.
    fn write(&mut self, field: &NestedField<'_>, repetition: u8, scratch: &mut Scratch) -> Result<()> {
        let definition_level =
            self.columns[field.columns.clone()].first().map_or(-1, RepeatedColumn::definition_level);
        match &field.kind {
            _ if definition_level < field.definition_level => {
                self.write_null_or_empty("null", field, repetition, scratch)?
            }
            NestedKind::List { .. } if definition_level == field.definition_level => {
                self.write_null_or_empty("[]", field, repetition, scratch)?
            }
            NestedKind::Map { .. } if definition_level == field.definition_level => {
                self.write_null_or_empty("{}", field, repetition, scratch)?
            }
            NestedKind::Value => {
                let column = &mut self.columns[field.columns.start];
                column.expect_repetition(repetition)?;
                let value = column.value(scratch.cleared())?;
                check_length(value.as_text().map_or(0, str::len))?;
                value.write_json(&mut self.json);
                column.advance(&scratch.session)?;
            }
            NestedKind::Struct(members) => {
                for (position, (name, member)) in members.iter().enumerate() {
                    self.json.push(if position == 0 { b'{' } else { b',' });
                    Value::Text(name).write_json(&mut self.json);
                    self.json.push(b':');
                    self.write(member, repetition, scratch)?;
                }
                self.json.push(b'}');
            }
            NestedKind::List { repetition_level, element } => {
                self.json.push(b'[');
                self.write(element, repetition, scratch)?;
                while self.has_next_element(field, *repetition_level) {
                    self.json.push(b',');
                    self.write(element, *repetition_level, scratch)?;
                }
                self.json.push(b']');
            }
            NestedKind::Map { repetition_level, key, value } => {
                self.json.push(b'{');
                self.write_entry(key, value, repetition, scratch)?;
                while self.has_next_element(field, *repetition_level) {
                    self.json.push(b',');
                    self.write_entry(key, value, *repetition_level, scratch)?;
                }
                self.json.push(b'}');
            }
        }
        check_length(self.json.len())?;
        self.memory.grow_to(self.json.capacity())
    }

    fn has_next_element(&self, field: &NestedField<'_>, repetition_level: u8) -> bool {
        self.columns[field.columns.start].repetition_level() == Some(repetition_level)
    }

    /// Appends `json` for a null or empty value, and consumes the one entry that such a value has in each of
    /// its columns.
    fn write_null_or_empty(
        &mut self,
        json: &str,
        field: &NestedField<'_>,
        repetition: u8,
        scratch: &Scratch,
    ) -> Result<()> {
        self.json.extend_from_slice(json.as_bytes());
        self.columns[field.columns.clone()].iter_mut().try_for_each(|column| {
            column.expect_repetition(repetition).and_then(|()| column.advance(&scratch.session))
        })
    }

    /// Appends one entry of a map. JSON's keys must be strings, so a key of another type becomes a string
    /// that holds its JSON.
    fn write_entry(
        &mut self,
        key: &NestedField<'_>,
        value: &NestedField<'_>,
        repetition: u8,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let start = self.json.len();
        self.write(key, repetition, scratch)?;
        if self.json[start] != b'"' {
            let key = self.json.split_off(start);
            Value::Text(&String::from_utf8_lossy(&key)).write_json(&mut self.json);
        }
        self.json.push(b':');
        self.write(value, repetition, scratch)
    }
}

fn check_length(len: usize) -> Result<()> {
    match len {
        ..=MAX_RECORD_BYTES => Ok(()),
        _ => Err(Code::OverMaxRecordSize.because("A list or map has more than 1 MiB as JSON")),
    }
}
