//! What the store should hold: a register for each object, upload and part, and the histories of keys with versions.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Range;
use std::rc::Rc;
use std::sync::LazyLock;

use super::register::{Moment, Register};
use super::versions::Chain;
use crate::catalog::BucketId;
use crate::drive::Fault;
use crate::drive::simulated::SimulatedDrive;
use crate::store::{DataId, ETag, ObjectName, StoreError, Summary};

/// Every body is a piece of this.
pub static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut noise = vec![0; 8 << 20];
    fastrand::Rng::with_seed(0).fill(&mut noise);
    noise
});

#[derive(Clone, Debug, PartialEq)]
pub struct Content {
    pub etag: ETag,
    pub pieces: Vec<Range<usize>>,
}

impl Content {
    pub fn bytes(&self) -> Vec<u8> {
        self.pieces.iter().map(|piece| &NOISE[piece.clone()]).collect::<Vec<_>>().concat()
    }

    pub fn matches(&self, summary: &Summary) -> bool {
        self.etag == summary.etag && self.pieces.iter().map(Range::len).sum::<usize>() as u64 == summary.size
    }
}

pub type Shared<T> = Rc<RefCell<Register<T>>>;

pub struct Upload {
    pub name: ObjectName,
    pub exists: Shared<bool>,
    pub parts: [Shared<Option<Content>>; 4],
    /// One client works on an upload at a time.
    pub busy: Cell<bool>,
}

type Name = (BucketId, String);

#[derive(Default)]
pub struct Model {
    drive: SimulatedDrive,
    moment: Cell<Moment>,
    pub objects: RefCell<BTreeMap<Name, Shared<Option<Content>>>>,
    pub uploads: RefCell<BTreeMap<DataId, Rc<Upload>>>,
    pub chains: RefCell<BTreeMap<Name, Rc<Chain>>>,
    pub buckets: [Shared<bool>; 2],
    /// Whether the drive is misbehaving, so that operations may fail.
    pub expects_faults: Cell<bool>,
    pub expects_damage: Cell<bool>,
    pub expects_full: Cell<bool>,
    /// Whether a strict rule may have too few.
    pub lacks_drives: Cell<bool>,
    pub faults: Cell<u64>,
    /// Whether many bodies are to be large enough for erasure coding.
    pub favours_large_bodies: Cell<bool>,
}

impl Model {
    pub fn new(drive: SimulatedDrive) -> Self {
        Self { drive, ..Self::default() }
    }

    pub fn tick(&self) -> Moment {
        self.moment.update(|moment| moment + 1);
        self.moment.get()
    }

    pub fn object(&self, name: &ObjectName) -> Shared<Option<Content>> {
        self.objects.borrow_mut().entry((name.bucket, name.key.clone())).or_default().clone()
    }

    pub fn names(&self) -> Vec<ObjectName> {
        self.objects
            .borrow()
            .keys()
            .map(|(bucket, key)| ObjectName { bucket: *bucket, key: key.clone() })
            .collect()
    }

    /// Gives `None` for an error that the circumstances excuse, and panics at any other.
    pub fn excuse<T>(&self, result: Result<T, impl Into<StoreError>>) -> Option<T> {
        match result.map_err(Into::into) {
            Ok(value) => return Some(value),
            // Others race with the deletion of a bucket. The end of a run checks that neither is the rule.
            Err(StoreError::NoSuchBucket | StoreError::BucketNotEmpty) => {}
            Err(StoreError::Fault(Fault::Full)) if self.expects_full.get() => {}
            Err(StoreError::CannotPlace(_)) if self.lacks_drives.get() => {}
            // A new run is read before it is flushed. If it is lost, its rows are in the log until a restart.
            Err(StoreError::Fault(Fault::Damaged(_)))
                if self.expects_damage.get() || self.drive.has_failed_a_flush() => {}
            Err(StoreError::Fault(Fault::Io(_))) if self.expects_faults.get() => {
                self.faults.update(|count| count + 1)
            }
            Err(error) => panic!("an operation failed: {error}"),
        }
        None
    }

    /// Runs an operation that gives the register this value if it succeeds.
    pub async fn write<T: Clone + Debug, U>(
        &self,
        register: &Shared<T>,
        value: T,
        operation: impl Future<Output = Result<U, StoreError>>,
    ) -> Result<U, StoreError> {
        let began = self.tick();
        register.borrow_mut().begin(value, began);
        let result = operation.await;
        match &result {
            Ok(_) => register.borrow_mut().acknowledge(began, self.tick()),
            // Nobody knows until the next start.
            Err(StoreError::Fault(Fault::Io(_))) => {}
            Err(_) => register.borrow_mut().refuse(began),
        }
        result
    }

    /// Checks what a read that has just ended saw, and returns its content.
    pub fn saw(
        &self,
        register: &Shared<Option<Content>>,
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

    pub fn saw_exist(&self, register: &Shared<bool>, began: Moment, exists: bool, what: impl Debug) {
        let value = register.borrow_mut().observe(began, self.tick(), |&held| held == exists);
        assert!(
            value.is_some(),
            "from moment {began}, whether {what:?} exists was seen as {exists}, but its history is {register:?}"
        );
    }

    pub fn crash(&self) {
        let now = self.tick();
        self.objects.borrow().values().for_each(|object| object.borrow_mut().crash(now));
        self.buckets.iter().for_each(|bucket| bucket.borrow_mut().crash(now));
        self.chains.borrow().values().for_each(|chain| chain.busy.set(false));
        for upload in self.uploads.borrow().values() {
            upload.busy.set(false);
            upload.exists.borrow_mut().crash(now);
            upload.parts.iter().for_each(|part| part.borrow_mut().crash(now));
        }
    }
}
