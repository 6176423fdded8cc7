//! S3 Select's size limits, which several parts enforce.

/// The longest SQL statement.
pub const MAX_EXPRESSION_BYTES: usize = 256 << 10;
/// The longest record, in the input and in the output.
pub const LONGEST_RECORD: usize = 1 << 20;
/// The most fields in a CSV record.
pub const MOST_COLUMNS: usize = 65_536;
/// The largest Parquet row group, uncompressed.
pub const LARGEST_ROW_GROUP: i64 = 512 << 20;
