//! Converts a column's physical values to SQL values, according to its logical type.

use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::BigInt;
use parquet::basic::{ConvertedType, LogicalType as Annotation, TimeUnit, Type};
use parquet::data_type::Int96;
use parquet::schema::types::ColumnDescriptor;

use super::error::malformed;
use super::to_text;
use crate::select::Result;
use crate::select::error::not_utf8;
use crate::select::plan::StaticType;
use crate::select::scratch::Scratch;
use crate::select::value::{Decimal, Timestamp, Value};

/// The Julian day of 1970-01-01. An INT96 timestamp counts Julian days.
const EPOCH_JULIAN_DAY: i64 = 2_440_588;
const MICROS_PER_DAY: i64 = 86_400_000_000;
/// Twice the 32 bytes (76 digits) of the longest decimals that writers use.
const MAX_DECIMAL_BYTES: usize = 64;

/// How to interpret a column's physical values. It combines the column's logical type annotation, its older
/// converted type, and its physical type.
#[derive(Clone, Copy, PartialEq)]
pub enum LogicalType {
    Bool,
    /// An integer or a float, as it is stored.
    Number,
    Unsigned,
    /// Holds the scale.
    Decimal(i32),
    Date,
    /// Time since 1970. Holds the number of units in a second.
    Timestamp(i64),
    /// Time since midnight. Holds the number of units in a second.
    Time(i64),
    Float16,
    Text,
    /// A byte array without an annotation, which is how Impala and old versions of Hive store strings. A
    /// value is text if it is valid UTF-8.
    TextOrBytes,
    Bytes,
    Uuid,
    Interval,
    /// Parquet's UNKNOWN: the column is null in every row.
    Null,
}

fn per_second(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::MILLIS => 1000,
        TimeUnit::MICROS => 1_000_000,
        TimeUnit::NANOS => 1_000_000_000,
    }
}

impl LogicalType {
    pub fn of(column: &ColumnDescriptor) -> Self {
        use ConvertedType::*;
        match (column.logical_type_ref(), column.converted_type(), column.physical_type()) {
            (Some(Annotation::Timestamp(timestamp)), _, Type::INT64) => {
                Self::Timestamp(per_second(&timestamp.unit))
            }
            (Some(Annotation::Time(time)), ..) => Self::Time(per_second(&time.unit)),
            (_, TIMESTAMP_MILLIS, _) => Self::Timestamp(1000),
            (_, TIMESTAMP_MICROS, _) => Self::Timestamp(1_000_000),
            (_, TIME_MILLIS, _) => Self::Time(1000),
            (_, TIME_MICROS, _) => Self::Time(1_000_000),
            (_, DECIMAL, _) => Self::Decimal(column.type_scale()),
            (_, DATE, _) => Self::Date,
            (_, UINT_8 | UINT_16 | UINT_32 | UINT_64, _) => Self::Unsigned,
            (_, UTF8 | ENUM | JSON, _) => Self::Text,
            (_, INTERVAL, _) => Self::Interval,
            (_, BSON, _) | (Some(Annotation::Geometry(_) | Annotation::Geography(_)), ..) => Self::Bytes,
            (Some(Annotation::Float16), ..) => Self::Float16,
            (Some(Annotation::Uuid), ..) => Self::Uuid,
            (Some(Annotation::Unknown), ..) => Self::Null,
            // A column with no annotation, or with one that is not listed above, is read as its physical
            // type.
            (.., Type::BOOLEAN) => Self::Bool,
            (.., Type::INT96) => Self::Timestamp(1_000_000_000),
            (.., Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => Self::TextOrBytes,
            (.., Type::INT32 | Type::INT64 | Type::FLOAT | Type::DOUBLE) => Self::Number,
        }
    }

    pub fn static_type(self) -> StaticType {
        match self {
            Self::Bool => StaticType::Boolean,
            Self::Number | Self::Unsigned | Self::Decimal(_) | Self::Float16 => StaticType::Number,
            Self::Date | Self::Timestamp(_) => StaticType::Timestamp,
            Self::Time(_) | Self::Text | Self::TextOrBytes | Self::Bytes | Self::Uuid => StaticType::String,
            Self::Interval | Self::Null => StaticType::Any,
        }
    }

    #[inline(always)]
    pub fn decode_int32(self, stored: i32, scratch: &Scratch) -> Result<Value<'_>> {
        match self {
            Self::Date => match Timestamp::from_day(stored) {
                Some(date) => Ok(Value::Timestamp(date)),
                None => to_text::out_of_range_date(stored, scratch),
            },
            Self::Unsigned => Ok(Value::Int((stored as u32).into())),
            _ => self.decode_int64(stored.into(), scratch),
        }
    }

