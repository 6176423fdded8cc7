//! Tests the index against a `BTreeMap` as its model, with enough keys to cause many levels, slices and
//! purges.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::select;

use super::compaction::MIN_TOMBSTONES_TO_PURGE;
use super::fixture::{formatted, open, with_index};
use super::table::{KeyHash, level};
use super::*;
use crate::array::DriveId;
use crate::device::{Fault, SECTOR, ZONE};
use crate::runtime::{Executor, clock, join_all};
use crate::space::AllocationPurpose;

/// Long enough in simulated time for checkpoints and compactions to finish.
const UNTIL_IDLE: Duration = Duration::from_secs(5);

fn key(number: u32) -> Vec<u8> {
    format!("key {number:07}").into_bytes()
}

type Rows = BTreeMap<Vec<u8>, Vec<u8>>;
type Changes = Vec<(Vec<u8>, Option<Vec<u8>>)>;

async fn commit(index: &Index, changes: &Changes) {
    let mut batch = Batch::default();
    for (key, value) in changes {
        match value {
            Some(value) => batch.put(key, value),
            None => batch.delete(key),
        }
    }
    index.commit(batch).await.unwrap();
}

async fn set_all(index: &Index, numbers: Range<u32>, value: Option<&[u8]>) {
    for first in numbers.clone().step_by(500) {
        commit(
            index,
            &(first..numbers.end.min(first + 500))
                .map(|number| (key(number), value.map(Vec::from)))
                .collect(),
        )
        .await;
    }
}

async fn rows(index: &Index, from: &[u8], end: &[u8]) -> Rows {
    let (mut cursor, mut rows) = (index.scan(from, end).await.unwrap(), Rows::new());
    while let Some((key, value)) = cursor.next().await.unwrap() {
        assert!(rows.last_key_value().is_none_or(|(last, _)| **last < *key));
        rows.insert(key.into(), value.into());
    }
    rows
}

fn apply(rows: &mut Rows, changes: Changes) {
    for (key, value) in changes {
        match value {
            Some(value) => rows.insert(key, value),
            None => rows.remove(&key),
        };
    }
}

fn random_changes(random: &mut fastrand::Rng) -> Changes {
    const KEYS: u32 = 12_000;
    let first = random.u32(..KEYS);
    match random.u8(..12) {
        0 => (first..first + random.u32(..1500)).map(|number| (key(number), None)).collect(),
        1..4 => (first..first + random.u32(..1000))
            .map(|number| (key(number), Some(vec![random.u8(..); 10])))
            .collect(),
        4 => vec![(key(first), Some(vec![random.u8(..); 30_000]))],
        _ => (0..random.u32(..300))
            .map(|_| {
                (
                    key(random.u32(..KEYS)),
                    (random.u8(..4) > 0).then(|| vec![random.u8(..); random.usize(..40)]),
                )
            })
            .collect(),
    }
}

#[test]
fn holds_what_a_map_would_across_compactions_and_power_cuts() {
    for seed in 0..4 {
        let (drive, mut random) = (formatted(seed), fastrand::Rng::with_seed(seed));
        // The rows that have been acknowledged, and the batch that is in flight.
        let model = Rc::new(RefCell::new((Rows::new(), Changes::new())));
        for _ in 0..25 {
            let (model, mut random, stopping) = (model.clone(), random.fork(), drive.clone());
            with_index(&drive, async move |index| {
                let found = rows(&index, &[], END).await;
                let (mut expected, in_flight) = model.take();
                if found != expected {
                    apply(&mut expected, in_flight);
                }
                assert!(found == expected, "seed {seed}");
                index.verify().await.unwrap();
                model.replace((expected, Changes::new()));

                stopping.stop_after(random.u64(..1500));
                let work = async {
                    loop {
                        let changes = random_changes(&mut random);
                        model.borrow_mut().1.clone_from(&changes);
                        commit(&index, &changes).await;
                        apply(&mut model.borrow_mut().0, changes);
                        let first = random.u32(..12_000);
                        let (from, end) = (key(first), key(first + random.u32(..900)));
                        let (value, range) =
                            (index.get(&from).await.unwrap(), rows(&index, &from, &end).await);
                        assert_eq!(
                            value.as_deref(),
                            model.borrow().0.get(&from).map(Vec::as_slice),
                            "seed {seed}"
                        );
                        assert!(range.iter().eq(model.borrow().0.range(from..end)), "seed {seed}");
                    }
                };
                select(pin!(work), pin!(stopping.stopped())).await;
            });
            drive.cut_power();
        }
    }
}

