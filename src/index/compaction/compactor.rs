//! Compaction: moves a range of keys from neighbouring tiers into the oldest of them.
//!
//! A merge goes one run at a time, and the tiers are valid after each step.
//! So small merges overtake a large one, and a crash loses only the plan.
//! A run that overlaps no other changes tier without being written again.

use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::Duration;

use super::checkpoint::RETRY_AFTER;
use super::cursor::{ROWS_PER_TURN, TOMBSTONES_WORTH_PURGING};
use super::run_writer::RunWriter;
use super::source::{Merged, Source};
use super::tier::{self, Counts, Tier};
use super::{END, Index};
use crate::drive::{AllocationPurpose, Fault};
use crate::runtime::clock::{self, Instant};
use crate::runtime::yield_now;

const MOST_MERGES: usize = 32;
/// A step that drops all it reads fills no run, and must end all the same.
const MOST_ROWS_PER_STEP: u64 = 128 * ROWS_PER_TURN;
const RETRY_FAILED_AFTER: Duration = Duration::from_secs(2);
const RETRY_DAMAGED_AFTER: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq)]
enum Aim {
    FewerTiers,
    /// It is there to drop rows, and gives up where it finds few to drop.
    Purge,
    /// It is there to put the rows in new runs.
    Rewrite,
}

#[derive(Clone)]
pub(super) struct Merge {
    tiers: RangeInclusive<u64>,
    from: Vec<u8>,
    end: Vec<u8>,
    aim: Aim,
    /// Whether it has left a range unmerged, because a run is damaged there.
    met_damage: bool,
    not_before: Instant,
}

impl Merge {
    fn new(aim: Aim, tiers: RangeInclusive<u64>, from: Vec<u8>, end: Vec<u8>) -> Self {
        Self { tiers, from, end, aim, met_damage: false, not_before: Instant::default() }
    }

    fn is_purge(&self) -> bool {
        self.aim == Aim::Purge
    }
}

/// Whether tombstones are so common that merging everything is worth it.
pub(super) fn is_littered(counts: Counts, short_of_space: bool) -> bool {
    // On a full drive tombstones live on the reserve, which has room for only so many.
    let enough = if short_of_space { (counts.rows / 64).min(100_000) } else { counts.rows / 8 };
    counts.tombstones > enough
}

/// The newest tiers down to the last that is no larger than all before it, which keeps
/// the number of tiers, and of times that a row is written, logarithmic in the index's size.
fn tiers_worth_merging(tiers: &[Tier]) -> Option<&[Tier]> {
    let (mut newer, mut count) = (0, 0);
    for (position, tier) in tiers.iter().enumerate() {
        if newer + newer / 4 >= tier.counts.rows {
            count = position + 1;
        }
        newer += tier.counts.rows;
    }
    (count > 1).then(|| &tiers[..count])
}

impl Index {
    /// Asks that the tombstones in a range be dropped, with the rows that they hide.
    pub(super) fn purge(&self, from: &[u8], end: &[u8]) {
        let mut merges = self.merges.borrow_mut();
        let underway =
            merges.iter().any(|merge| merge.is_purge() && *merge.from <= *from && *end <= *merge.end);
        if !underway
            && merges.len() < MOST_MERGES
            && tier::total(&self.tiers.borrow()).tombstones >= TOMBSTONES_WORTH_PURGING
        {
            merges.push(Merge::new(Aim::Purge, 0..=u64::MAX, from.to_vec(), end.to_vec()));
            self.upkeep.notify();
        }
    }

    fn plan_merge(&self) {
        let (mut merges, tiers) = (self.merges.borrow_mut(), self.tiers.borrow());
        let busy = merges.iter().filter(|merge| !merge.is_purge()).map(|merge| *merge.tiers.end()).max();
        let free = &tiers[..tiers.partition_point(|tier| Some(tier.number) > busy)];
        let littered =
            merges.is_empty() && is_littered(tier::total(free), self.home.space.is_using_reserve());
        if let Some([newest, .., oldest] | [newest @ oldest]) =
            if littered { Some(free) } else { tiers_worth_merging(free) }
        {
            merges.push(Merge::new(Aim::FewerTiers, oldest.number..=newest.number, Vec::new(), END.to_vec()));
        }
    }

    /// Writes a range of one tier anew, beside whatever merges are underway.
    pub(super) async fn rewrite(&self, tier: u64, from: Vec<u8>, end: Vec<u8>) -> Result<(), Fault> {
        let mut merge = Merge::new(Aim::Rewrite, tier..=tier, from, end);
        loop {
            let _turn = self.home.commons.merging.acquire().await;
            let Some(next) = self.step(&merge, &mut None).await? else { return Ok(()) };
            merge.from = next;
        }
    }

