//! Carries out the chores that involve remotes: replication, and the way to and from cloud pools.

mod backoff;
mod grid;
mod headers;
mod mirror;
mod parts;
mod pooling;
mod shipping;
mod transfer;
mod warnings;
mod worker;

use std::collections::BTreeMap;
use std::rc::Rc;

use self::backoff::Evidence;
use self::warnings::Warnings;
use crate::catalog::{Catalog, RemoteId};
use crate::drive::Fault;
use crate::remote::{Error, Headers, RemoteClient, VIA_HEADER};
use crate::runtime::Semaphore;
use crate::runtime::clock::{self, UnixMillis};
use crate::store::{LoadedEntry, QueueEntryKind, QueueHandle, RetryState, Store, StoreError, Via};

/// How many chores a core runs at once for one remote, and how many large bodies it moves among them.
#[derive(Clone)]
struct Slots {
    chores: Semaphore,
    /// Chores that have failed before may take only half of the slots, since each may last until its time-out.
    repeats: Semaphore,
    streams: Semaphore,
    warnings: Rc<Warnings>,
}

/// What the chores of one queue work with.
struct Depot {
    catalog: Rc<Catalog>,
    store: Rc<Store>,
    courier: QueueHandle,
    slots: Slots,
}

/// One attempt at one chore.
struct Attempt<'a> {
    depot: &'a Depot,
    queued: LoadedEntry,
    /// Whether an earlier one may have taken effect.
    is_in_doubt: bool,
    /// Whether this one has delivered a part.
    has_progressed: bool,
}

/// Why a chore is still in its queue.
enum Setback {
    Failed(Error),
    /// There is no point in trying before then, or else for a while.
    Wait(Option<UnixMillis>),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<Fault> for Setback {
    fn from(fault: Fault) -> Self {
        Self::Failed(fault.into())
    }
}

impl From<StoreError> for Setback {
    fn from(error: StoreError) -> Self {
        Self::Failed(local(error))
    }
}

/// A failure on this side, in the midst of work with a remote.
fn local(error: StoreError) -> Error {
    match error {
        StoreError::Fault(fault) => Error::Local(fault),
        other => Error::NoValidResponse(other.to_string()),
    }
}

pub async fn run(catalog: Rc<Catalog>, store: Rc<Store>) {
    let (mut slots, transfers) = (BTreeMap::<RemoteId, Slots>::new(), store.max_transfers());
    let chores = (transfers / 8).clamp(8, 64);
    loop {
        for courier in store.new_queues().await {
            let slots = slots.entry(courier.remote).or_insert_with(|| Slots {
                chores: Semaphore::new(chores),
                repeats: Semaphore::new(chores / 2),
                streams: Semaphore::new((transfers / 128).clamp(2, 16)),
                warnings: Rc::default(),
            });
            worker::start(Depot {
                catalog: catalog.clone(),
                store: store.clone(),
                courier,
                slots: slots.clone(),
            });
        }
    }
}

impl Attempt<'_> {
    /// `None` if the remote has been removed.
    fn link(&self) -> Result<Option<Rc<RemoteClient>>, Error> {
        let Depot { catalog, store, courier, .. } = self.depot;
        let exists = catalog.snapshot().remote(courier.remote).is_some();
        exists.then(|| store.remote_client(courier.remote)).transpose()
    }

    /// The header for a change that has come that way to the chore's bucket.
    fn via_header(&self, via: &Via) -> Headers {
        let mut headers = Headers::default();
        headers.add(VIA_HEADER, via.header_with(self.depot.store.hop(self.queued.entry.name.bucket)));
        headers
    }

    /// The chore's record if this attempt ends in that error, and when the next one would be due.
    fn after_failure(&self, error: &Error) -> (RetryState, UnixMillis) {
        // A chore that has only waited for another begins afresh.
        let before = self.queued.retry_state.as_ref().filter(|_| self.queued.entry.deferred.is_some());
        let link = self.link().ok().flatten();
        let others_arrive =
            before.zip(link).is_some_and(|(before, link)| link.has_stored_since(before.last_failed));
        let evidence = Evidence { others_arrive, has_progressed: self.has_progressed };
        backoff::after_failure(before, error, evidence, clock::wall())
    }

    async fn run(&mut self) -> Result<(), Setback> {
        match self.queued.entry.kind {
            QueueEntryKind::Replicate { version, may_exist: is_repeat, is_noncurrent: is_overtaken } => {
                self.is_in_doubt |= is_repeat;
                self.ship(version, is_overtaken).await
            }
            QueueEntryKind::Tier { version, copy } => self.tend(version, copy).await,
            QueueEntryKind::DeletePoolCopy { data, copy } => self.discard(data, copy).await,
        }
    }
}