#[test]
fn levels_stay_few_and_the_tombstones_of_a_deleted_range_are_purged() {
    with_index(&formatted(0), async |index| {
        set_all(&index, 0..100_000, Some(b"value")).await;
        clock::sleep(UNTIL_IDLE).await;
        assert!(index.state.levels().len() <= 7, "{} levels", index.state.levels().len());
        // These are too few tombstones to cause a full compaction, so only a purge can drop them.
        set_all(&index, 40_000..45_000, None).await;
        clock::sleep(UNTIL_IDLE).await;
        let left = level::total(&index.state.levels()).tombstones + index.state.active.borrow().tombstones();
        assert!(left < MIN_TOMBSTONES_TO_PURGE, "{left} tombstones");
        assert_eq!(rows(&index, &key(39_999), &key(45_001)).await.len(), 2);
    });
}

#[test]
fn deleting_every_row_frees_all_tables_without_a_command() {
    with_index(&formatted(0), async |index| {
        set_all(&index, 0..20_000, Some(&[7; 100])).await;
        set_all(&index, 0..20_000, None).await;
        clock::sleep(UNTIL_IDLE).await;
        assert_eq!((index.state.levels().len(), index.unaccounted_bytes()), (0, 0));
    });
}

/// A key of 1,000 bytes that shares few of them with its neighbours.
fn long_key(number: u32) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(number.into());
    (0..1000).map(|_| random.u8(1..0xff)).collect()
}

/// Takes all the space that is left, but for `spare` bytes, until the result is dropped.
async fn take_space_but(index: &Index, spare: usize) -> impl Sized + use<> {
    let take = |bytes| index.space().allocate_structure(DriveId(0), bytes, AllocationPurpose::Reclaiming);
    let (_spared, mut taken) = (take(spare).await.unwrap(), Vec::new());
    for bytes in [1 << 20, 64 << 10, SECTOR] {
        while let Ok(allocation) = take(bytes).await {
            taken.push(allocation);
        }
    }
    taken
}

#[test]
fn rows_are_deleted_with_no_space_for_their_tombstones_across_power_cuts() {
    for seed in 0..3 {
        let (drive, mut random) = (formatted(seed), fastrand::Rng::with_seed(seed));
        drive.limit_file_system(Some(3 * ZONE as u64));
        with_index(&drive, async |index| {
            for first in (0..800).step_by(50) {
                commit(
                    &index,
                    &(first..first + 50).map(|number| (long_key(number), Some(vec![7]))).collect(),
                )
                .await;
            }
            index.checkpoint_now().await.unwrap();
            clock::sleep(UNTIL_IDLE).await;
        });
        // The keys that are left, in the order opposite to that of their deletion.
        let left = Rc::new(RefCell::new(Vec::from_iter((0..800).map(long_key))));
        while !left.borrow().is_empty() {
            let (left, stopping, operations) = (left.clone(), drive.clone(), random.u64(..1000));
            with_index(&drive, async move |index| {
                // This is less than the headroom, so no checkpoint may store its tombstones.
                let _taken = take_space_but(&index, 200 << 10).await;
                let found = rows(&index, &[], END).await;
                let next_batch = || left.borrow().len().saturating_sub(20);
                if found.len() != left.borrow().len() {
                    let kept = next_batch();
                    left.borrow_mut().truncate(kept);
                }
                assert!(found.keys().eq(BTreeSet::from_iter(left.borrow().iter())), "seed {seed}");
                index.verify().await.unwrap();
                assert_eq!(index.verify_copies(async || {}).await, []);

                stopping.stop_after(operations);
                let work = async {
                    while !left.borrow().is_empty() {
                        let kept = next_batch();
                        let changes = left.borrow()[kept..].iter().map(|key| (key.clone(), None)).collect();
                        commit(&index, &changes).await;
                        left.borrow_mut().truncate(kept);
                    }
                };
                select(pin!(work), pin!(stopping.stopped())).await;
            });
            drive.cut_power();
        }
        with_index(&drive, async |index| {
            clock::sleep(UNTIL_IDLE).await;
            assert_eq!((index.state.levels().len(), index.unaccounted_bytes()), (0, 0));
        });
    }
}