    #[inline(always)]
    pub fn decode_int64(self, stored: i64, scratch: &Scratch) -> Result<Value<'_>> {
        match self {
            Self::Decimal(scale) => Decimal::new(stored.into(), -i64::from(scale)).map(Value::Decimal),
            Self::Unsigned if stored < 0 => Decimal::new((stored as u64).into(), 0).map(Value::Decimal),
            Self::Timestamp(per_second) => match Timestamp::from_count(stored, per_second) {
                Some(timestamp) => Ok(Value::Timestamp(timestamp)),
                None => to_text::out_of_range_timestamp(stored, per_second, scratch),
            },
            Self::Time(per_second) => to_text::time(stored, per_second, scratch),
            _ => Ok(Value::Int(stored)),
        }
    }

    pub fn decode_int96<'a>(stored: &Int96, scratch: &'a Scratch) -> Result<Value<'a>> {
        let words = stored.data();
        let day = i64::from(words[2] as i32) - EPOCH_JULIAN_DAY;
        let nanos = i64::from(words[1]) << 32 | i64::from(words[0]);
        if let Some(timestamp) = Timestamp::from_day_and_nanos(day, nanos) {
            return Ok(Value::Timestamp(timestamp));
        }
        // Spark computes the Julian day from a 64-bit count of microseconds, which overflows for its latest
        // timestamps. Wrapping around in the same way recovers them.
        let micros = day.wrapping_mul(MICROS_PER_DAY).wrapping_add(nanos / 1000);
        Self::Timestamp(1_000_000).decode_int64(micros, scratch)
    }

    #[inline(always)]
    pub fn decode_bytes<'a>(self, stored: &'a [u8], scratch: &'a Scratch) -> Result<Value<'a>> {
        match self {
            Self::Text | Self::TextOrBytes => match simdutf8::basic::from_utf8(stored) {
                Ok(text) => Ok(Value::Text(text)),
                Err(_) if self == Self::Text => Err(not_utf8()),
                Err(_) => to_text::bytes(stored, scratch),
            },
            Self::Decimal(scale) => Self::decimal(stored, scale),
            Self::Float16 => match *stored {
                [low, high] => Ok(Value::Float32(half::f16::from_le_bytes([low, high]).to_f32())),
                _ => Err(malformed("a FLOAT16 does not have 2 bytes")),
            },
            Self::Uuid => to_text::uuid(stored, scratch),
            Self::Interval => to_text::interval(stored, scratch),
            _ => to_text::bytes(stored, scratch),
        }
    }

    #[inline(always)]
    fn decimal(stored: &[u8], scale: i32) -> Result<Value<'static>> {
        let decimal = match stored {
            [first, rest @ ..] if rest.len() < size_of::<i128>() => Decimal::new(
                rest.iter().fold((*first as i8).into(), |sum: i128, &byte| sum << 8 | i128::from(byte)),
                -i64::from(scale),
            ),
            _ if stored.len() <= MAX_DECIMAL_BYTES => {
                Decimal::rounded(BigDecimal::new(BigInt::from_signed_bytes_be(stored), scale.into()))
            }
            _ => Err(malformed("a decimal is too long")),
        };
        decimal.map(Value::Decimal)
    }
}
