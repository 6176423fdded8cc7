//! S3 Select's size limits, which several parts enforce.

/// The longest SQL statement.
pub const MAX_EXPRESSION_BYTES: usize = 256 << 10;
/// The longest record, in the input and in the output.
pub const MAX_RECORD_BYTES: usize = 1 << 20;
/// The most fields in a CSV record.
pub const MAX_COLUMNS: usize = 65_536;
/// The largest Parquet row group, uncompressed.
pub const MAX_ROW_GROUP_BYTES: i64 = 512 << 20;
