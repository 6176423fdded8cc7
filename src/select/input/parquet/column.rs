//! One batch of one column's values.

use std::sync::Arc;

use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::*;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::ColumnDescriptor;

use super::error::{decode, malformed};
use super::logical_type::Meaning;
use super::pages::{Pages, ROWS_PER_BATCH};
use crate::select::Result;
use crate::select::scratch::Scratch;
use crate::select::session::{Claim, Session};
use crate::select::value::Value;

/// Of a column's decoders, whatever it holds.
const READER_MEMORY: usize = 6 << 10;

struct Typed<Stored: DataType> {
    reader: ColumnReaderImpl<Stored>,
    /// One for each row. That of a null means nothing.
    values: Vec<Stored::T>,
}

enum Values {
    Bool(Typed<BoolType>),
    Int32(Typed<Int32Type>),
    Int64(Typed<Int64Type>),
    Int96(Typed<Int96Type>),
    Float(Typed<FloatType>),
    Double(Typed<DoubleType>),
    Bytes(Typed<ByteArrayType>),
    Fixed(Typed<FixedLenByteArrayType>),
}

pub struct Column {
    values: Values,
    meaning: Meaning,
    /// By row, how much of the column's path is there. It is empty if no row has a null.
    levels: Vec<i16>,
    full_level: i16,
    _memory: Claim,
}

impl<Stored: DataType> Typed<Stored> {
    fn new(reader: ColumnReaderImpl<Stored>) -> Self {
        Self { reader, values: Vec::new() }
    }

    fn load(&mut self, count: usize, levels: &mut Vec<i16>, full_level: i16) -> Result<()> {
        self.values.clear();
        self.values.reserve_exact(count);
        levels.clear();
        let (rows, mut present, _) =
            decode(|| self.reader.read_records(count, Some(levels), None, &mut self.values))?;
        if rows != count
            || (present != count && levels.iter().filter(|&&level| level == full_level).count() != present)
        {
            return Err(malformed("a column has fewer values than its row group has rows"));
        } else if present == count {
            levels.clear();
        }
        self.values.resize(count, Default::default());
        for at in (0..levels.len()).rev().filter(|&at| levels[at] == full_level) {
            present -= 1;
            self.values.swap(at, present);
        }
        Ok(())
    }
}

impl Column {
    pub fn open(
        session: &Arc<Session>,
        chunk: &ColumnChunkMetaData,
        meaning: Meaning,
        pages: Pages,
    ) -> Result<Self> {
        let (stated, mut descriptor) = (chunk.column_descr(), chunk.column_descr_ptr());
        let full_level = stated.max_def_level();
        // The pages come without their repetition levels, so each entry of a list counts as a row here.
        if stated.max_rep_level() > 0 {
            descriptor =
                Arc::new(ColumnDescriptor::new(stated.self_type_ptr(), full_level, 0, stated.path().clone()));
        }
        let values = match get_column_reader(descriptor, Box::new(pages)) {
            ColumnReader::BoolColumnReader(reader) => Values::Bool(Typed::new(reader)),
            ColumnReader::Int32ColumnReader(reader) => Values::Int32(Typed::new(reader)),
            ColumnReader::Int64ColumnReader(reader) => Values::Int64(Typed::new(reader)),
            ColumnReader::Int96ColumnReader(reader) => Values::Int96(Typed::new(reader)),
            ColumnReader::FloatColumnReader(reader) => Values::Float(Typed::new(reader)),
            ColumnReader::DoubleColumnReader(reader) => Values::Double(Typed::new(reader)),
            ColumnReader::ByteArrayColumnReader(reader) => Values::Bytes(Typed::new(reader)),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => Values::Fixed(Typed::new(reader)),
        };
        let per_row = if matches!(values, Values::Bytes(_) | Values::Fixed(_)) { 48 } else { 16 };
        let rows = usize::try_from(chunk.num_values()).map_or(0, |rows| rows.min(ROWS_PER_BATCH));
        let _memory = session.claim(READER_MEMORY + rows * per_row)?;
        Ok(Self { values, meaning, levels: Vec::new(), full_level, _memory })
    }

    /// Replaces the batch with the next `count` rows.
    pub fn load(&mut self, count: usize) -> Result<()> {
        let (levels, full_level) = (&mut self.levels, self.full_level);
        match &mut self.values {
            Values::Bool(batch) => batch.load(count, levels, full_level),
            Values::Int32(batch) => batch.load(count, levels, full_level),
            Values::Int64(batch) => batch.load(count, levels, full_level),
            Values::Int96(batch) => batch.load(count, levels, full_level),
            Values::Float(batch) => batch.load(count, levels, full_level),
            Values::Double(batch) => batch.load(count, levels, full_level),
            Values::Bytes(batch) => batch.load(count, levels, full_level),
            Values::Fixed(batch) => batch.load(count, levels, full_level),
        }
    }

    #[inline]
    pub fn level(&self, at: usize) -> i16 {
        self.levels.get(at).copied().unwrap_or(self.full_level)
    }

    pub fn is_double(&self) -> bool {
        matches!(self.values, Values::Double(_))
    }

    /// Each kind of column gets a loop of its own, in which `take` knows the kind of value. It clears `scratch`.
    #[inline(always)]
    pub fn each(&self, rows: &[u16], scratch: &mut Scratch, mut take: impl FnMut(u16, Result<Value<'_>>)) {
        macro_rules! each {
            ($batch:ident, |$stored:ident| $value:expr) => {
                for &row in rows {
                    let $stored = &$batch.values[usize::from(row)];
                    match self.level(row.into()) == self.full_level {
                        true => take(row, $value),
                        false => take(row, Ok(Value::Null)),
                    }
                }
            };
        }
        let meaning = self.meaning;
        scratch.clear();
        match &self.values {
            Values::Bool(batch) => each!(batch, |stored| Ok(Value::Bool(*stored))),
            Values::Int32(batch) => each!(batch, |stored| meaning.of_int32(*stored, scratch)),
            Values::Int64(batch) => each!(batch, |stored| meaning.of_int64(*stored, scratch)),
            Values::Int96(batch) => each!(batch, |stored| Meaning::of_int96(stored, scratch)),
            Values::Float(batch) => each!(batch, |stored| Ok(Value::Single(*stored))),
            Values::Double(batch) => each!(batch, |stored| Ok(Value::Float(*stored))),
            // Bytes may print at any length, so their texts must not add up over a batch.
            Values::Bytes(batch) => each!(batch, |stored| meaning.of_bytes(stored.data(), scratch.cleared())),
            Values::Fixed(batch) => each!(batch, |stored| meaning.of_bytes(stored.data(), scratch.cleared())),
        }
    }

    pub fn value<'a>(&'a self, at: usize, scratch: &'a Scratch) -> Result<Value<'a>> {
        match &self.values {
            _ if self.level(at) != self.full_level => Ok(Value::Null),
            Values::Bool(batch) => Ok(Value::Bool(batch.values[at])),
            Values::Int32(batch) => self.meaning.of_int32(batch.values[at], scratch),
            Values::Int64(batch) => self.meaning.of_int64(batch.values[at], scratch),
            Values::Int96(batch) => Meaning::of_int96(&batch.values[at], scratch),
            Values::Float(batch) => Ok(Value::Single(batch.values[at])),
            Values::Double(batch) => Ok(Value::Float(batch.values[at])),
            Values::Bytes(batch) => self.meaning.of_bytes(batch.values[at].data(), scratch),
            Values::Fixed(batch) => self.meaning.of_bytes(batch.values[at].data(), scratch),
        }
    }
}
