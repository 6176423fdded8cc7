//! Goes through the row groups of a Parquet file, and gives their rows to the query in batches.

use parquet::file::metadata::RowGroupMetaData;

use super::batch::RowBatch;
use super::column::ColumnBatch;
use super::error::malformed;
use super::nested::{Collection, RepeatedColumn};
use super::pages::{self, ChunkPages, ROWS_PER_BATCH};
use super::schema::{LeafColumn, ParquetSchema};
use super::{footer, pruning};
use crate::select::limits::MAX_ROW_GROUP_BYTES;
use crate::select::query::{Query, Sink};
use crate::select::{Code, Result};

/// The bytes of read-ahead that are divided among the selected columns. Each gets between 64 KiB and 1 MiB.
const READ_AHEAD: usize = 4 << 20;

pub fn scan(query: &Query<'_>) -> Result<()> {
    let (metadata, _memory) = footer::read(query.session)?;
    let mut schema = ParquetSchema::new(metadata.file_metadata().schema_descr());
    query.bind(&mut schema)?.run(|sink| {
        let mut first_row = 0;
        for group in metadata.row_groups() {
            let rows =
                u64::try_from(group.num_rows()).map_err(|_| malformed("a count of rows is negative"))?;
            let start =
                group.columns().iter().map(|chunk| pages::chunk_start(chunk) as u64).min().unwrap_or(0);
            let is_in_range = query.request.scan_range.as_ref().is_none_or(|scan| scan.contains(&start));
            sink.scratch.clear();
            let may_match =
                |filter| pruning::may_match(filter, &schema, metadata.file_metadata(), group, &sink.scratch);
            if sink.wants_more() && is_in_range && sink.plan.filter.as_ref().is_none_or(may_match) {
                scan_group(query, sink, &schema, group, first_row..first_row.saturating_add(rows))?;
            }
            first_row = first_row.saturating_add(rows);
        }
        Ok(())
    })
}

fn scan_group(
    query: &Query<'_>,
    sink: &mut Sink<'_>,
    schema: &ParquetSchema,
    group: &RowGroupMetaData,
    rows: std::ops::Range<u64>,
) -> Result<()> {
    let size = group.columns().iter().fold(0i64, |sum, chunk| sum.saturating_add(chunk.uncompressed_size()));
    if size.max(group.total_byte_size()) > MAX_ROW_GROUP_BYTES {
        let cause =
            format!("The row group from record {} has more than 512 MiB uncompressed", rows.start + 1);
        return Err(Code::OverMaxParquetBlockSize.because(cause));
    }
    let all_leaves = || schema.leaves.iter().chain(schema.collections.iter().flat_map(|field| &field.leaves));
    if all_leaves().any(|leaf| group.column(leaf.column).num_values() < group.num_rows()) {
        return Err(malformed("a column has fewer values than its row group has rows"));
    }
    let read_ahead = (READ_AHEAD / all_leaves().count().max(1)).clamp(64 << 10, 1 << 20);
    let session = query.session;
    let open = |leaf: &LeafColumn| {
        let chunk = group.column(leaf.column);
        ColumnBatch::open(session, chunk, leaf.logical_type, ChunkPages::new(session, chunk, read_ahead)?)
    };
    let open_repeated = |leaf: &LeafColumn| {
        RepeatedColumn::open(session, group.column(leaf.column), leaf.logical_type, read_ahead)
    };
    let mut collections = Vec::new();
    for field in &schema.collections {
        let columns = field.leaves.iter().map(open_repeated).collect::<Result<_>>()?;
        collections.push(Collection::new(session, &field.nested, columns, rows.start.saturating_add(1))?);
    }
    let mut columns = schema.leaves.iter().map(open).collect::<Result<Vec<_>>>()?;
    for first in rows.clone().step_by(ROWS_PER_BATCH) {
        let count = (rows.end - first).min(ROWS_PER_BATCH as u64) as usize;
        let loaded = columns.iter_mut().try_for_each(|column| column.load(count));
        loaded.map_err(|error| error.context(format_args!("at or soon after record {}", first + 1)))?;
        RowBatch { schema, columns: &columns, first_record: first + 1, rows: (0..count as u16).collect() }
            .push_to(sink, &mut collections)?;
        if !sink.wants_more() {
            break;
        }
        sink.flush_if_due()?;
    }
    Ok(())
}
