//! The state of the node's drives that all cores share, and the changes to it. Any core may make a change,
//! but only one change runs at a time.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};

use super::activity::IoClass;
use super::address::DriveId;
use super::config::ArrayConfig;
use super::config_change::{self, Witness};
use super::drive::Drive;
use super::header_zone::RootSlot;
use super::io_queue::IoQueue;
use super::join_progress::JoinProgress;
use super::membership::{Health, Membership};
use super::mirror_assignment::assign_mirrors;
use super::space_demand::SpaceDemand;
use super::view::ArrayView;
use crate::device::Fault;
use crate::runtime::Watch;

struct State {
    view: ArrayView,
    /// The newest configuration that the drives may hold. It differs from the one in force at a start, and
    /// after a failed change.
    written: ArrayConfig,
    /// Drives whose superblock is older than `written` says.
    stale: Vec<DriveId>,
    /// The drives of the change in progress. One that is being added is not in `view` yet.
    changing_drives: BTreeMap<DriveId, Arc<Drive>>,
    join_progress: JoinProgress,
}

/// The node's drives and their configuration. A core does its I/O through [`Drives`](super::Drives), which
/// keeps a copy of the view.
pub struct Array {
    pub space_demand: SpaceDemand,
    state: Mutex<State>,
    /// The epoch of the configuration in force, by which a core can tell without a lock that its view is
    /// current.
    epoch: AtomicU64,
    is_changing: AtomicBool,
    /// Set by the first `begin_epoch`, once the indices have been recovered. Recovery needs the membership to
    /// stay as it is, so no drive is failed in the background before that.
    has_started: AtomicBool,
    /// See [`Self::set_drives_needed`].
    drives_needed: AtomicUsize,
    keeps_slow_drives: AtomicBool,
    changed: Watch,
    /// `None` if the configuration may not be changed.
    witness: Option<Witness>,
}

/// Lets the next change begin when it is dropped.
struct ChangeGuard<'a>(&'a Array);

impl Drop for ChangeGuard<'_> {
    fn drop(&mut self) {
        self.0.state().changing_drives.clear();
        self.0.is_changing.store(false, SeqCst);
        self.0.changed.notify();
    }
}

