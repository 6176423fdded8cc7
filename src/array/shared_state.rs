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
    lineup: ArrayView,
    /// What the drives may hold. It differs from the charter in force at a start, and after a failed change.
    written: ArrayConfig,
    /// Those that are older than `written` takes them for.
    stale: Vec<DriveId>,
    /// By slot, the last epoch on whose joining drives that index was whole.
    whole: BTreeMap<u16, u64>,
    /// What keeps some index from being whole, and in which epoch.
    obstacle: Option<(u64, Fault)>,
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

struct Turn<'a>(&'a Array);

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.is_changing.store(false, SeqCst);
        self.0.changed.notify();
    }
}

impl ArrayView {
    pub fn membership(&self) -> &Membership {
        &self.config.membership
    }

    fn settle(&self, roster: &mut Membership) {
        roster.assign_roles(|id| self.drives.get(&id).map_or(0, |drive| drive.free_zones.room()));
    }

    /// Whether a change would now give the indices other drives, since some of theirs have filled up.
    pub fn should_reassign_roles(&self) -> bool {
        let mut roster = self.membership().clone();
        self.settle(&mut roster);
        roster != *self.membership()
    }
}

impl Array {
    /// Nothing may be written under `lineup` until a change has made it durable, unless it is `written`.
    pub fn new(
        lineup: ArrayView,
        written: ArrayConfig,
        stale: Vec<DriveId>,
        witness: Option<Witness>,
    ) -> Arc<Self> {
        Arc::new(Self {
            epoch: AtomicU64::new(lineup.config.epoch),
            state: Mutex::new(State { lineup, written, stale, whole: BTreeMap::new(), obstacle: None }),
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
        self.state().lineup.clone()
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
        let _turn = Turn(self);
        let (mut next, mut written) = (self.view(), self.state().written.clone());
        if !edit(&mut next)? {
            return Ok(());
        }
        let witness =
            self.witness.as_ref().ok_or(Fault::Io("the drives are open only for reading".into()))?;
        let devices: Vec<_> = next.drives.iter().map(|(&id, drive)| (id, &drive.device)).collect();
        let earlier = written.membership.clone();
        let settle = |roster: &mut Membership| {
            next.settle(roster);
            roster.note_changes_since(&earlier);
        };
        let mut stale = self.state().stale.clone();
        let replaced =
            config_change::replace(&mut written, next.config.clone(), &devices, &mut stale, witness, settle)
                .await;
        self.state().written = written.clone();
        self.state().stale = stale;
        replaced?;

        next.drives.retain(|&id, _| written.membership.member(id).is_some());
        let epoch = written.epoch;
        self.state().lineup = ArrayView { config: written, ..next };
        self.epoch.store(epoch, SeqCst);
        Ok(())
    }

    /// Begins a new epoch, by which a later start knows the drives and images that have missed what follows.
    pub async fn begin_epoch(&self) -> Result<(), Fault> {
        let written = self.state().written.clone();
        self.has_started.store(true, SeqCst);
        self.change(|lineup| Ok(lineup.membership().members.len() > 1 || lineup.config != written)).await
    }

    pub(super) fn has_started(&self) -> bool {
        self.has_started.load(SeqCst)
    }

    pub async fn add_drive(&self, drive: Arc<Drive>, capacity: Option<u64>) -> Result<DriveId, Fault> {
        let mut id = DriveId(0);
        let edit = |lineup: &mut ArrayView| {
            // After a failed change the drives may know of an id that the roster in force does not.
            lineup.config.membership.skip_ids_of(&self.state().written.membership);
            id = lineup.config.membership.add(drive.serial, capacity);
            lineup.drives.insert(id, drive);
            Ok::<_, Fault>(true)
        };
        self.change(edit).await.map(|()| id)
    }

    pub async fn set_tolerance(&self, tolerance: u8) -> Result<(), Fault> {
        self.change(|lineup| {
            Ok(std::mem::replace(&mut lineup.config.membership.tolerance, tolerance) != tolerance)
        })
        .await
    }

    /// Calls for a scrub on every core.
    pub async fn request_scrub(&self) {
        let edit = |lineup: &mut ArrayView| {
            lineup.config.membership.scrub_requests += 1;
            Ok::<_, Fault>(true)
        };
        if let Err(fault) = self.change(edit).await {
            tracing::error!("cannot call for a scrub: {fault}");
        }
    }

    pub fn record_join_error(&self, epoch: u64, fault: Fault) {
        self.state().obstacle = Some((epoch, fault));
    }

    /// What keeps the drives that are joining from becoming mirrors.
    pub fn join_error(&self) -> Option<Fault> {
        self.state().obstacle.clone().filter(|(epoch, _)| *epoch == self.epoch()).map(|(_, fault)| fault)
    }

    /// Once this has succeeded, writes may be acknowledged without the drive.
    pub async fn fail_drive(&self, id: DriveId, health: Health, cause: &Fault) -> Result<(), Fault> {
        let mut worked = false;
        let edit = |lineup: &mut ArrayView| {
            worked = lineup.membership().is_working(id);
            lineup.config.membership.set_health(id, health);
            Ok::<_, Fault>(worked)
        };
        self.change(edit).await?;
        if worked {
            tracing::error!("drive {id} is taken out: {cause}");
        }
        Ok(())
    }

    /// Notes that an index is whole on the drives that are joining in `epoch`. Once all are, those are mirrors.
    pub async fn record_index_copied(&self, slot: RootSlot, epoch: u64) -> Result<(), Fault> {
        self.state().whole.insert(slot.0, epoch);
        self.change(|lineup| {
            let whole = self.state().whole.values().filter(|&&noted| noted == lineup.config.epoch).count();
            let is_awaited = lineup.membership().count(|member| member.role == Role::Joining) > 0;
            lineup.config.membership.promote_joining();
            Ok(is_awaited && whole > lineup.config.shards.into())
        })
        .await
    }
}
