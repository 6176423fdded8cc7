//! Decides whether a change may have left a version in the wrong place, and if so adds it to the ILM queue.
//!
//! The queue's entry is a row in the change's own record, so no crash loses it. Callers await nothing between
//! the decision and the commit. So a change that an older policy or set of drives has let through is already
//! in the log when the pass for the new one begins, and that pass finds it.

use std::rc::Rc;

use crate::array::Member;
use crate::runtime::clock;
use crate::schema::{DataOwner, Head, Layout, ObjectName, keys};
use crate::shard::change::Change;
use crate::shard::placement_planner::{VersionInfo, WritePlan};
use crate::shard::shard::Shard;

/// Adds an entry to the ILM queue, so that the placement job looks at the version or upload soon.
pub fn queue_for_ilm(shard: &Shard, change: &mut Change, name: &ObjectName, owner: DataOwner) {
    change.put(&keys::ilm_entry(shard.new_id()), &(name, owner));
    change.has_ilm_entries = true;
}

/// Whether a version that has just been written needs the placement job. `written_as` is the plan by which
/// all of it was written, or `None` if it was not all written in one way.
pub fn is_misplaced(shard: &Shard, name: &ObjectName, head: &Head, written_as: Option<WritePlan>) -> bool {
    if shard.planner.has_fixed_placement() {
        return false;
    }
    let evaluate =
        |policy: Rc<_>| shard.planner.evaluate(&policy, VersionInfo { name, head, superseded: None }).ok();
    let Some(decision) = shard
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
        written_as.filter(|written_as| written_as.topology_version == shard.planner.topology_version())
    else {
        return true;
    };
    let open = shard.drives.view().membership().count(Member::accepts_data);
    decision.scheme.map(|scheme| scheme.for_size(head.summary.size)).is_some_and(|wanted| {
        // There is no use in queuing a version that must wait for more drives. Adding a drive starts a whole
        // pass.
        let within_reach = if wanted.is_copies() { open } else { open.min(2) };
        let must_wait = wanted.drives() > open && written_as.scheme.drives() >= within_reach;
        wanted != written_as.scheme && !must_wait
    })
}

/// Whether the policy treats noncurrent versions differently, so that a version may come under another rule
/// when it becomes current or noncurrent.
pub fn has_noncurrent_rules(shard: &Shard) -> bool {
    shard.planner.policy().is_ok_and(|policy| policy.has_noncurrent_rules())
}

/// Whether replacing a version's head `old` by `new`, for example with other tags, changes what the policy
/// asks for.
pub fn changes_placement(shard: &Shard, name: &ObjectName, old: &Head, new: &Head, is_current: bool) -> bool {
    let superseded = (!is_current).then(clock::wall);
    shard.planner.policy().is_ok_and(|policy| {
        let evaluate = |head| shard.planner.evaluate(&policy, VersionInfo { name, head, superseded });
        evaluate(old) != evaluate(new)
    })
}
