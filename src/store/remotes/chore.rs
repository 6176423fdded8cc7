//! Work that involves a remote. Each shard has a queue of it for each remote, in its index.
//!
//! A chore is a row in the record of the change that calls for it, so no crash can lose it.

use std::cell::{Cell, RefCell};

use serde::{Deserialize, Serialize};

use crate::catalog::RemoteId;
use crate::runtime::Signal;
use crate::runtime::clock::{self, UnixMillis};
use crate::store::rows::tally::RemoteCounter;
use crate::store::{DataId, ObjectName, Version, VersionId, Via};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Chore {
    pub name: ObjectName,
    pub duty: Duty,
    /// How much of an object it has to send, for the operator's backlog.
    pub bytes: u64,
    pub upload: Option<Begun>,
    /// Once it has been tried: how often it has waited for a reader or an archive, and when it is due again.
    pub put_off: Option<(u8, UnixMillis)>,
    /// Where a marker has come from. An object has that in its head.
    pub via: Via,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Duty {
    /// Bring the remote up to date with a version or a marker.
    Ship {
        version: Version,
        /// Whether the remote may have it already.
        is_repeat: bool,
        /// Whether it was noncurrent, so that a mirror may have a newer one.
        is_overtaken: bool,
    },
    /// Bring a pool's copy, and the drives', to what the policy says.
    Tend { version: VersionId, copy: DataId },
    /// Erase a pool's copy, once nobody reads the data.
    Discard { data: DataId, copy: DataId },
}

/// An upload in parts, noted before the remote hears of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Begun {
    /// The data and the edition that it is of.
    pub of: (DataId, u32),
    /// Once the remote has given it.
    pub id: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Queued {
    pub remote: RemoteId,
    /// Its place in the queue: a later chore has a greater id.
    pub id: DataId,
    pub chore: Chore,
    /// Only for a chore that was read by its id.
    pub stall: Option<Stall>,
}

/// Why a chore is held up: its last attempt has failed, or it waits for an earlier change of its key.
///
/// The rows are sorted by the object's name, so that a change finds the earlier ones that it must not pass.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stall {
    /// The end of the first attempt that failed, and of the last.
    pub since: UnixMillis,
    pub tried: UnixMillis,
    /// How many of them failed in a way that concerns this chore alone.
    pub strikes: u8,
    /// Whether the chore has a [`Failure`] too. Unlike a shipment, a pool's chore stays queued even then.
    pub is_failure: bool,
    pub reason: String,
}

/// Work that a remote has refused, or at which it keeps failing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    pub name: ObjectName,
    pub version: Version,
    pub time: UnixMillis,
    pub reason: String,
    /// Its chore's, so that a marker that is tried again still stops in a loop.
    pub via: Via,
}

/// What a shard and the worker of one of its queues tell each other.
#[derive(Default)]
pub struct Queue {
    pub is_served: Cell<bool>,
    pub changed: Signal,
    pub has_grown: Cell<bool>,
    /// How often the worker has been told to try everything now, and how many of those it has done.
    pub nudges: Cell<u64>,
    pub answered: Cell<u64>,
    /// Why the last attempt failed, if it did.
    pub obstacle: RefCell<Option<String>>,
}

impl Queue {
    pub(in crate::store) fn nudge(&self) {
        self.nudges.update(|count| count + 1);
        self.changed.notify();
    }
}

impl Stall {
    pub fn behind_another() -> Self {
        let (now, reason) = (clock::wall(), "an earlier change of its key is held up".into());
        Self { since: now, tried: now, strikes: 0, is_failure: false, reason }
    }
}

impl Chore {
    pub(in crate::store) fn new(name: &ObjectName, duty: Duty, bytes: u64) -> Self {
        Self { name: name.clone(), duty, bytes, upload: None, put_off: None, via: Via::default() }
    }

    pub(in crate::store) fn is_shipment(&self) -> bool {
        matches!(self.duty, Duty::Ship { .. })
    }

    pub(in crate::store) fn tallies(&self) -> [(RemoteCounter, u64); 2] {
        let kind =
            if self.is_shipment() { RemoteCounter::Replications } else { RemoteCounter::TieringEntries };
        [(kind, 1), (RemoteCounter::ReplicationBytes, self.bytes)]
    }
}
