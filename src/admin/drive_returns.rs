//! Watches the drives that are out of service, and takes back those that have recovered or reappeared.
//!
//! A drive that has *failed* is only watched, since it takes the operator's `drive reinstate` to trust it
//! again.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::host_operations::HostOperations;
use crate::array::{ArrayView, Drive, DriveId, HeaderContent, Health, Member, Superblock};
use crate::device::{Device, Fault};
use crate::runtime::clock::{self, Instant};
use crate::runtime::{spawn, spawn_with_result};
use crate::store::Store;

/// How often each drive that is out of service is looked at.
const INTERVAL: Duration = Duration::from_secs(1);
/// Replaces [`INTERVAL`] for a drive that has failed, or that could not be taken back.
const LONG_INTERVAL: Duration = Duration::from_secs(5);
/// A drive is taken back this often within [`RETURN_WINDOW`]. The next time that it drops out, it has failed.
const MAX_RETURNS: usize = 3;
const RETURN_WINDOW: Duration = Duration::from_secs(24 * 3600);
/// How long a drive gets to give its superblock.
const READ_TIMEOUT: Duration = Duration::from_secs(5);

pub struct DriveReturns {
    store: Rc<Store>,
    host: Rc<dyn HostOperations>,
    /// When each drive was taken back, as far as that lies within [`RETURN_WINDOW`].
    returns: RefCell<BTreeMap<DriveId, Vec<Instant>>>,
    /// The drives that a task is looking at.
    watched: RefCell<BTreeSet<DriveId>>,
    /// For each failed drive, whether its superblock could be read at the last attempt.
    readability: RefCell<BTreeMap<DriveId, bool>>,
    /// The drives that have dropped out too often. Only `reinstate` brings them back.
    barred: RefCell<BTreeSet<DriveId>>,
}

/// Checks that `device` holds the superblock of `member`, and none that is newer than the node's.
async fn check_superblock(device: &Device, member: &Member, view: &ArrayView) -> Result<(), Fault> {
    match Superblock::read(device).await? {
        HeaderContent::Superblock(found)
            if found.value.serial == member.serial && found.value.config.epoch <= view.config.epoch =>
        {
            Ok(())
        }
        _ => Err(Fault::Damaged("it no longer has its superblock".into())),
    }
}

/// The drive's handle, unless it has none or the drive has gone away under it.
fn usable_handle(view: &ArrayView, id: DriveId) -> Option<&Arc<Drive>> {
    view.drives.get(&id).filter(|drive| !drive.device.is_gone())
}

impl DriveReturns {
    pub fn new(store: Rc<Store>, host: Rc<dyn HostOperations>) -> Rc<Self> {
        let (returns, watched, readability, barred) = Default::default();
        Rc::new(Self { store, host, returns, watched, readability, barred })
    }

    /// Gives each drive that is out of service a task of its own, so that one that hangs holds up no other.
    pub async fn run(self: Rc<Self>) {
        loop {
            let view = self.store.drives().view();
            for id in view.membership().ids(|member| !member.is_working()) {
                if self.watched.borrow_mut().insert(id) {
                    spawn(self.clone().watch(id));
                }
            }
            let epoch = view.config.epoch;
            drop(view);
            self.store.drives().changed_since(epoch).await;
        }
    }

    /// Whether a failed drive could be read at the last attempt.
    pub fn is_readable(&self, id: DriveId) -> bool {
        let is_open = || usable_handle(&self.store.drives().view(), id).is_some();
        self.readability.borrow().get(&id).copied().unwrap_or_else(is_open)
    }

    pub fn keeps_dropping_out(&self, id: DriveId) -> bool {
        self.barred.borrow().contains(&id)
    }

    /// Bars a drive that is out of service, if it has been taken back as often as it may be.
    fn bar_if_due(&self, id: DriveId) {
        let mut returns = self.returns.borrow_mut();
        let times = returns.entry(id).or_default();
        times.retain(|&time| clock::now().since(time) < RETURN_WINDOW);
        if times.len() >= MAX_RETURNS {
            self.barred.borrow_mut().insert(id);
        }
    }

    async fn watch(self: Rc<Self>, id: DriveId) {
        let member = || self.store.drives().view().membership().member(id).cloned();
        let mut last_fault = None;
        while let Some(member) = member().filter(|member| !member.is_working()) {
            let fault = self.look_at(&member).await.err();
            if let Some(fault) = fault.as_ref().filter(|_| fault != last_fault) {
                tracing::warn!("drive {id} cannot be taken back yet: {fault}");
            }
            let is_long = fault.is_some() || member.health == Health::Failed;
            last_fault = fault;
            clock::sleep(if is_long { LONG_INTERVAL } else { INTERVAL }).await;
        }
        self.readability.borrow_mut().remove(&id);
        self.watched.borrow_mut().remove(&id);
    }