#[test]
fn overwrites_on_a_full_drive_reuse_the_space_of_their_old_rows_and_leave_room_for_deletes() {
    let drive = formatted(0);
    drive.limit_file_system(Some(3 * ZONE as u64));
    with_index(&drive, async |index| {
        let set_long_keys = async |value: Option<Vec<u8>>| {
            for first in (0..800).step_by(20) {
                commit(
                    &index,
                    &(first..first + 20).map(|number| (long_key(number), value.clone())).collect(),
                )
                .await;
            }
            index.checkpoint_now().await.unwrap();
            clock::sleep(UNTIL_IDLE).await;
        };
        set_long_keys(Some(vec![1])).await;
        let _taken = take_space_but(&index, 200 << 10).await;
        set_long_keys(Some(vec![2])).await;
        assert!(rows(&index, &[], END).await.values().eq(&vec![vec![2]; 800]));
        set_long_keys(None).await;
        assert!(rows(&index, &[], END).await.is_empty());
    });
}

#[test]
fn long_keys_have_a_small_footer_and_a_scan_can_begin_between_blocks() {
    with_index(&formatted(0), async |index| {
        let keys = BTreeSet::from_iter((0..100).map(long_key));
        commit(&index, &keys.iter().map(|key| (key.clone(), Some(vec![7]))).collect()).await;
        index.checkpoint_now().await.unwrap();
        for slice in level::slices(&index.state.levels()) {
            assert!(slice.table.pointer.len < 1500, "only the last block needs its whole key");
        }
        for key in &keys {
            assert!(index.get(key).await.unwrap().is_some());
            let from = after_key(key);
            assert!(rows(&index, &from, END).await.keys().eq(keys.range(from..)));
        }
    });
}

#[test]
fn the_misses_of_lookups_are_the_reads_of_the_drive() {
    let drive = formatted(0);
    with_index(&drive, async |index| {
        set_all(&index, 0..1000, Some(&[7; 100])).await;
        index.checkpoint_now().await.unwrap();
        clock::sleep(Duration::from_secs(60)).await;
    });
    with_index(&drive.clone(), async move |index| {
        clock::sleep(Duration::from_secs(60)).await;
        let (operations, misses) = (drive.operations(), index.stats().lookup_misses);
        for number in (0..1000).step_by(37) {
            assert!(index.get(&key(number)).await.unwrap().is_some());
        }
        let misses = index.stats().lookup_misses - misses;
        assert!(misses > 10 && misses == drive.operations() - operations, "{misses}");
    });
}

#[test]
fn a_trimmed_table_keeps_its_later_rows_and_frees_its_start_with_the_last_reader() {
    with_index(&formatted(0), async |index| {
        set_all(&index, 0..170, Some(&[7; 100])).await;
        index.checkpoint_now().await.unwrap();
        let whole =
            index.state.levels()[0].slices.0[0].slices[0].table.salvage(&index.state.mirrors).await.unwrap();
        let trimmed = whole.trim(&key(150)).await.unwrap().unwrap();
        let salvaged = trimmed.salvage(&index.state.mirrors).await.unwrap();
        for (table, number) in
            [(&whole, 0), (&whole, 169), (&trimmed, 150), (&salvaged, 150), (&salvaged, 169)]
        {
            let found = table
                .get(&key(number), KeyHash::of(&key(number)), &Default::default())
                .await
                .unwrap()
                .flatten();
            assert_eq!(found.as_deref(), Some(&[7; 100][..]));
            assert_eq!(table.verify_copies().await, []);
        }
        let (whole_len, trimmed_len) = (whole.pointer.copies[0].len(), trimmed.pointer.copies[0].len());
        assert!(trimmed_len < whole_len);
        drop(salvaged);
        assert_eq!(index.unaccounted_bytes(), whole_len as u64);
        drop(whole);
        assert_eq!(index.unaccounted_bytes(), trimmed_len as u64);
    });
}

