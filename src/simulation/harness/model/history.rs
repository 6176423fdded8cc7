//! What each request should do to one key's versions. It is written from S3's rules, and shares no code with
//! the store's.

use std::cell::{Cell, RefCell};

use super::content::Content;
use crate::catalog::{LockMode, Retention, Tags, Versioning};
use crate::schema::{ETag, VersionId, VersionLock};
use crate::shard::StoreError;
use crate::shard::objects::ListedVersion;

#[derive(Clone, Debug, PartialEq)]
pub struct Object {
    pub content: Content,
    pub tags: Tags,
    pub lock: VersionLock,
}

/// One version or delete marker.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// `None` if the store chooses the id, until the model has seen it.
    pub id: Option<VersionId>,
    /// `None` for a delete marker.
    pub object: Option<Object>,
}

impl Entry {
    pub fn matches(&self, listed: &ListedVersion) -> bool {
        self.id.map_or(listed.version.id != VersionId::Null, |id| id == listed.version.id)
            && match (&self.object, &listed.object) {
                (Some(object), Some(summary)) => object.content.matches(summary),
                (object, summary) => object.is_none() && summary.is_none(),
            }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Condition {
    Always,
    IfAbsent,
    IfMatch(ETag),
}

#[derive(Clone, Debug)]
pub enum Request {
    Put {
        object: Object,
        condition: Condition,
        reserved: Option<VersionId>,
    },
    /// A delete without a version id.
    Delete(Condition),
    /// A delete of one version. `bypass` is for governance mode.
    Remove {
        id: VersionId,
        bypass: bool,
    },
    Tag(VersionId, Tags),
    Retain {
        id: VersionId,
        retention: Option<Retention>,
        bypass: bool,
    },
    Hold(VersionId, bool),
}

/// A key's versions, newest first. Retentions are set so far ahead that none runs out during a run.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct History(pub Vec<Entry>);

impl History {
    pub fn current(&self) -> Option<&Object> {
        self.0.first()?.object.as_ref()
    }

    pub fn find(&self, id: VersionId) -> Option<&Entry> {
        self.0.iter().find(|entry| entry.id == Some(id))
    }

    /// The history after `request`, or the error with which the store must refuse it.
    pub fn after(&self, request: &Request, versioning: Versioning) -> Result<Self, StoreError> {
        let mut next = self.clone();
        match request.clone() {
            Request::Put { object, condition, reserved } => {
                self.check(condition)?;
                next.add(Some(object), reserved, versioning);
            }
            Request::Delete(Condition::IfMatch(_)) if !self.0.is_empty() && self.current().is_none() => {
                return Err(StoreError::IfMatchFailed);
            }
            Request::Delete(condition) => {
                self.check(condition)?;
                next.add(None, None, versioning);
            }
            Request::Remove { id, bypass } => {
                if let Some(object) = self.find(id).and_then(|entry| entry.object.as_ref()) {
                    if object.lock.legal_hold == Some(true) {
                        return Err(StoreError::LegalHold);
                    }
                    may_weaken(object.lock, bypass)?;
                }
                next.0.retain(|entry| entry.id != Some(id));
            }
            Request::Tag(id, tags) => next.object(id)?.tags = tags,
            Request::Hold(id, on) => next.object(id)?.lock.legal_hold = Some(on),
            Request::Retain { id, retention, bypass } => {
                let lock = &mut next.object(id)?.lock;
                if !lock
                    .retention
                    .zip(retention)
                    .is_some_and(|(old, new)| old.mode == new.mode && old.until <= new.until)
                {
                    may_weaken(*lock, bypass)?;
                }
                lock.retention = retention;
            }
        }
        Ok(next)
    }

    fn check(&self, condition: Condition) -> Result<(), StoreError> {
        match (condition, self.current()) {
            (Condition::IfAbsent, Some(_)) => Err(StoreError::IfNoneMatchFailed),
            (Condition::IfMatch(_), None) => Err(StoreError::NoSuchKey),
            (Condition::IfMatch(etag), Some(object)) if etag != object.content.etag => {
                Err(StoreError::IfMatchFailed)
            }
            _ => Ok(()),
        }
    }

    fn add(&mut self, object: Option<Object>, reserved: Option<VersionId>, versioning: Versioning) {
        let id = if versioning == Versioning::Enabled { reserved } else { Some(VersionId::Null) };
        self.0.retain(|entry| entry.id != id);
        if object.is_some() || versioning != Versioning::Never {
            self.0.insert(0, Entry { id, object });
        }
    }

    fn object(&mut self, id: VersionId) -> Result<&mut Object, StoreError> {
        let entry = self.0.iter_mut().find(|entry| entry.id == Some(id));
        entry.and_then(|entry| entry.object.as_mut()).ok_or(StoreError::NoSuchVersion)
    }
}

fn may_weaken(lock: VersionLock, bypass: bool) -> Result<(), StoreError> {
    match lock.retention.map(|retention| retention.mode) {
        Some(mode) if mode == LockMode::Compliance || !bypass => Err(StoreError::Retained(mode)),
        _ => Ok(()),
    }
}

/// The model of one key in a bucket with versioning.
pub struct KeyVersions {
    /// Every history that the key has had or may have had, in order.
    pub histories: RefCell<Vec<History>>,
    /// The position in `histories` from which they may still be current.
    pub first_possible: Cell<usize>,
    /// Whether a client is writing the key. After a fault this stays set, since only the next start shows
    /// what has happened.
    pub busy: Cell<bool>,
}

impl Default for KeyVersions {
    fn default() -> Self {
        Self {
            histories: vec![History::default()].into(),
            first_possible: Cell::new(0),
            busy: Cell::new(false),
        }
    }
}

impl KeyVersions {
    pub fn since(&self, first: usize) -> Vec<History> {
        self.histories.borrow()[first..].into()
    }

    /// Records that the key is known to have this history now.
    pub fn confirm(&self, history: History) {
        self.first_possible.set(self.histories.borrow().len());
        self.histories.borrow_mut().push(history);
    }
}
