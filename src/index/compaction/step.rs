//! One step of a compaction: it merges about one table's worth of rows, and puts the result into the levels.

use std::cell::Cell;

use super::plan::{Compaction, Goal};
use crate::device::Fault;
use crate::index::merge::{MergeIterator, ROWS_PER_YIELD, Source};
use crate::index::state::IndexState;
use crate::index::table::{Level, TableWriter};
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
    // On a full drive, tables are rewritten rather than moved, because that packs them into fewer zones.
    let may_move = compaction.goal == Goal::FewerLevels && !state.mirrors.allocator.is_using_reserve();
    let (mut output, mut table, mut keys) = (Vec::new(), TableWriter::default(), 0);
    while *rows.key() < *compaction.end
        && table.size() < state.resources.limits.table_bytes
        && keys < MAX_ROWS_PER_STEP
    {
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
        if rows.value().is_some() || !drop_tombstones {
            table.add(rows.key(), rows.value());
        }
        rows.advance().await.inspect_err(|fault| *key_after_damage = rows.key_after_damage(fault))?;
        keys += 1;
        if keys % ROWS_PER_YIELD == 0 {
            yield_now().await;
        }
    }
    let kept = table.counts;
    compacted_rows.update(|rows| rows + keys);
    // A purge that would drop no more than an eighth of these keys is not worth the write.
    if compaction.is_purge() && kept.rows * 8 >= keys * 7 {
        return Ok(None);
    }
    let written =
        table.finish(&state.mirrors, &state.resources.tables, AllocationPurpose::Reclaiming).await?;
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
    Ok((*rows.key() < *compaction.end).then(|| rows.key().to_vec()))
}
