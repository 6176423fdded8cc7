//! Decodes a column chunk, one batch of rows at a time.

use std::sync::Arc;

use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::*;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::ColumnDescriptor;

use super::error::{guarded, malformed};
use super::logical_type::LogicalType;
use super::pages::{ChunkPages, ROWS_PER_BATCH};
use crate::select::Result;
use crate::select::scratch::Scratch;
use crate::select::session::{Reservation, Session};
use crate::select::value::Value;

/// The fixed memory of one column's decoders.
const READER_MEMORY: usize = 6 << 10;

struct TypedValues<Physical: DataType> {
    reader: ColumnReaderImpl<Physical>,
    /// One value for each row of the batch. A null row has a placeholder.
    values: Vec<Physical::T>,
}

enum Values {
    Bool(TypedValues<BoolType>),
    Int32(TypedValues<Int32Type>),
    Int64(TypedValues<Int64Type>),
    Int96(TypedValues<Int96Type>),
    Float(TypedValues<FloatType>),
    Double(TypedValues<DoubleType>),
    Bytes(TypedValues<ByteArrayType>),
    Fixed(TypedValues<FixedLenByteArrayType>),
}

/// A column chunk's reader, and the batch of values that it has loaded.
pub struct ColumnBatch {
    values: Values,
    logical_type: LogicalType,
    /// Each row's definition level. The row is null unless that is `max_definition_level`. This is empty if
    /// the batch has no nulls.
    definition_levels: Vec<i16>,
    max_definition_level: i16,
    _memory: Reservation,
}

impl<Physical: DataType> TypedValues<Physical> {
    fn new(reader: ColumnReaderImpl<Physical>) -> Self {
        Self { reader, values: Vec::new() }
    }

    fn load(
        &mut self,
        count: usize,
        definition_levels: &mut Vec<i16>,
        max_definition_level: i16,
    ) -> Result<()> {
        self.values.clear();
        self.values.reserve_exact(count);
        definition_levels.clear();
        let (rows, mut present, _) =
            guarded(|| self.reader.read_records(count, Some(definition_levels), None, &mut self.values))?;
        if rows != count
            || (present != count
                && definition_levels.iter().filter(|&&level| level == max_definition_level).count()
                    != present)
        {
            return Err(malformed("a column has fewer values than its row group has rows"));
        } else if present == count {
            definition_levels.clear();
        }
        // The crate returns only the values that are not null. Move each to its row's index.
        self.values.resize(count, Default::default());
        for index in (0..definition_levels.len())
            .rev()
            .filter(|&index| definition_levels[index] == max_definition_level)
        {
            present -= 1;
            self.values.swap(index, present);
        }
        Ok(())
    }
}

impl ColumnBatch {
    pub fn open(
        session: &Arc<Session>,
        chunk: &ColumnChunkMetaData,
        logical_type: LogicalType,
        pages: ChunkPages,
    ) -> Result<Self> {
        let (original, mut descriptor) = (chunk.column_descr(), chunk.column_descr_ptr());
        let max_definition_level = original.max_def_level();
        // The pages come without their repetition levels, so each entry of a list counts as a row here.
        if original.max_rep_level() > 0 {
            descriptor = Arc::new(ColumnDescriptor::new(
                original.self_type_ptr(),
                max_definition_level,
                0,
                original.path().clone(),
            ));
        }
        let values = match get_column_reader(descriptor, Box::new(pages)) {
            ColumnReader::BoolColumnReader(reader) => Values::Bool(TypedValues::new(reader)),
            ColumnReader::Int32ColumnReader(reader) => Values::Int32(TypedValues::new(reader)),
            ColumnReader::Int64ColumnReader(reader) => Values::Int64(TypedValues::new(reader)),
            ColumnReader::Int96ColumnReader(reader) => Values::Int96(TypedValues::new(reader)),
            ColumnReader::FloatColumnReader(reader) => Values::Float(TypedValues::new(reader)),
            ColumnReader::DoubleColumnReader(reader) => Values::Double(TypedValues::new(reader)),
            ColumnReader::ByteArrayColumnReader(reader) => Values::Bytes(TypedValues::new(reader)),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => Values::Fixed(TypedValues::new(reader)),
        };
        let per_row = if matches!(values, Values::Bytes(_) | Values::Fixed(_)) { 48 } else { 16 };
        let rows = usize::try_from(chunk.num_values()).map_or(0, |rows| rows.min(ROWS_PER_BATCH));
        let _memory = session.reserve(READER_MEMORY + rows * per_row)?;
        Ok(Self { values, logical_type, definition_levels: Vec::new(), max_definition_level, _memory })
    }

