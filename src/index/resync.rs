//! Keeps the index whole on the drives that the roster names for it, and mends copies that are damaged.
//!
//! Nothing is copied in place. A new log begins with a checkpoint, and runs are written anew as a merge would.

use std::collections::HashSet;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::select;

use super::tier::{Slice, Tier};
use super::{Index, copies};
use crate::drive::{AllocationPurpose, Fault, Membership, Role};
use crate::runtime::clock;

const RETRY_AFTER: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(60));
const STUCK_AFTER: Duration = Duration::from_secs(4);
/// The runs that have been replaced keep their space until a save.
const REWRITES_PER_SAVE: usize = 8;

impl Index {
    pub(super) async fn keep_mirrors(self: Rc<Self>) {
        let (commons, mut pause) = (&self.home.commons, RETRY_AFTER.0);
        while self.ensure_working().is_ok() {
            let (epoch, suspicions) = (commons.drives.view().config.epoch, commons.suspicions.get());
            let restored = self.restore_mirrors(epoch).await;
            let changed = pin!(commons.drives.changed_since(epoch));
            if let Err(fault) = restored {
                tracing::warn!("index {} will try again to complete its copies: {fault}", self.home.slot.0);
                if pause >= STUCK_AFTER {
                    commons.drives.array().record_join_error(epoch, fault);
                }
                select(changed, pin!(clock::sleep(pause))).await;
                pause = RETRY_AFTER.1.min(pause * 2);
            } else {
                pause = RETRY_AFTER.0;
                select(
                    changed,
                    pin!(commons.suspected.wait_until(|| commons.suspicions.get() != suspicions)),
                )
                .await;
            }
        }
    }

    /// It ends early if the epoch does.
    async fn restore_mirrors(&self, epoch: u64) -> Result<(), Fault> {
        let roster = self.home.drives().view().membership().clone();
        let is_awaited = roster.count(|member| member.role == Role::Joining) > 0;
        self.log.drop_copies(&roster);
        let lacking = roster.index_drives().into_iter().filter(|id| !self.log.drives().contains(id));
        let lacking: Vec<_> = lacking.collect();
        if !lacking.is_empty() {
            // The space may hold frames from an earlier time as a mirror.
            let _turn = self.home.commons.checkpointing.acquire().await;
            let blank = self
                .home
                .write_copies(lacking, &vec![0; self.log.size()], AllocationPurpose::Growing)
                .await?;
            self.log.add_copies(blank);
        }
        if !copies::are_in_place(self.log.drives().into_iter(), &roster) {
            return Err(Fault::Full);
        }
        // It also outwaits a checkpoint that began under an earlier roster.
        if is_awaited || !self.checkpoint.borrow().ledger.is_in_place(&roster) {
            self.mark_clean().await?;
            self.checkpoint_now().await?;
        }

        let (mut rewritten, mut left_before) = (0, usize::MAX);
        loop {
            let commons = &self.home.commons;
            let turns = (commons.checkpointing.acquire().await, commons.merging.acquire().await);
            let misplaced = self.misplaced(&roster);
            if self.home.drives().view().config.epoch != epoch {
                return Ok(());
            } else if misplaced.len() >= left_before || !self.checkpoint.borrow().ledger.is_in_place(&roster)
            {
                return Err(Fault::Full);
            } else if misplaced.is_empty() {
                self.home.pledged.set(Some(epoch));
                break;
            }
            drop(turns);
            left_before = misplaced.len();
            for (tier, first, end) in misplaced {
                match self.rewrite(tier, first.clone(), end.clone()).await {
                    Err(Fault::Damaged(_)) => self.transplant(tier, &first, &end).await?,
                    rewritten => rewritten?,
                }
                rewritten += 1;
                if rewritten % REWRITES_PER_SAVE == 0 {
                    self.save().await?;
                }
            }
        }
        if is_awaited || rewritten > 0 {
            self.save().await?;
        }
        if is_awaited {
            self.home.drives().array().record_index_copied(self.home.slot, epoch).await?;
        }
        Ok(())
    }

    /// Rows that are lost must not keep all the others from being copied.
    async fn transplant(&self, tier: u64, first: &[u8], end: &[u8]) -> Result<(), Fault> {
        let (_turn, tiers) = (self.home.commons.merging.acquire().await, self.tiers());
        let slices = tiers.iter().filter(|own| own.number == tier).flat_map(|tier| tier.slices.iter());
        for Slice { run: old, .. } in slices.filter(|slice| *slice.first < *end && *first < *slice.end) {
            let new = old.transplant(&self.home).await?;
            let swap = |slice: &Slice| Slice {
                run: if Rc::ptr_eq(&slice.run, old) { new.clone() } else { slice.run.clone() },
                ..slice.clone()
            };
            let swap_all =
                |tier: &Tier| Tier { slices: tier.slices.iter().map(swap).collect(), ..tier.clone() };
            self.tiers.replace(self.tiers().iter().map(swap_all).collect());
        }
        Ok(())
    }

    #[cfg(test)]
    pub fn has_misplaced_tables(&self) -> bool {
        !self.misplaced(self.home.drives().view().membership()).is_empty()
    }

    /// The tier and the range of each slice that must be written anew.
    fn misplaced(&self, roster: &Membership) -> Vec<(u64, Vec<u8>, Vec<u8>)> {
        let is_misplaced = |slice: &&Slice| slice.run.is_suspect() || !slice.run.pointer.is_in_place(roster);
        let tiers = self.tiers();
        let of_tiers = tiers.iter().flat_map(|tier| {
            let slices = tier.slices.iter().filter(is_misplaced);
            slices.map(|slice| (tier.number, slice.first.to_vec(), slice.end.to_vec()))
        });
        of_tiers.collect()
    }

    pub fn has_tables_to_repair(&self) -> bool {
        self.tiers().iter().flat_map(|tier| tier.slices.iter()).any(|slice| slice.run.is_suspect())
    }

    /// Reads every copy of every run, and returns what is wrong with them. A running index then mends those.
    pub async fn verify_copies(&self, between_runs: impl AsyncFn()) -> Vec<Fault> {
        let mut runs: Vec<_> = self
            .tiers()
            .iter()
            .flat_map(|tier| tier.slices.iter())
            .map(|slice| Rc::downgrade(&slice.run))
            .collect();
        let mut seen = HashSet::new();
        runs.retain(|run| seen.insert(run.as_ptr()));
        let mut faults = Vec::new();
        for run in runs {
            if let Some(run) = run.upgrade() {
                faults.extend(run.verify_copies().await);
            }
            between_runs().await;
        }
        faults
    }
}
