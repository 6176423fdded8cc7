//! The passes of healing and ILM over one shard: when they begin, and in what order they work.
//!
//! A pass begins when the placement policy or the drives change, and daily if a rule counts days. If the
//! shard has data on a drive that is out of service, it is scanned several times. The first scan heals only
//! the data with the lowest margin that the policy and the lost drives allow. Each further scan heals the next
//! margin that was seen. The last scan, which is the only one if no drive is lost, applies the policy to
//! everything.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::placer::Placer;
use crate::array::{ArrayView, DriveId};
use crate::catalog::Catalog;
use crate::device::Fault;
use crate::jobs::pass::{Parameters, PassState};
use crate::jobs::schedule::{Backoff, today};
use crate::jobs::shard_scan::{ScanPosition, ShardScan};
use crate::schema::JobKind;
use crate::shard::Shard;
use crate::shard::job_state::{JobProgress, PassResults};
use crate::store::Store;

/// Everything that calls for a new pass when it changes.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Trigger {
    /// Grows when the operator sets a placement policy or asks for a pass.
    ilm_revision: u64,
    topology_version: u64,
    /// The day since 1970 if the policy depends on the time, and otherwise zero.
    day: u64,
}

impl Trigger {
    pub fn current(catalog: &Catalog, store: &Store) -> Self {
        let depends_on_time = store.planner().policy().is_ok_and(|policy| policy.depends_on_time());
        Self {
            ilm_revision: catalog.snapshot().ilm().revision,
            topology_version: store.drives().view().membership().topology_version,
            day: if depends_on_time { today(catalog) } else { 0 },
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct HealParameters {
    trigger: Trigger,
    /// This scan only heals, and only the data with at most this margin. `None` for the last scan.
    max_margin: Option<i32>,
    /// The `max_margin` of the next scan, as far as this one has seen; see [`Placer::next_margin`].
    next_margin: Option<i32>,
    /// Whether an earlier pass has applied this revision of the policy to the whole shard. This and the next
    /// field only save work, so they aren't stored.
    #[serde(skip)]
    is_policy_applied: bool,
    /// How many drives with data of the shard were out of service, in the topology of `trigger`.
    #[serde(skip)]
    lost_drives: usize,
}

impl HealParameters {
    /// The parameters of a pass's last scan.
    fn new(trigger: Trigger) -> Self {
        Self { trigger, max_margin: None, next_margin: None, is_policy_applied: false, lost_drives: 0 }
    }
}

impl Parameters for HealParameters {
    fn is_superseded_by(&self, current: &Self) -> bool {
        let (then, now) = (self.trigger, current.trigger);
        (then.ilm_revision, then.topology_version) != (now.ilm_revision, now.topology_version)
    }
}

pub type HealScan = ShardScan<HealParameters>;
type HealState = PassState<HealParameters, ScanPosition>;

/// Begins a new pass if `trigger` has changed, or if the last pass had failures and its retry is due.
pub async fn begin_if_due(store: &Store, scan: &mut HealScan, trigger: Trigger) {
    let current = HealParameters::new(trigger);
    let is_due = scan.pass.is_due(&current, |last| {
        last.parameters.trigger.day != trigger.day
            || (last.position.results.failed > 0 && !scan.backoff.is_waiting())
    });
    // A node with one drive and no policy has nothing to move, so it makes no pass unless the operator asks
    // for one.
    if is_due && !(store.planner().has_fixed_placement() && trigger.ilm_revision == 0) {
        begin(store, scan, trigger).await;
    }
    publish_progress(scan).await;
}

/// The drives that are out of service and hold some of the shard's data.
fn lost_drives(shard: &Shard, view: &ArrayView) -> Vec<DriveId> {
    let bytes = shard.index.space().object_bytes().into_iter();
    bytes.filter(|&(id, bytes)| bytes > 0 && !view.membership().is_working(id)).map(|(id, _)| id).collect()
}

/// Continues the pass that was saved before a restart.
pub async fn resume(store: &Store, shard: Rc<Shard>) -> HealScan {
    let mut scan = HealScan::resume(shard.clone(), JobKind::Placement).await;
    let view = store.drives().view();
    if let Some(HealState { parameters, .. }) = &mut scan.pass.state
        && parameters.trigger.topology_version == view.membership().topology_version
    {
        parameters.lost_drives = lost_drives(&shard, &view).len();
    }
    scan
}

/// The parameters with which a pass begins. Its margin is the lowest that data in the policy's schemes can
/// have. If the scan meets data with a lower one, such as interim copies, it goes on with that.
fn first_parameters(store: &Store, scan: &HealScan, trigger: Trigger) -> HealParameters {
    let lost = lost_drives(scan.shard(), &store.drives().view()).len();
    let is_policy_applied = scan.pass.state.as_ref().is_some_and(|last| {
        last.parameters.trigger.ilm_revision == trigger.ilm_revision
            && (last.parameters.is_policy_applied || last.position.cursor.has_ended())
    });
    let policy = store.planner().policy().ok().filter(|_| is_policy_applied);
    let margin = policy.map_or(0, |policy| (i32::from(policy.lowest_tolerance()) - lost as i32).max(0));
    HealParameters {
        max_margin: (lost > 0).then_some(margin),
        is_policy_applied,
        lost_drives: lost,
        ..HealParameters::new(trigger)
    }
}

async fn begin(store: &Store, scan: &mut HealScan, trigger: Trigger) {
    // Waits for the commits in progress. They were placed under the old policy or drives, so the scan must
    // see them.
    let committed = scan.shard().index.mark_clean().await;
    scan.shard().outbox.retry_now();
    let first = first_parameters(store, scan, trigger);
    let is_healing =
        |last: &&mut HealState| last.parameters.max_margin.is_some() && first.max_margin.is_some();
    if let Some(last) = scan.pass.state.as_mut().filter(is_healing) {
        // Healing goes on from where it is. If that leaves work behind it, the next scan looks there again.
        let HealParameters { mut max_margin, mut next_margin, lost_drives, .. } = last.parameters;
        let PassResults { waiting, failed, .. } = last.position.results;
        if first.lost_drives > lost_drives {
            max_margin = max_margin.min(first.max_margin);
        }
        if first.lost_drives > lost_drives || waiting + failed > 0 {
            next_margin = max_margin;
        }
        last.parameters = HealParameters { max_margin, next_margin, ..first };
        scan.backoff.retry_at = None;
        return;
    }
    let previous =
        scan.pass.state.as_ref().map(|last| Trigger { day: trigger.day, ..last.parameters.trigger });
    scan.is_routine = previous == Some(trigger);
    scan.begin(first, PassResults::default());
    scan.last_fault = committed.err();
}

/// Whether the scan is rebuilding data that has lost a drive, and can go on.
pub fn is_healing(scan: &HealScan) -> bool {
    scan.can_advance() && scan.pass.state.as_ref().is_some_and(|state| state.parameters.max_margin.is_some())
}

/// Whether the scan is rebuilding data that has no redundancy left. A hung or slow drive that can still be
/// read counts as redundancy.
pub fn is_urgent(store: &Store, scan: &HealScan) -> bool {
    let Some(margin) = scan.pass.state.as_ref().and_then(|state| state.parameters.max_margin) else {
        return false;
    };
    let view = store.drives().view();
    let is_readable = |id: &DriveId| {
        view.membership().member(*id).is_some_and(|member| member.health.is_stalled())
            && view.drives.get(id).is_some_and(|drive| drive.activity.is_readable())
    };
    let lost = lost_drives(scan.shard(), &view);
    scan.can_advance() && margin <= 0 && !lost.iter().all(is_readable)
}

/// Whether the latest pass has met data that it could not place for lack of space.
pub fn lacks_room(scan: &HealScan) -> bool {
    scan.lacked_room || (scan.pass.is_running() && scan.last_fault == Some(Fault::Full))
}

/// Runs one batch of the scan that heals the lowest margin, or among equals of the one that has done the
/// least. Returns false if no scan can advance.
pub async fn advance_most_urgent(store: &Store, scans: &mut [HealScan]) -> bool {
    let rank = |scan: &&mut HealScan| {
        let state = scan.pass.state.as_ref()?;
        Some((state.parameters.max_margin.unwrap_or(i32::MAX), state.position.weight_done))
    };
    let Some(scan) = scans.iter_mut().filter(|scan| scan.can_advance()).min_by_key(rank) else {
        return false;
    };
    if let Err(fault) = run_batch(store, scan).await {
        scan.back_off(fault);
    }
    publish_progress(scan).await;
    true
}

async fn run_batch(store: &Store, scan: &mut HealScan) -> Result<(), Fault> {
    let Some(parameters) = scan.pass.state.as_ref().map(|state| state.parameters) else { return Ok(()) };
    let HealParameters { max_margin, next_margin, .. } = parameters;
    let placer = Placer::new(store, max_margin, next_margin)?;
    let has_ended = scan.advance(async |shard, item| placer.place(shard, item).await).await;
    let Some(state) = &mut scan.pass.state else { return Ok(()) };
    state.parameters.next_margin = placer.next_margin.get();
    if let Some(lowest) = placer.lowest_margin.get() {
        // What this scan skips from now on is left to the next.
        state.parameters.max_margin = Some(lowest);
    }
    let PassResults { moved, moved_bytes, failed, .. } = state.position.results;
    if has_ended && max_margin.is_some() {
        let next = HealParameters { max_margin: placer.next_margin.get(), next_margin: None, ..parameters };
        scan.begin(next, PassResults { moved, moved_bytes, ..PassResults::default() });
    } else if has_ended {
        scan.lacked_room = failed > 0 && scan.last_fault == Some(Fault::Full);
        // A pass that has moved something may well get further the next time.
        if failed == 0 || moved > 0 {
            scan.backoff = Backoff::default();
        }
        if failed > 0 {
            scan.backoff.schedule_retry();
        }
    }
    scan.save_or_warn().await;
    Ok(())
}

async fn publish_progress(scan: &HealScan) {
    if let Some(state) = &scan.pass.state {
        let HealParameters { trigger, max_margin, .. } = state.parameters;
        let of_job = JobProgress {
            request_number: trigger.ilm_revision,
            topology_version: trigger.topology_version,
            is_healing: max_margin.is_some(),
            ..JobProgress::default()
        };
        scan.publish_progress(of_job).await;
    }
}

#[test]
fn pinned_pass_state() {
    use crate::runtime::clock::UnixMillis;

    let trigger = Trigger { ilm_revision: 1, topology_version: 2, day: 3 };
    let parameters =
        HealParameters { max_margin: Some(0), next_margin: Some(1), ..HealParameters::new(trigger) };
    let results = PassResults { lost: 9, ..PassResults::default() };
    let position = ScanPosition { began: UnixMillis(6), cursor: Default::default(), weight_done: 7, results };
    crate::array::assert_pinned(
        &crate::index::row::encode(&PassState { parameters, position }),
        "02 010203 0100 0102 06 00 00 0000 00 07 000000000000090000",
    );
}
