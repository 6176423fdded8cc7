//! What the store should hold: a register for each object, upload and part, and the histories of keys with
//! versions.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::rc::Rc;

use super::content::Content;
use super::history::KeyVersions;
use super::register::{Moment, Register};
use crate::catalog::BucketId;
use crate::device::Fault;
use crate::device::simulated::SimulatedDrive;
use crate::schema::{DataId, ObjectName, Summary};
use crate::shard::StoreError;

pub type SharedRegister<T> = Rc<RefCell<Register<T>>>;

/// The model of a multipart upload, which has at most four parts.
pub struct Upload {
    pub name: ObjectName,
    pub exists: SharedRegister<bool>,
    pub parts: [SharedRegister<Option<Content>>; 4],
    /// Whether a client is working on the upload. Only one does at a time.
    pub busy: Cell<bool>,
}

type Name = (BucketId, String);

/// What the store should hold, and which errors the scenario has given it reason to return.
#[derive(Default)]
pub struct Model {
    /// The rack's `machine`, which knows whether a flush has failed on any drive.
    drive: SimulatedDrive,
    moment: Cell<Moment>,
    pub objects: RefCell<BTreeMap<Name, SharedRegister<Option<Content>>>>,
    pub uploads: RefCell<BTreeMap<DataId, Rc<Upload>>>,
    pub key_versions: RefCell<BTreeMap<Name, Rc<KeyVersions>>>,
    pub buckets: [SharedRegister<bool>; 2],
    /// Whether a drive is misbehaving, so that operations may fail with an I/O error.
    pub expects_faults: Cell<bool>,
    /// Whether stored bytes have been corrupted, so that operations may report damage.
    pub expects_damage: Cell<bool>,
    /// Whether the drive has been filled, so that writes may be refused.
    pub expects_full: Cell<bool>,
    /// Whether a placement rule with strict ingest may have too few drives, so that writes are refused.
    pub lacks_drives: Cell<bool>,
    /// Whether objects may be in a cloud pool, so that a read may find the pool down, the object archived, or
    /// the memory for reading from pools in use.
    pub has_pools: Cell<bool>,
    /// How many operations have failed with an I/O error.
    pub faults: Cell<u64>,
    /// Whether many bodies are to be large enough for erasure coding.
    pub favours_large_bodies: Cell<bool>,
}

impl Model {
    pub fn new(drive: SimulatedDrive) -> Self {
        Self { drive, ..Self::default() }
    }

    /// Advances the logical clock, and returns the new moment.
    pub fn tick(&self) -> Moment {
        self.moment.update(|moment| moment + 1);
        self.moment.get()
    }

    pub fn object(&self, name: &ObjectName) -> SharedRegister<Option<Content>> {
        self.objects.borrow_mut().entry((name.bucket, name.key.clone())).or_default().clone()
    }

    pub fn names(&self) -> Vec<ObjectName> {
        self.objects
            .borrow()
            .keys()
            .map(|(bucket, key)| ObjectName { bucket: *bucket, key: key.clone() })
            .collect()
    }

    /// Returns `None` for an error that the scenario has given reason for, and panics at any other.
    pub fn allow_expected<T>(&self, result: Result<T, impl Into<StoreError>>) -> Option<T> {
        match result.map_err(Into::into) {
            Ok(value) => return Some(value),
            // Clients race with the deletion of a bucket. These errors can't hide a broken deletion, since
            // `delete_everything` must delete every bucket at the end of a run.
            Err(StoreError::NoSuchBucket | StoreError::BucketNotEmpty) => {}
            Err(StoreError::Fault(Fault::Full)) if self.expects_full.get() => {}
            Err(StoreError::CannotPlace(_)) if self.lacks_drives.get() => {}
            // A drive has gone and come back during the upload, and may have lost its first bytes.
            Err(StoreError::Fault(Fault::Io(cause)))
                if self.lacks_drives.get() && cause.contains("opened anew") => {}
            Err(StoreError::Fault(Fault::Pool(_) | Fault::Archived) | StoreError::Busy)
                if self.has_pools.get() => {}
            // A new table of the index is read before it is flushed. If a failed flush loses it, its rows are
            // only in the log until a restart.
            Err(StoreError::Fault(Fault::Damaged(_)))
                if self.expects_damage.get() || self.drive.has_failed_a_flush() => {}
            Err(StoreError::Fault(Fault::Io(_))) if self.expects_faults.get() => {
                self.faults.update(|count| count + 1)
            }
            Err(error) => panic!("an operation failed: {error}"),
        }
        None
    }

    /// Runs an operation that sets the register to `value` if it succeeds.
    pub async fn write<T: Clone + Debug, U>(
        &self,
        register: &SharedRegister<T>,
        value: T,
        operation: impl Future<Output = Result<U, StoreError>>,
    ) -> Result<U, StoreError> {
        let began = self.tick();
        register.borrow_mut().begin(value, began);
        let result = operation.await;
        match &result {
            Ok(_) => register.borrow_mut().acknowledge(began, self.tick()),
            // Whether the write took effect is unknown until the next start.
            Err(StoreError::Fault(Fault::Io(_) | Fault::Stalled(_))) => {}
            Err(_) => register.borrow_mut().refuse(began),
        }
        result
    }

    /// Checks that a read which began at `began`, and has just ended, may have seen `seen`. Returns the
    /// content that it must then deliver. `what` names the object in a panic.
    pub fn check_read(
        &self,
        register: &SharedRegister<Option<Content>>,
        began: Moment,
        seen: Option<&Summary>,
        what: impl Debug,
    ) -> Option<Content> {
        let is_seen = |held: &Option<Content>| match (held, seen) {
            (Some(content), Some(summary)) => content.matches(summary),
            (held, seen) => held.is_none() && seen.is_none(),
        };
        let value = register.borrow_mut().observe(began, self.tick(), is_seen);
        value.unwrap_or_else(|| {
            panic!("from moment {began}, {what:?} was seen as {seen:?}, but its history is {register:?}")
        })
    }

    pub fn check_exists(
        &self,
        register: &SharedRegister<bool>,
        began: Moment,
        exists: bool,
        what: impl Debug,
    ) {
        let value = register.borrow_mut().observe(began, self.tick(), |&held| held == exists);
        assert!(
            value.is_some(),
            "from moment {began}, whether {what:?} exists was seen as {exists}, but its history is {register:?}"
        );
    }

    /// Records that the node has stopped, with whatever operations were in progress.
    pub fn crash(&self) {
        let now = self.tick();
        self.objects.borrow().values().for_each(|object| object.borrow_mut().crash(now));
        self.buckets.iter().for_each(|bucket| bucket.borrow_mut().crash(now));
        self.key_versions.borrow().values().for_each(|versions| versions.busy.set(false));
        for upload in self.uploads.borrow().values() {
            upload.busy.set(false);
            upload.exists.borrow_mut().crash(now);
            upload.parts.iter().for_each(|part| part.borrow_mut().crash(now));
        }
    }
}