#[test]
fn a_bad_page_of_the_manifest_is_found_and_replaced() {
    let drive = formatted(0);
    let device = drive.device();
    with_index(&drive, async move |index| {
        set_all(&index, 0..20_000, Some(&[7; 100])).await;
        clock::sleep(UNTIL_IDLE).await;
        let page = index.state.levels().last().unwrap().slices.0[0].stored.borrow().clone().unwrap();
        device.write_sector_copies([page.pointer.copies[0].0[0].offset], b"rot").await.unwrap();
        assert_eq!(index.verify_copies(async || {}).await.len(), 1);
        index.checkpoint_now().await.unwrap();
    });
    with_index(&drive, async |index| assert_eq!(rows(&index, &[], END).await.len(), 20_000));
}

#[test]
fn lookups_that_miss_the_same_block_share_their_reads() {
    let drive = formatted(0);
    with_index(&drive, async |index| {
        set_all(&index, 0..2000, Some(&[7; 10])).await;
        index.checkpoint_now().await.unwrap();
        clock::sleep(UNTIL_IDLE).await;
    });
    let [alone, together] = [1, 50].map(|lookups| {
        let (counted, operations) = (drive.clone(), Rc::new(std::cell::Cell::new(0)));
        let result = operations.clone();
        with_index(&drive, async move |index| {
            clock::sleep(UNTIL_IDLE).await;
            let before = counted.operations();
            join_all((0..lookups).map(async |_| index.get(&key(1000)).await.unwrap().unwrap())).await;
            result.set(counted.operations() - before);
        });
        operations.get()
    });
    assert_eq!([alone, together], [3, 3], "a footer, a partition and a block");
}

#[test]
fn a_batch_that_frees_unused_space_is_refused_and_the_others_in_its_frame_take_effect() {
    with_index(&formatted(0), async |index| {
        let extent = index.space().allocate_on(DriveId(0), 4 * SECTOR, SECTOR).await.unwrap();
        let [mut wrong, mut right] = [(); 2].map(|()| Batch::default());
        wrong.put(b"wrong", b"");
        wrong.mark_used(extent.slice(0, SECTOR));
        wrong.mark_free(extent.slice(SECTOR, SECTOR));
        right.mark_used(extent);
        let results = join_all([wrong, right].map(|batch| index.commit(batch))).await;
        assert!(matches!(results[..], [Err(Fault::Damaged(_)), Ok(())]), "{results:?}");
        assert!(index.read_space_map().await.unwrap().extents().eq([extent]));
        assert!(index.get(b"wrong").await.unwrap().is_none());
    });
}

#[test]
fn gaps_in_zones_that_are_not_in_memory_are_used_before_the_drive_counts_as_full() {
    const GAP: usize = 16 * SECTOR;
    let drive = formatted(0);
    let zones = Rc::new(std::cell::Cell::new(0));
    let filled = zones.clone();
    with_index(&drive, async move |index| {
        while let Ok(extent) = index.space().allocate_on(DriveId(0), ZONE - GAP, ZONE - GAP).await {
            let mut batch = Batch::default();
            batch.mark_used(extent);
            index.commit(batch).await.unwrap();
            filled.update(|count| count + 1);
        }
        assert!(filled.get() > 40 && index.space().resident_zones() < 10);
    });
    with_index(&drive, async move |index| {
        assert!(index.space().resident_zones() < 10);
        let mut gaps = 0;
        while index.space().allocate_on(DriveId(0), GAP, GAP).await.is_ok() {
            gaps += 1;
        }
        assert_eq!(gaps, zones.get());
    });
}

