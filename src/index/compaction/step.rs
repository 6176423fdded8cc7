//! One step of a compaction: it merges about one table's worth of rows, and puts the result into the levels.

use std::cell::Cell;
use std::rc::Rc;

use super::plan::{Compaction, Goal};
use crate::device::Fault;
use crate::index::headroom::{self, SMALL_TABLE_BYTES};
use crate::index::merge::{MergeIterator, ROWS_PER_YIELD, Source};
use crate::index::state::IndexState;
use crate::index::table::{KeyHash, Level, TableWriter, level};
use crate::runtime::yield_now;
use crate::space::AllocationPurpose;

/// Ends a step that never fills a table, because it drops nearly all the rows that it reads.
const MAX_ROWS_PER_STEP: u64 = 128 * ROWS_PER_YIELD;

/// Takes the next step of `compaction`, and adds the keys that it processed to `compacted_rows`. The caller
/// must hold the core's `compacting` permit.
///
/// Returns the key at which the following step begins, or `None` if the compaction is finished. If the step
/// fails on a damaged table, `key_after_damage` is set to the first key past the damage.
pub(super) async fn take_step(
    state: &IndexState,
    compaction: &Compaction,
    compacted_rows: &Cell<u64>,
    key_after_damage: &mut Option<Vec<u8>>,
) -> Result<Option<Vec<u8>>, Fault> {
    let levels = state.levels();
    let inputs: Vec<&Level> =
        levels.iter().filter(|level| compaction.levels.contains(&level.number)).collect();
    let Some(target) = inputs.last().map(|level| level.number) else { return Ok(None) };
    // In the oldest level of all, a tombstone has nothing to hide.
    let drop_tombstones = levels.last().is_some_and(|oldest| oldest.number == target);

    let mut rows = MergeIterator::new(inputs.iter().map(|level| Source::level(level, false)).collect());
    rows.start_at(&compaction.from)
        .await
        .inspect_err(|fault| *key_after_damage = rows.key_after_damage(fault))?;
    let is_short_of_space = compaction.goal == Goal::FreeSpace || state.mirrors.allocator.is_using_reserve();
    // On a full drive, tables are rewritten rather than moved, because that packs them into fewer zones.
    let may_move = compaction.goal == Goal::FewerLevels && !is_short_of_space;
    // A memtable's rows are durable in the log, so the rows that they hide can go before a checkpoint has
    // stored them. Looking for those takes time, which only a full drive repays.
    let is_hidden = |key: &[u8]| is_short_of_space && state.get_in_memory(key, KeyHash::of(key)).is_some();
    let step_bytes = compaction.step_bytes.min(state.resources.limits.tables.table_bytes);
    let input_rows: u64 = inputs.iter().map(|level| level.counts.rows).sum();
    let level_share = input_rows as f64 / level::total(&levels).rows as f64;
    let mut table = TableWriter::new(state.resources.limits.tables.partition_bytes, level_share);
    table.reserve(step_bytes);
    let (mut output, mut keys) = (Vec::new(), 0);
    while *rows.key() < *compaction.end && table.size() < step_bytes && keys < MAX_ROWS_PER_STEP {
        if may_move && let Some((slice, counts)) = rows.movable_slice() {
            // The new table goes at the end of the output, so it can't have rows from before a moved slice.
            if table.counts.rows > 0 {
                break;
            }
            rows.skip_slice(counts)
                .await
                .inspect_err(|fault| *key_after_damage = rows.key_after_damage(fault))?;
            output.push((slice, counts));
            keys += counts.rows;
            continue;
        }
        if (rows.value().is_some() || !drop_tombstones) && !is_hidden(rows.key()) {
            table.add(rows.key(), rows.value());
        }
        rows.advance().await.inspect_err(|fault| *key_after_damage = rows.key_after_damage(fault))?;
        keys += 1;
        if keys % ROWS_PER_YIELD == 0 {
            yield_now().await;
        }
    }
    let kept = table.counts;
    // A purge that would drop no more than an eighth of these keys is not worth the write.
    if compaction.is_purge() && kept.rows * 8 >= keys * 7 {
        return Ok(None);
    }
    // A purge begins in the middle of tables, whose space it then doesn't free.
    if compaction.is_purge()
        && is_short_of_space
        && !headroom::remains_after(state, table.size(), AllocationPurpose::Deferrable).await
    {
        return Ok(None);
    }
    // A large step that finds no space is tried again as a smaller one, so it leaves the reserve to others.
    let can_shrink = compaction.goal != Goal::Rewrite && step_bytes > SMALL_TABLE_BYTES;
    let purpose = if can_shrink { AllocationPurpose::Deferrable } else { AllocationPurpose::Reclaiming };
    let manifest_space =
        if is_short_of_space { headroom::hold_for_manifest(state, 1).await? } else { Vec::new() };
    let written = table.finish(&state.mirrors, &state.resources.tables, purpose).await?;
    drop(manifest_space);
    compacted_rows.update(|rows| rows + keys);
    output.extend(written.map(|slice| (slice, kept)));

    // Cut the processed keys out of each input level, and put the output into the target. A checkpoint may
    // have added a level during this step, but nothing else can have changed the levels.
    let splice = |level: &Level| match inputs.iter().position(|input| input.number == level.number) {
        Some(input) => {
            let source = &rows.sources()[input];
            let added = if level.number == target { std::mem::take(&mut output) } else { Vec::new() };
            level.splice(&compaction.from, source.key(), source.passed(), added)
        }
        None => level.clone(),
    };
    state.levels.replace(state.levels().iter().map(splice).filter(|level| level.counts.rows > 0).collect());
    if is_short_of_space {
        trim_tables_at(state, rows.key()).await;
    }
    Ok((*rows.key() < *compaction.end).then(|| rows.key().to_vec()))
}

/// Gives up the dead start of each table that a compaction has passed up to `key`. A table would otherwise
/// keep all its space until its last row is passed, and each level has such a table.
async fn trim_tables_at(state: &IndexState, key: &[u8]) {
    let levels = state.levels();
    for slice in levels.iter().filter_map(|level| level.slice_for(key)) {
        let is_first_of_table = !level::slices(&levels)
            .any(|other| Rc::ptr_eq(&other.table, &slice.table) && other.first < slice.first);
        // A footer that can't be read is reported by the step that needs its rows.
        if is_first_of_table && let Ok(Some(trimmed)) = slice.table.trim(&slice.first).await {
            state.levels.replace(level::replace_table(&state.levels(), &slice.table, &trimmed));
        }
    }
}