    async fn look_at(&self, member: &Member) -> Result<(), Fault> {
        let (id, view) = (member.id, self.store.drives().view());
        self.bar_if_due(id);
        let (handle, is_barred) = (usable_handle(&view, id), self.keeps_dropping_out(id));
        match (member.health, handle) {
            (Health::Failed, Some(drive)) => {
                self.check_readable(&drive.device, member, &view).await;
                Ok(())
            }
            // Its errors came from its going away, which need not be the drive's fault.
            (Health::Failed, None) if view.drives.contains_key(&id) && !is_barred => {
                self.set_health(member, Health::Missing).await
            }
            (Health::Failed, None) => {
                match self.host.find_drive(member.clone()).await {
                    Some((device, _)) => self.check_readable(&device, member, &view).await,
                    None => _ = self.readability.borrow_mut().insert(id, false),
                }
                Ok(())
            }
            _ if is_barred => {
                tracing::error!("drive {id} keeps dropping out, so it stays out of service");
                self.set_health(member, Health::Failed).await
            }
            (Health::Hung | Health::Slow, Some(drive)) if drive.device.ensure_working().is_err() => {
                self.set_health(member, Health::Failed).await
            }
            (Health::Hung | Health::Slow, Some(drive)) if drive.activity.is_suspended() => Ok(()),
            (Health::Hung | Health::Slow, Some(_)) => self.take_back(id, None).await,
            _ => match self.reopen(member).await? {
                Some(drive) => self.take_back(id, Some(drive)).await,
                None => Ok(()),
            },
        }
    }

    async fn check_readable(&self, device: &Device, member: &Member, view: &ArrayView) {
        let mut reading = pin!(check_superblock(device, member, view));
        let in_time = clock::timeout(READ_TIMEOUT, reading.as_mut()).await;
        self.readability.borrow_mut().insert(member.id, in_time == Some(Ok(())));
        if in_time.is_none() {
            // Wait for it all the same, so that reads don't pile up on a hung drive.
            let _ = reading.await;
        }
    }

    /// Changes the health of a drive that is out of service, unless it has changed since `member` was read.
    async fn set_health(&self, member: &Member, health: Health) -> Result<(), Fault> {
        let edit = |view: &mut ArrayView| {
            let is_unchanged =
                view.membership().member(member.id).is_some_and(|now| now.health == member.health);
            view.config.membership.set_health(member.id, health);
            Ok(is_unchanged)
        };
        self.store.drives().array().change(edit).await
    }

    /// Makes a new handle for the drive. Returns `None` if the drive is not there.
    async fn reopen(&self, member: &Member) -> Result<Option<Arc<Drive>>, Fault> {
        let view = self.store.drives().view();
        // A late write can land even through a handle whose drive has gone away and come back.
        if view.drives.get(&member.id).is_some_and(|drive| drive.activity.has_late_writes()) {
            return Err(Fault::Stalled("it still hangs".into()));
        }
        let (device, capacity) = match usable_handle(&view, member.id) {
            Some(drive) => (drive.device.renew().await?, drive.free_zones.capacity()),
            None => match self.host.find_drive(member.clone()).await {
                Some(found) => found,
                None => return Ok(None),
            },
        };
        check_superblock(&device, member, &view).await?;
        Ok(Some(match view.drives.get(&member.id) {
            Some(old) if capacity < old.free_zones.capacity() => {
                return Err(Fault::Io("it is smaller than it was".into()));
            }
            Some(old) => old.reopened(device),
            None => Drive::new(member.serial, device, capacity, &view.config),
        }))
    }

    async fn take_back(&self, id: DriveId, reopened: Option<Arc<Drive>>) -> Result<(), Fault> {
        // An attempt that fails counts too, since it costs every core some work.
        self.returns.borrow_mut().entry(id).or_default().push(clock::now());
        self.store.take_drive_back(id, reopened).await?;
        tracing::info!("drive {id} is back in service");
        Ok(())
    }

    /// Takes a failed drive back. If that can't be done now, the drive counts as missing from then on, and so
    /// is taken back once it is found.
    pub async fn reinstate(self: &Rc<Self>, id: DriveId) -> Result<(), Fault> {
        self.returns.borrow_mut().remove(&id);
        self.barred.borrow_mut().remove(&id);
        let Some(member) = self.store.drives().view().membership().member(id).cloned() else { return Ok(()) };
        if member.health != Health::Failed {
            return Ok(());
        }
        let own = self.clone();
        let returning = spawn_with_result(async move {
            let Some(drive) = own.reopen(&member).await.ok().flatten() else { return false };
            own.store.take_drive_back(id, Some(drive)).await.is_ok()
        });
        if clock::timeout(2 * READ_TIMEOUT, returning).await == Some(true) {
            tracing::info!("drive {id} is back in service");
            return Ok(());
        }
        let edit = |view: &mut ArrayView| {
            let membership = &mut view.config.membership;
            let has_failed = membership.member(id).is_some_and(|member| member.health == Health::Failed);
            membership.set_health(id, Health::Missing);
            Ok(has_failed)
        };
        self.store.drives().array().change(edit).await
    }
}