impl Array {
    /// `written` is the newest configuration that the drives may hold. If `view` has another, nothing may be
    /// written to the drives until a change, such as `begin_epoch`, has made that one durable.
    pub fn new(
        view: ArrayView,
        written: ArrayConfig,
        stale: Vec<DriveId>,
        witness: Option<Witness>,
    ) -> Arc<Self> {
        view.size_reserves();
        Arc::new(Self {
            space_demand: SpaceDemand::default(),
            epoch: AtomicU64::new(view.config.epoch),
            state: Mutex::new(State {
                view,
                written,
                stale,
                changing_drives: BTreeMap::new(),
                join_progress: JoinProgress::default(),
            }),
            is_changing: AtomicBool::new(false),
            has_started: AtomicBool::new(false),
            drives_needed: AtomicUsize::new(usize::MAX),
            keeps_slow_drives: AtomicBool::new(false),
            changed: Watch::default(),
            witness,
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }

    /// Takes a lock and copies the view. On a request's path, use `Drives::view`.
    pub fn view(&self) -> ArrayView {
        self.state().view.clone()
    }

    /// Like [`Self::view`], but its drives include any that the change in progress attaches.
    pub(super) fn view_with_new_drives(&self) -> ArrayView {
        let state = self.state();
        let mut view = state.view.clone();
        view.drives.extend(state.changing_drives.clone());
        view
    }

    /// Whether the drives that are not suspended would still be a quorum without this one, and have every
    /// index.
    pub(super) fn can_do_without(&self, id: DriveId) -> bool {
        let State { view, written, .. } = &*self.state();
        let is_active = |other| view.drives.get(&other).is_some_and(|drive| !drive.activity.is_suspended());
        let left =
            view.membership().ids(|member| member.id != id && member.is_working() && is_active(member.id));
        !view.membership().is_working(id)
            || (written.quorums().chain(view.config.quorums()).all(|quorum| quorum.is_met_by(&left, true))
                && view.membership().set_without_mirror(&left).is_none())
    }

    /// Sets how many drives must be left for new data, if a drive is to be taken out of service merely for
    /// being slow. Until this is called, none is.
    pub fn set_drives_needed(&self, count: usize) {
        self.drives_needed.store(count, SeqCst);
    }

    /// Takes no drive out of service merely for being slow from now on.
    pub fn keep_slow_drives(&self) {
        self.keeps_slow_drives.store(true, SeqCst);
    }

    /// Whether a slow drive may be taken out of service, if that leaves `others` to take new data.
    pub(super) fn may_drop_slow_drive(&self, others: usize) -> bool {
        !self.keeps_slow_drives.load(SeqCst) && others >= self.drives_needed.load(SeqCst)
    }

    pub(super) fn epoch(&self) -> u64 {
        self.epoch.load(SeqCst)
    }

    pub(super) async fn changed_since(&self, epoch: u64) {
        self.changed.wait_until(|| self.epoch() != epoch).await;
    }

    /// Applies `edit` to a copy of the view, makes the result durable, and then puts it in force as a new
    /// epoch. Every change also reassigns the drives' roles. If `edit` returns false, nothing changes.
    pub async fn change<E: From<Fault>>(
        &self,
        edit: impl FnOnce(&mut ArrayView) -> Result<bool, E>,
    ) -> Result<(), E> {
        self.changed.wait_until(|| !self.is_changing.swap(true, SeqCst)).await;
        let _guard = ChangeGuard(self);
        let (mut next, mut written) = (self.view(), self.state().written.clone());
        if !edit(&mut next)? {
            return Ok(());
        }
        let witness =
            self.witness.as_ref().ok_or(Fault::Io("the drives are open only for reading".into()))?;
        self.state().changing_drives = next.drives.clone();
        let earlier = written.membership.clone();
        let finish_membership = |membership: &mut Membership| {
            assign_mirrors(membership, |id| next.free_bytes(id));
            membership.update_topology_version(&earlier);
        };
        let mut stale = self.state().stale.clone();
        let replaced = config_change::replace(
            &mut written,
            next.config.clone(),
            &next.drives,
            &mut stale,
            witness,
            finish_membership,
        )
        .await;
        self.state().written = written.clone();
        self.state().stale = stale;
        replaced?;

        next.drives.retain(|&id, _| written.membership.member(id).is_some());
        let epoch = written.epoch;
        let view = ArrayView { config: written, ..next };
        view.size_reserves();
        self.state().view = view;
        self.epoch.store(epoch, SeqCst);
        Ok(())
    }

    /// Begins a new epoch. By that a later start can tell which drives, or images of drives, have missed what
    /// is written from now on. A node with one drive skips this, unless its configuration has to be written
    /// anyway.
    pub async fn begin_epoch(&self) -> Result<(), Fault> {
        let written = self.state().written.clone();
        self.has_started.store(true, SeqCst);
        self.change(|view| Ok(view.membership().members.len() > 1 || view.config != written)).await
    }

    pub(super) fn has_started(&self) -> bool {
        self.has_started.load(SeqCst)
    }

    /// Adds the drive to the membership. It must have been discarded. `capacity` is recorded there, if the
    /// operator has set one.
    pub async fn add_drive(&self, drive: Arc<Drive>, capacity: Option<u64>) -> Result<DriveId, Fault> {
        let mut id = DriveId(0);
        let edit = |view: &mut ArrayView| {
            // After a failed change, the drives may hold an id that the membership in force has not given
            // out.
            view.config.membership.skip_ids_of(&self.state().written.membership);
            id = view.config.membership.add(drive.serial, capacity);
            view.drives.insert(id, drive.clone());
            Ok::<_, Fault>(true)
        };
        self.change(edit).await?;
        // If this fails, the next start only discards the drive's free zones again.
        let _ = IoQueue::new(drive.clone()).run(IoClass::Other, || drive.record_discards()).await;
        Ok(id)
    }

    /// Sets how many lost drives the indices are to survive.
    pub async fn set_tolerance(&self, tolerance: u8) -> Result<(), Fault> {
        self.change(|view| {
            Ok(std::mem::replace(&mut view.config.membership.tolerance, tolerance) != tolerance)
        })
        .await
    }

    /// Durably requests a scrub of every shard. A failure is only logged.
    pub async fn request_scrub(&self) {
        let edit = |view: &mut ArrayView| {
            view.config.membership.scrub_requests += 1;
            Ok::<_, Fault>(true)
        };
        if let Err(fault) = self.change(edit).await {
            tracing::error!("cannot request a scrub: {fault}");
        }
    }

    /// The error that keeps some joining drive from becoming a mirror, if one was recorded in the current
    /// epoch.
    pub fn join_error(&self) -> Option<Fault> {
        self.state().join_progress.error_in(self.epoch())
    }

    /// Takes a working drive out of service, as missing, failed, hung or slow, whichever fits `cause`. Once
    /// this has succeeded, writes may be acknowledged without the drive.
    pub async fn fail_drive(&self, id: DriveId, cause: &Fault) -> Result<(), Fault> {
        let mut new_health = None;
        let edit = |view: &mut ArrayView| {
            if view.membership().is_working(id) {
                let health = view.drives.get(&id).map_or(Health::Missing, |drive| drive.health_after(cause));
                view.config.membership.set_health(id, *new_health.insert(health));
            }
            Ok::<_, Fault>(new_health.is_some())
        };
        self.change(edit).await?;
        match new_health {
            None => {}
            Some(health) if health.is_stalled() => {
                tracing::error!("drive {id} is out of service: it {}", health.predicate())
            }
            Some(_) => tracing::error!("drive {id} is out of service: {cause}"),
        }
        Ok(())
    }

    /// Records that an index has been completely copied to the drives that are joining in `epoch`, or why it
    /// could not be. Once every index that has such drives has reported, those with whole copies become
    /// mirrors.
    pub async fn record_join(
        &self,
        slot: RootSlot,
        epoch: u64,
        outcome: Result<(), Fault>,
    ) -> Result<(), Fault> {
        self.state().join_progress.record(slot, epoch, outcome);
        self.change(|ArrayView { config, .. }| {
            let complete =
                self.state().join_progress.complete_sets(config.epoch, config.slots(), &config.membership);
            config.membership.promote_joining_in(complete);
            Ok(!complete.is_empty())
        })
        .await
    }
}
