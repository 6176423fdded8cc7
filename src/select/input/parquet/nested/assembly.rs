//! Puts a list or a map together from its columns, as the JSON of one row at a time.

use std::sync::Arc;

use super::column::RepeatedColumn;
use super::schema::{NestedField, NestedKind};
use crate::select::limits::MAX_RECORD_BYTES;
use crate::select::scratch::Scratch;
use crate::select::session::{Reservation, Session};
use crate::select::value::Value;
use crate::select::{Code, Result};

/// A list or a map that lies within no other, in one row group.
pub struct Collection<'s> {
    field: &'s NestedField<'s>,
    columns: Vec<RepeatedColumn>,
    /// The record that the columns stand at.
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

    /// Records are read in order. Those that are left out are passed without being put together.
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

    /// `None` if it has no columns.
    pub fn definition_level(&self) -> Option<i16> {
        (!self.columns.is_empty()).then_some(self.definition_level)
    }

    pub fn value(&self) -> Value<'_> {
        match &self.json[..] {
            b"null" => Value::Null,
            json => Value::Json(simdutf8::basic::from_utf8(json).expect("it was made of texts")),
        }
    }

    /// Takes one entry or more from each of the shape's columns, of which the first has the level `repetition`.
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

    /// What is null or empty has one entry in each of its columns.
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

    /// JSON's keys are strings, so any other key becomes the string of its JSON.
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