    pub(super) async fn merge_tiers(self: Rc<Self>) {
        let mut unsaved_bytes = 0;
        while self.ensure_working().is_ok() {
            self.plan_merge();
            // The latest is the smallest.
            let next = self.merges.borrow().iter().rposition(|merge| merge.not_before <= clock::now());
            // A large manifest is saved less often, so that it stays a small share of what is written.
            let save_due = next.is_none()
                || unsaved_bytes >= 8 * self.saved.manifest_bytes()
                || self.home.space.is_using_reserve();
            if unsaved_bytes > 0 && save_due && self.save().await.is_ok() {
                unsaved_bytes = 0;
            }
            match next {
                Some(position) => unsaved_bytes += self.advance_merge(position).await,
                None if unsaved_bytes > 0 || !self.merges.borrow().is_empty() => {
                    clock::sleep(RETRY_AFTER).await
                }
                None => {
                    let has_work = || {
                        self.plan_merge();
                        !self.merges.borrow().is_empty()
                    };
                    self.upkeep.wait_until(has_work).await;
                }
            }
        }
    }

    /// Takes one step, and returns about how many bytes of runs it replaced.
    async fn advance_merge(&self, position: usize) -> usize {
        let merge = self.merges.borrow()[position].clone();
        let mut past_damage = None;
        let stepped = {
            let _turn = self.home.commons.merging.acquire().await;
            self.step(&merge, &mut past_damage).await
        };
        // Others only add merges, at the end.
        let mut merges = self.merges.borrow_mut();
        let merge = &mut merges[position];
        match (stepped, past_damage) {
            (Ok(Some(next)), _) => merge.from = next,
            // It stays for a while with nothing left to do, or it would be planned again at once.
            (Ok(None), _) if std::mem::take(&mut merge.met_damage) && !merge.is_purge() => {
                (merge.from, merge.not_before) = (END.to_vec(), clock::now() + RETRY_DAMAGED_AFTER);
            }
            (Ok(None), _) => drop(merges.remove(position)),
            (Err(Fault::Full), _) => {
                merge.not_before = clock::now() + RETRY_AFTER;
                return 0;
            }
            (Err(fault), past_damage) => {
                tracing::error!("index {} cannot merge its runs: {fault}", self.home.slot.0);
                match past_damage {
                    Some(next) => (merge.from, merge.met_damage) = (next, true),
                    None => merge.not_before = clock::now() + RETRY_FAILED_AFTER,
                }
                return 0;
            }
        }
        self.home.commons.limits.table_bytes
    }

    /// Returns the key to go on from, unless the merge has ended. Damage comes with the first key past it.
    async fn step(&self, merge: &Merge, past_damage: &mut Option<Vec<u8>>) -> Result<Option<Vec<u8>>, Fault> {
        let tiers = self.tiers();
        let inputs: Vec<&Tier> = tiers.iter().filter(|tier| merge.tiers.contains(&tier.number)).collect();
        let Some(target) = inputs.last().map(|tier| tier.number) else { return Ok(None) };
        let hides_nothing = tiers.last().is_some_and(|oldest| oldest.number == target);

        let mut rows = Merged::new(inputs.iter().map(|tier| Source::tier(tier, false)).collect());
        rows.start_at(&merge.from).await.inspect_err(|fault| *past_damage = rows.past(fault))?;
        // On a full drive, rewriting packs the runs into fewer zones.
        let may_move = merge.aim == Aim::FewerTiers && !self.home.space.is_using_reserve();
        let (mut output, mut run, mut keys) = (Vec::new(), RunWriter::default(), 0);
        while *rows.key() < *merge.end
            && run.size() < self.home.commons.limits.table_bytes
            && keys < MOST_ROWS_PER_STEP
        {
            if may_move && let Some((slice, counts)) = rows.lone_slice() {
                if run.counts.rows > 0 {
                    break;
                }
                rows.pass_slice(counts).await.inspect_err(|fault| *past_damage = rows.past(fault))?;
                output.push((slice, counts));
                keys += counts.rows;
                continue;
            }
            if rows.value().is_some() || !hides_nothing {
                run.add(rows.key(), rows.value());
            }
            rows.advance().await.inspect_err(|fault| *past_damage = rows.past(fault))?;
            keys += 1;
            if keys % ROWS_PER_TURN == 0 {
                yield_now().await;
            }
        }
        let kept = run.counts;
        self.merged_rows.update(|rows| rows + keys);
        if merge.is_purge() && kept.rows * 8 >= keys * 7 {
            return Ok(None);
        }
        output
            .extend(run.finish(&self.home, AllocationPurpose::Reclaiming).await?.map(|slice| (slice, kept)));

        // A checkpoint may have added a tier meanwhile; nothing else has changed them.
        let splice = |tier: &Tier| match inputs.iter().position(|input| input.number == tier.number) {
            Some(input) => {
                let source = &rows.sources()[input];
                let added = if tier.number == target { std::mem::take(&mut output) } else { Vec::new() };
                tier.splice(&merge.from, source.key(), source.passed(), added)
            }
            None => tier.clone(),
        };
        self.tiers.replace(self.tiers().iter().map(splice).filter(|tier| tier.counts.rows > 0).collect());
        Ok((*rows.key() < *merge.end).then(|| rows.key().to_vec()))
    }
}
