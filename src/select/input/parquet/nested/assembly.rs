//! Puts a list or a map together from its columns, as the JSON of one row at a time.

use std::sync::Arc;

use super::column::RepeatedColumn;
use super::schema::{Form, Shape};
use crate::select::limits::LONGEST_RECORD;
use crate::select::scratch::Scratch;
use crate::select::session::{Claim, Session};
use crate::select::value::Value;
use crate::select::{Code, Result};

/// A list or a map that lies within no other, in one row group.
pub struct Collection<'s> {
    shape: &'s Shape<'s>,
    columns: Vec<RepeatedColumn>,
    /// The record that the columns stand at.
    next_record: u64,
    /// The definition level of the record that was read last.
    level: i16,
    json: Vec<u8>,
    memory: Claim,
}

impl<'s> Collection<'s> {
    pub fn new(
        session: &Arc<Session>,
        shape: &'s Shape<'s>,
        columns: Vec<RepeatedColumn>,
        first_record: u64,
    ) -> Result<Self> {
        let memory = session.claim(0)?;
        Ok(Self { shape, columns, next_record: first_record, level: 0, json: Vec::new(), memory })
    }

    /// Records are read in order. Those that are left out are passed without being put together.
    pub fn read(&mut self, record: u64, scratch: &mut Scratch) -> Result<()> {
        for column in &mut self.columns {
            (self.next_record..record).try_for_each(|_| column.skip_row(&scratch.session))?;
        }
        self.next_record = record + 1;
        self.level = self.columns.first().map_or(0, RepeatedColumn::level);
        self.json.clear();
        self.write(self.shape, 0, scratch)?;
        self.columns
            .iter()
            .filter(|column| column.repetition().is_some())
            .try_for_each(|column| column.expect(0))
    }

    /// `None` if it has no columns.
    pub fn level(&self) -> Option<i16> {
        (!self.columns.is_empty()).then_some(self.level)
    }

    pub fn value(&self) -> Value<'_> {
        match &self.json[..] {
            b"null" => Value::Null,
            json => Value::Json(simdutf8::basic::from_utf8(json).expect("it was made of texts")),
        }
    }

    /// Takes one entry or more from each of the shape's columns, of which the first has the level `repetition`.
    fn write(&mut self, shape: &Shape<'_>, repetition: u8, scratch: &mut Scratch) -> Result<()> {
        let level = self.columns[shape.columns.clone()].first().map_or(-1, RepeatedColumn::level);
        match &shape.form {
            _ if level < shape.level => self.write_blank("null", shape, repetition, scratch)?,
            Form::List { .. } if level == shape.level => {
                self.write_blank("[]", shape, repetition, scratch)?
            }
            Form::Map { .. } if level == shape.level => self.write_blank("{}", shape, repetition, scratch)?,
            Form::Value => {
                let column = &mut self.columns[shape.columns.start];
                column.expect(repetition)?;
                let value = column.value(scratch.cleared())?;
                check_length(value.as_text().map_or(0, str::len))?;
                value.write_json(&mut self.json);
                column.advance(&scratch.session)?;
            }
            Form::Struct(members) => {
                for (position, (name, member)) in members.iter().enumerate() {
                    self.json.push(if position == 0 { b'{' } else { b',' });
                    Value::Text(name).write_json(&mut self.json);
                    self.json.push(b':');
                    self.write(member, repetition, scratch)?;
                }
                self.json.push(b'}');
            }
            Form::List { depth, element } => {
                self.json.push(b'[');
                self.write(element, repetition, scratch)?;
                while self.goes_on(shape, *depth) {
                    self.json.push(b',');
                    self.write(element, *depth, scratch)?;
                }
                self.json.push(b']');
            }
            Form::Map { depth, key, value } => {
                self.json.push(b'{');
                self.write_entry(key, value, repetition, scratch)?;
                while self.goes_on(shape, *depth) {
                    self.json.push(b',');
                    self.write_entry(key, value, *depth, scratch)?;
                }
                self.json.push(b'}');
            }
        }
        check_length(self.json.len())?;
        self.memory.grow_to(self.json.capacity())
    }

    fn goes_on(&self, shape: &Shape<'_>, depth: u8) -> bool {
        self.columns[shape.columns.start].repetition() == Some(depth)
    }

    /// What is null or empty has one entry in each of its columns.
    fn write_blank(
        &mut self,
        json: &str,
        shape: &Shape<'_>,
        repetition: u8,
        scratch: &Scratch,
    ) -> Result<()> {
        self.json.extend_from_slice(json.as_bytes());
        self.columns[shape.columns.clone()]
            .iter_mut()
            .try_for_each(|column| column.expect(repetition).and_then(|()| column.advance(&scratch.session)))
    }

    /// JSON's keys are strings, so any other key becomes the string of its JSON.
    fn write_entry(
        &mut self,
        key: &Shape<'_>,
        value: &Shape<'_>,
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
        ..=LONGEST_RECORD => Ok(()),
        _ => Err(Code::OverMaxRecordSize.because("A list or map has more than 1 MiB as JSON")),
    }
}