#[test]
fn the_cache_keeps_no_block_of_a_table_that_is_gone() {
    with_index(&formatted(0), async |index| {
        let cache = &index.state.resources.tables.cache;
        set_all(&index, 0..20_000, Some(&[7; 100])).await;
        rows(&index, &[], END).await;
        assert!(cache.block_bytes() > 0);
        set_all(&index, 0..20_000, None).await;
        clock::sleep(UNTIL_IDLE).await;
        assert_eq!(cache.block_bytes(), 0);
    });
}

#[test]
fn compaction_moves_tables_that_overlap_no_other_and_rewrites_the_rest() {
    let drive = formatted(0);
    let oldest_table =
        |index: &Index| index.state.levels().last().unwrap().slices.0[0].slices[0].table.clone();
    with_index(&drive, async move |index| {
        set_all(&index, 0..2000, Some(&[7; 100])).await;
        clock::sleep(UNTIL_IDLE).await;
        let table = oldest_table(&index);
        set_all(&index, 2000..20_000, Some(&[7; 100])).await;
        clock::sleep(UNTIL_IDLE).await;
        assert!(index.state.levels().last().unwrap().counts.rows >= 10_000);
        assert!(Rc::ptr_eq(&table, &oldest_table(&index)));

        set_all(&index, 5..6, Some(b"new")).await;
        set_all(&index, 20_000..50_000, Some(&[7; 100])).await;
        clock::sleep(UNTIL_IDLE).await;
        assert!(!Rc::ptr_eq(&table, &oldest_table(&index)));
    });
    with_index(&drive, async |index| {
        index.verify().await.unwrap();
        let mut expected: Rows = (0..50_000).map(|number| (key(number), vec![7; 100])).collect();
        expected.insert(key(5), b"new".into());
        assert!(rows(&index, &[], END).await == expected);
    });
}

#[test]
fn damage_to_an_acknowledged_frame_is_reported_even_in_the_last() {
    for damaged in 0..3 {
        let drive = formatted(0);
        let device = drive.device();
        with_index(&drive, async move |index| {
            for number in 0..3 {
                set_all(&index, number..number + 1, Some(b"value")).await;
            }
            clock::sleep(UNTIL_IDLE).await;
            let frame = index.state.log.spans()[0].extent_at(damaged * crate::device::SECTOR);
            device.write_sector_copies([frame.offset], b"rot").await.unwrap();
        });
        let opened = Executor::simulated(0).run(async move { open(&drive).await.map(drop) });
        assert!(matches!(&opened, Err(Fault::Damaged(what)) if what.contains("acknowledged")), "{opened:?}");
    }
}

#[test]
fn a_damaged_block_fails_its_own_rows_and_the_others_are_still_compacted() {
    let drive = formatted(0);
    let device = drive.device();
    with_index(&drive, async move |index| {
        set_all(&index, 0..20_000, Some(&[7; 100])).await;
        clock::sleep(UNTIL_IDLE).await;
        let first_block =
            index.state.levels().last().unwrap().slices.0[0].slices[0].table.pointer.copies[0].0[0];
        device.write_sector_copies([first_block.offset], b"rot").await.unwrap();
    });
    with_index(&drive, async |index| {
        assert!(matches!(index.get(&key(0)).await, Err(Fault::Damaged(_))));
        assert!(index.get(&key(200)).await.unwrap().is_some());
        // Rows with values interrupt the tombstones, so that no purge drops them, but only a full compaction.
        for first in (200..20_000).step_by(200) {
            let rewrite = |number: u32| (key(number), number.is_multiple_of(100).then(|| vec![8]));
            commit(&index, &(first..first + 200).map(rewrite).collect()).await;
        }
        clock::sleep(30 * UNTIL_IDLE).await;
        let rows = level::total(&index.state.levels()).rows;
        assert!(rows < 2000, "{rows} rows are left");
    });
}
