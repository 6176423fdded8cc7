//! The queue of versions and uploads whose placement a change has put in question.
//!
//! An entry is a row in the change's own record, so no crash loses it. Nothing is awaited between the
//! decision and the commit: what an older policy or roster let pass is in the log before their pass begins.

use std::rc::Rc;

use crate::array::Member;
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::runtime::clock;
use crate::schema::{DataOwner, Head, Layout, ObjectName, keys};
use crate::shard::Shard;
use crate::shard::change::Change;
use crate::shard::planner::{VersionInfo, WritePlan};

pub struct IlmEntry {
    key: Vec<u8>,
    pub name: ObjectName,
    pub owner: DataOwner,
}

impl Shard {
    pub fn ask_for_review(&self, change: &mut Change, name: &ObjectName, owner: DataOwner) {
        change.put(&keys::ilm_entry(self.new_id()), &(name, owner));
        change.has_ilm_entries = true;
    }

    /// For a version that has just been written: all by the plan `written_as` or, without one, in several ways.
    pub fn is_misplaced(&self, name: &ObjectName, head: &Head, written_as: Option<WritePlan>) -> bool {
        if self.planner.has_fixed_placement() {
            return false;
        }
        let evaluate =
            |policy: Rc<_>| self.planner.evaluate(&policy, VersionInfo { name, head, superseded: None }).ok();
        let Some(decision) = self
            .planner
            .policy()
            .ok()
            .and_then(evaluate)
            .filter(|decision| !decision.deletes && decision.pool.is_none())
        else {
            return true;
        };
        if matches!(head.segment.layout, Layout::Empty | Layout::Inline) {
            return false;
        }
        let Some(written_as) =
            written_as.filter(|written_as| written_as.topology_version == self.planner.topology_version())
        else {
            return true;
        };
        let open = self.drives.view().membership().count(Member::accepts_data);
        decision.scheme.map(|scheme| scheme.for_size(head.summary.size)).is_some_and(|wanted| {
            // The drive that makes it possible will start a whole pass.
            let within_reach = if wanted.is_copies() { open } else { open.min(2) };
            let must_wait = wanted.drives() > open && written_as.scheme.drives() >= within_reach;
            wanted != written_as.scheme && !must_wait
        })
    }

    /// Whether a version may come under another rule by becoming current, or ceasing to be.
    pub fn minds_currency(&self) -> bool {
        self.planner.policy().is_ok_and(|policy| policy.has_noncurrent_rules())
    }

    pub fn is_judged_otherwise(&self, name: &ObjectName, old: &Head, new: &Head, is_current: bool) -> bool {
        let superseded = (!is_current).then(clock::wall);
        self.planner.policy().is_ok_and(|policy| {
            let evaluate = |head| self.planner.evaluate(&policy, VersionInfo { name, head, superseded });
            evaluate(old) != evaluate(new)
        })
    }

    /// Those after `position`, which it moves on.
    pub async fn next_reviews(&self, position: &mut Vec<u8>, limit: usize) -> Result<Vec<IlmEntry>, Fault> {
        let mut rows = self.index.scan(keys::ILM_QUEUE.max(position), &after_prefix(keys::ILM_QUEUE)).await?;
        let mut entries = Vec::new();
        while entries.len() < limit
            && let Some((key, value)) = rows.next().await?
        {
            let (name, owner) = row::decode(value)?;
            *position = after_key(key);
            entries.push(IlmEntry { key: key.to_vec(), name, owner });
        }
        Ok(entries)
    }

    pub async fn end_reviews(&self, entries: &[IlmEntry]) -> Result<(), Fault> {
        let mut change = Change::default();
        entries.iter().for_each(|entry| change.batch.delete(&entry.key));
        self.commit_if_longer(&mut change, 0).await
    }
}