    /// Replaces the batch with the next `count` rows.
    pub fn load(&mut self, count: usize) -> Result<()> {
        let (definition_levels, max_definition_level) =
            (&mut self.definition_levels, self.max_definition_level);
        match &mut self.values {
            Values::Bool(batch) => batch.load(count, definition_levels, max_definition_level),
            Values::Int32(batch) => batch.load(count, definition_levels, max_definition_level),
            Values::Int64(batch) => batch.load(count, definition_levels, max_definition_level),
            Values::Int96(batch) => batch.load(count, definition_levels, max_definition_level),
            Values::Float(batch) => batch.load(count, definition_levels, max_definition_level),
            Values::Double(batch) => batch.load(count, definition_levels, max_definition_level),
            Values::Bytes(batch) => batch.load(count, definition_levels, max_definition_level),
            Values::Fixed(batch) => batch.load(count, definition_levels, max_definition_level),
        }
    }

    #[inline]
    pub fn definition_level(&self, index: usize) -> i16 {
        self.definition_levels.get(index).copied().unwrap_or(self.max_definition_level)
    }

    pub fn is_double(&self) -> bool {
        matches!(self.values, Values::Double(_))
    }

    /// Visits the value of each of `rows`. Each physical type has its own loop, so that the inlined `visit`
    /// is specialised for that type. This clears `scratch`.
    #[inline(always)]
    pub fn for_each(
        &self,
        rows: &[u16],
        scratch: &mut Scratch,
        mut visit: impl FnMut(u16, Result<Value<'_>>),
    ) {
        macro_rules! each {
            ($batch:ident, |$stored:ident| $value:expr) => {
                for &row in rows {
                    let $stored = &$batch.values[usize::from(row)];
                    match self.definition_level(row.into()) == self.max_definition_level {
                        true => visit(row, $value),
                        false => visit(row, Ok(Value::Null)),
                    }
                }
            };
        }
        let logical_type = self.logical_type;
        scratch.clear();
        match &self.values {
            Values::Bool(batch) => each!(batch, |stored| Ok(Value::Bool(*stored))),
            Values::Int32(batch) => each!(batch, |stored| logical_type.decode_int32(*stored, scratch)),
            Values::Int64(batch) => each!(batch, |stored| logical_type.decode_int64(*stored, scratch)),
            Values::Int96(batch) => each!(batch, |stored| LogicalType::decode_int96(stored, scratch)),
            Values::Float(batch) => each!(batch, |stored| Ok(Value::Float32(*stored))),
            Values::Double(batch) => each!(batch, |stored| Ok(Value::Float(*stored))),
            // A byte array's text can be of any length, so `scratch` is cleared for each row instead of
            // growing over the batch.
            Values::Bytes(batch) => {
                each!(batch, |stored| logical_type.decode_bytes(stored.data(), scratch.cleared()))
            }
            Values::Fixed(batch) => {
                each!(batch, |stored| logical_type.decode_bytes(stored.data(), scratch.cleared()))
            }
        }
    }

    pub fn value<'a>(&'a self, index: usize, scratch: &'a Scratch) -> Result<Value<'a>> {
        match &self.values {
            _ if self.definition_level(index) != self.max_definition_level => Ok(Value::Null),
            Values::Bool(batch) => Ok(Value::Bool(batch.values[index])),
            Values::Int32(batch) => self.logical_type.decode_int32(batch.values[index], scratch),
            Values::Int64(batch) => self.logical_type.decode_int64(batch.values[index], scratch),
            Values::Int96(batch) => LogicalType::decode_int96(&batch.values[index], scratch),
            Values::Float(batch) => Ok(Value::Float32(batch.values[index])),
            Values::Double(batch) => Ok(Value::Float(batch.values[index])),
            Values::Bytes(batch) => self.logical_type.decode_bytes(batch.values[index].data(), scratch),
            Values::Fixed(batch) => self.logical_type.decode_bytes(batch.values[index].data(), scratch),
        }
    }
}
