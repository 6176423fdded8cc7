//! A node's drives, as all cores share them. Any core may change the roster, one at a time.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};

use super::address::DriveId;
use super::config::ArrayConfig;
use super::config_change::{self, Witness};
use super::drive::Drive;
use super::membership::{Health, Membership, Role};
use super::superblock::RootSlot;
use crate::device::Fault;
use crate::runtime::Watch;

/// The charter that is in force, and those of its drives that are attached.
#[derive(Clone)]
pub struct ArrayView {
    pub config: ArrayConfig,
    pub drives: BTreeMap<DriveId, Arc<Drive>>,
}

struct State {
    view: ArrayView,
    /// What the drives may hold. It differs from the charter in force at a start, and after a failed change.
    written: ArrayConfig,
    /// Those that are older than `written` takes them for.
    stale: Vec<DriveId>,
    /// By slot, the last epoch on whose joining drives that index was whole.
    copied_indices: BTreeMap<u16, u64>,
    /// What keeps some index from being whole, and in which epoch.
    join_error: Option<(u64, Fault)>,
}

pub struct Array {
    state: Mutex<State>,
    /// Of the charter in force, so that a core can tell without a lock that its copy is current.
    epoch: AtomicU64,
    is_changing: AtomicBool,
    /// False while the indices are being recovered, which needs the roster to stay as it is.
    has_started: AtomicBool,
    changed: Watch,
    /// `None` if nothing may be written.
    witness: Option<Witness>,
}

struct ChangeGuard<'a>(&'a Array);

impl Drop for ChangeGuard<'_> {
    fn drop(&mut self) {
        self.0.is_changing.store(false, SeqCst);
        self.0.changed.notify();
    }
}

impl ArrayView {
    pub fn membership(&self) -> &Membership {
        &self.config.membership
    }

    fn assign_roles(&self, membership: &mut Membership) {
        membership.assign_roles(|id| self.drives.get(&id).map_or(0, |drive| drive.free_zones.usable_bytes()));
    }

    /// Whether a change would now give the indices other drives, since some of theirs have filled up.
    pub fn should_reassign_roles(&self) -> bool {
        let mut membership = self.membership().clone();
        self.assign_roles(&mut membership);
        membership != *self.membership()
    }
}

impl Array {
    /// Nothing may be written under `lineup` until a change has made it durable, unless it is `written`.
    pub fn new(
        view: ArrayView,
        written: ArrayConfig,
        stale: Vec<DriveId>,
        witness: Option<Witness>,
    ) -> Arc<Self> {
        Arc::new(Self {
            epoch: AtomicU64::new(view.config.epoch),
            state: Mutex::new(State {
                view,
                written,
                stale,
                copied_indices: BTreeMap::new(),
                join_error: None,
            }),
            is_changing: AtomicBool::new(false),
            has_started: AtomicBool::new(false),
            changed: Watch::default(),
            witness,
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }

    pub fn view(&self) -> ArrayView {
        self.state().view.clone()
    }

    pub(super) fn epoch(&self) -> u64 {
        self.epoch.load(SeqCst)
    }

    pub(super) async fn changed_since(&self, epoch: u64) {
        self.changed.wait_until(|| self.epoch() != epoch).await;
    }

    /// Makes the edit durable, and then puts it in force. An edit that returns false changes nothing.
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
        let devices: Vec<_> = next.drives.iter().map(|(&id, drive)| (id, &drive.device)).collect();
        let earlier = written.membership.clone();
        let finish_membership = |membership: &mut Membership| {
            next.assign_roles(membership);
            membership.update_topology_version(&earlier);
        };
        let mut stale = self.state().stale.clone();
        let replaced = config_change::replace(
            &mut written,
            next.config.clone(),
            &devices,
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
        self.state().view = ArrayView { config: written, ..next };
        self.epoch.store(epoch, SeqCst);
        Ok(())
    }

    /// Begins a new epoch, by which a later start knows the drives and images that have missed what follows.
    pub async fn begin_epoch(&self) -> Result<(), Fault> {
        let written = self.state().written.clone();
        self.has_started.store(true, SeqCst);
        self.change(|view| Ok(view.membership().members.len() > 1 || view.config != written)).await
    }

    pub(super) fn has_started(&self) -> bool {
        self.has_started.load(SeqCst)
    }

    pub async fn add_drive(&self, drive: Arc<Drive>, capacity: Option<u64>) -> Result<DriveId, Fault> {
        let mut id = DriveId(0);
        let edit = |view: &mut ArrayView| {
            // After a failed change the drives may know of an id that the roster in force does not.
            view.config.membership.skip_ids_of(&self.state().written.membership);
            id = view.config.membership.add(drive.serial, capacity);
            view.drives.insert(id, drive);
            Ok::<_, Fault>(true)
        };
        self.change(edit).await.map(|()| id)
    }

    pub async fn set_tolerance(&self, tolerance: u8) -> Result<(), Fault> {
        self.change(|view| {
            Ok(std::mem::replace(&mut view.config.membership.tolerance, tolerance) != tolerance)
        })
        .await
    }

    /// Calls for a scrub on every core.
    pub async fn request_scrub(&self) {
        let edit = |view: &mut ArrayView| {
            view.config.membership.scrub_requests += 1;
            Ok::<_, Fault>(true)
        };
        if let Err(fault) = self.change(edit).await {
            tracing::error!("cannot call for a scrub: {fault}");
        }
    }

    pub fn record_join_error(&self, epoch: u64, fault: Fault) {
        self.state().join_error = Some((epoch, fault));
    }

    /// What keeps the drives that are joining from becoming mirrors.
    pub fn join_error(&self) -> Option<Fault> {
        self.state().join_error.clone().filter(|(epoch, _)| *epoch == self.epoch()).map(|(_, fault)| fault)
    }

    /// Once this has succeeded, writes may be acknowledged without the drive.
    pub async fn fail_drive(&self, id: DriveId, health: Health, cause: &Fault) -> Result<(), Fault> {
        let mut was_working = false;
        let edit = |view: &mut ArrayView| {
            was_working = view.membership().is_working(id);
            view.config.membership.set_health(id, health);
            Ok::<_, Fault>(was_working)
        };
        self.change(edit).await?;
        if was_working {
            tracing::error!("drive {id} is taken out: {cause}");
        }
        Ok(())
    }

    /// Notes that an index is whole on the drives that are joining in `epoch`. Once all are, those are mirrors.
    pub async fn record_index_copied(&self, slot: RootSlot, epoch: u64) -> Result<(), Fault> {
        self.state().copied_indices.insert(slot.0, epoch);
        self.change(|view| {
            let copied = self
                .state()
                .copied_indices
                .values()
                .filter(|&&copied_in| copied_in == view.config.epoch)
                .count();
            let has_joining = view.membership().count(|member| member.role == Role::Joining) > 0;
            view.config.membership.promote_joining();
            Ok(has_joining && copied > view.config.shards.into())
        })
        .await
    }
}
