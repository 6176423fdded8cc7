//! Each core's handle on the catalog, and the owner core's work of committing and publishing changes.

use std::cell::{Ref, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::bucket::{Bucket, BucketId, BucketSetting, NewBucket};
use super::edits::{self, Edit};
use super::error::CatalogError;
use super::remote::Remote;
use super::rows::{Change, Counters, Entry, Ilm, Rebalancing};
use super::snapshot::{Published, Snapshot};
use super::trusted_time::{ClockJump, TrustedTime};
use crate::cipher::{Sealed, WrappingKey};
use crate::device::Fault;
use crate::index::{Batch, END, Index};
use crate::runtime::clock::{self, UnixMillis};
use crate::runtime::mailbox::{self, CoreId, Mailbox};
use crate::runtime::{Semaphore, Signal, join_all, yield_now};

/// The core that has the catalog's index and makes all changes.
pub const OWNER_CORE: CoreId = CoreId(0);

/// A message between the cores' catalogs. It is opaque outside this module.
#[derive(Serialize, Deserialize)]
pub struct Request(Command);

#[derive(Serialize, Deserialize)]
enum Command {
    CreateBucket(NewBucket),
    DeleteBucket {
        name: String,
        id: BucketId,
    },
    ConfigureBucket {
        name: String,
        id: BucketId,
        setting: BucketSetting,
    },
    /// Committed changes, from the owner core to each other core. All other commands go to the owner core.
    Apply(Vec<Published>),
}

pub type Endpoint = mailbox::Endpoint<Request, Result<(), CatalogError>>;

/// One core's handle on the catalog. It reads the core's own [`Snapshot`], and has changes made on the owner
/// core.
pub struct Catalog {
    mailbox: Rc<Mailbox<Request, Result<(), CatalogError>>>,
    node_key: Arc<WrappingKey>,
    snapshot: RefCell<Snapshot>,
    changed: Signal,
    /// `Some` only on the owner core.
    owner: Option<Owner>,
}

/// The state that only the owner core has.
struct Owner {
    index: Rc<Index>,
    /// Held from planning a change until every core has applied it, so that each plan sees all earlier
    /// changes.
    write_lock: Semaphore,
}

impl Owner {
    fn new(index: Rc<Index>) -> Self {
        Self { index, write_lock: Semaphore::new(1) }
    }
}

/// The methods for any core.
impl Catalog {
    /// `index` is `Some` on the owner core alone. The snapshot is empty until the owner core has called
    /// [`Self::load`].
    pub fn new(endpoint: Endpoint, node_key: Arc<WrappingKey>, index: Option<Rc<Index>>) -> Rc<Self> {
        let mailbox = Mailbox::new(endpoint);
        let catalog = Rc::new(Self {
            mailbox,
            node_key,
            snapshot: RefCell::default(),
            changed: Signal::default(),
            owner: index.map(Owner::new),
        });
        let handler = catalog.clone();
        catalog.mailbox.serve(move |Request(command)| handler.clone().handle(command));
        catalog
    }

    /// This core's copy of the catalog. The borrow must not be held across an `await`, since a change may
    /// arrive.
    pub fn snapshot(&self) -> Ref<'_, Snapshot> {
        self.snapshot.borrow()
    }

    /// Roughly how much of this core's memory the catalog takes.
    pub fn memory_bytes(&self) -> usize {
        self.snapshot().bytes_per_core(self.mailbox.cores().len())
    }

    /// Waits until the snapshot's revision differs from `revision`, or `timeout` has passed.
    pub async fn wait_for_change(&self, revision: u64, timeout: Duration) {
        self.changed.wait_until_timeout(timeout, || self.snapshot().revision() != revision).await;
    }

    /// The current time, for decisions that can't be undone, such as expiring an object. It is the wall
    /// clock's time, unless that has jumped far ahead and is not trusted yet.
    pub fn trusted_now(&self) -> UnixMillis {
        let wall = clock::wall();
        self.snapshot().trusted_time(wall).time(wall)
    }

    /// The jump of the wall clock that is not trusted yet, if there is one.
    pub fn clock_jump(&self) -> Option<ClockJump> {
        self.snapshot().trusted_time(clock::wall()).jump()
    }

    pub async fn create_bucket(&self, bucket: NewBucket) -> Result<(), CatalogError> {
        self.mailbox.call(OWNER_CORE, Request(Command::CreateBucket(bucket))).await
    }

    /// Removes a bucket. The caller must have made sure that the bucket is empty and stays empty.
    pub async fn delete_bucket(&self, bucket: &Bucket) -> Result<(), CatalogError> {
        self.mailbox
            .call(OWNER_CORE, Request(Command::DeleteBucket { name: bucket.name.clone(), id: bucket.id }))
            .await
    }

    pub async fn configure_bucket(
        &self,
        bucket: &Bucket,
        setting: BucketSetting,
    ) -> Result<(), CatalogError> {
        self.mailbox
            .call(
                OWNER_CORE,
                Request(Command::ConfigureBucket { name: bucket.name.clone(), id: bucket.id, setting }),
            )
            .await
    }

    async fn handle(self: Rc<Self>, command: Command) -> Result<(), CatalogError> {
        match command {
            Command::CreateBucket(bucket) => self.handle_create_bucket(bucket).await,
            Command::DeleteBucket { name, id } => self.handle_delete_bucket(name, id).await,
            Command::ConfigureBucket { name, id, setting } => {
                self.handle_configure_bucket(name, id, setting).await
            }
            Command::Apply(changes) => Ok(self.apply(changes)?),
        }
    }

    fn apply(&self, changes: Vec<Published>) -> Result<(), Fault> {
        self.changed.notify();
        let mut snapshot = self.snapshot.borrow_mut();
        changes.into_iter().try_for_each(|change| snapshot.apply(change, &self.node_key))
    }
}

/// The methods for the owner core. Those that read or write the index panic on other cores, unless they say
/// otherwise.
impl Catalog {
    /// Reads the whole index, and fills every core's snapshot from it.
    pub async fn load(&self) -> Result<(), CatalogError> {
        /// How many bytes of rows are published at a time, so that this holds no core for long.
        const BATCH_BYTES: usize = 4 << 10;
        let (mut entries, mut bytes) = (Vec::new(), 0);
        let mut rows = self.owner().index.scan(&[], END).await?;
        while let Some((_, value)) = rows.next().await? {
            entries.push(Change::Set(Entry::decode(value)?));
            bytes += value.len();
            if bytes >= BATCH_BYTES {
                bytes = 0;
                self.publish(std::mem::take(&mut entries)).await?;
                yield_now().await;
            }
        }
        self.publish(entries).await
    }

    /// Loads the catalog and counts this start of the node, so that ids made from the count differ from all
    /// earlier ones.
    pub async fn start(&self) -> Result<(), CatalogError> {
        self.load().await?;
        let _guard = self.owner().write_lock.acquire().await;
        let counters = self.snapshot().counters;
        let (starts, time) = (counters.starts + 1, counters.time.at_start(clock::wall()));
        self.commit(vec![Change::Set(Entry::Counters(Counters { starts, time, ..counters }))]).await
    }

    /// Whether a jump of the wall clock has begun or ended since the trusted time was last recorded.
    pub fn has_unrecorded_jump(&self) -> bool {
        let snapshot = self.snapshot();
        !snapshot.trusted_time(clock::wall()).has_same_jump(snapshot.counters.time)
    }

    /// Stores the trusted time, so that the next start can compare the wall clock with it.
    pub async fn record_time(&self) -> Result<(), CatalogError> {
        self.set_time(|| self.snapshot().trusted_time(clock::wall())).await
    }

    /// Trusts the wall clock as it is, because the operator has confirmed that it is right.
    pub async fn trust_clock(&self) -> Result<(), CatalogError> {
        self.set_time(|| TrustedTime::at(clock::wall())).await
    }

    /// Makes an operator's edit. Returns the entry that the edit was about: its new state, or its last if it
    /// was removed.
    pub async fn edit(&self, edit: Edit) -> Result<Option<Entry>, CatalogError> {
        let _guard = self.owner().write_lock.acquire().await;
        let changes =
            edits::plan_edit(&self.snapshot(), edit, &self.node_key).map_err(CatalogError::Refused)?;
        let subject = changes.last().cloned().map(|(Change::Set(entry) | Change::Remove(entry))| entry);
        self.commit(changes).await.map(|()| subject)
    }

    pub async fn edit_ilm(&self, edit: impl FnOnce(&mut Ilm)) -> Result<(), CatalogError> {
        let _guard = self.owner().write_lock.acquire().await;
        let mut ilm = self.snapshot().ilm().clone();
        edit(&mut ilm);
        self.commit(vec![Change::Set(Entry::Ilm(ilm))]).await
    }

    pub async fn edit_rebalancing(&self, edit: impl FnOnce(&mut Rebalancing)) -> Result<(), CatalogError> {
        let _guard = self.owner().write_lock.acquire().await;
        let mut rebalancing = self.snapshot().rebalancing();
        edit(&mut rebalancing);
        self.commit(vec![Change::Set(Entry::Rebalancing(rebalancing))]).await
    }

    /// Adds `remote` if its id is zero, and otherwise replaces the remote with that id.
    pub async fn put_remote(&self, remote: Remote, secret: &[u8]) -> Result<(), CatalogError> {
        let _guard = self.owner().write_lock.acquire().await;
        let changes = edits::plan_remote(&self.snapshot(), remote, secret, &self.node_key);
        self.commit(changes.map_err(CatalogError::Refused)?).await
    }

    /// Removes a remote that no rule uses. The caller must have made sure that no object's data is stored
    /// there.
    pub async fn remove_remote(&self, remote: Remote) -> Result<(), CatalogError> {
        let _guard = self.owner().write_lock.acquire().await;
        self.snapshot().check_remote_unused(remote.id).map_err(CatalogError::Refused)?;
        self.commit(vec![Change::Remove(Entry::Remote(remote, Sealed::default(), false))]).await
    }

    /// The catalog's index, or `None` on any core but the owner.
    pub fn index(&self) -> Option<&Index> {
        Some(&self.owner.as_ref()?.index)
    }

    /// Marks the index's log as closed cleanly (see [`Index::mark_clean`]). It does nothing on any core but
    /// the owner.
    pub async fn mark_clean(&self) -> Result<(), Fault> {
        match &self.owner {
            Some(owner) => owner.index.mark_clean().await,
            None => Ok(()),
        }
    }

    async fn handle_create_bucket(&self, new: NewBucket) -> Result<(), CatalogError> {
        let _guard = self.owner().write_lock.acquire().await;
        edits::check_new_bucket(&self.snapshot(), &new)?;
        self.owner().index.ensure_can_grow().await?;
        let changes = edits::plan_create_bucket(&self.snapshot(), new)?;
        self.commit(changes).await
    }

    async fn handle_delete_bucket(&self, name: String, id: BucketId) -> Result<(), CatalogError> {
        let _guard = self.owner().write_lock.acquire().await;
        let changes = edits::plan_delete_bucket(&self.snapshot(), &name, id)?;
        self.commit(changes).await
    }

    /// Unlike creating a bucket, this works when the drives are full, since a new policy may have to shut
    /// someone out.
    async fn handle_configure_bucket(
        &self,
        name: String,
        id: BucketId,
        setting: BucketSetting,
    ) -> Result<(), CatalogError> {
        let _guard = self.owner().write_lock.acquire().await;
        let changes = edits::plan_configure_bucket(&self.snapshot(), &name, id, setting)?;
        self.commit(changes).await
    }

    async fn set_time(&self, time: impl FnOnce() -> TrustedTime) -> Result<(), CatalogError> {
        let _guard = self.owner().write_lock.acquire().await;
        let counters = self.snapshot().counters;
        self.commit(vec![Change::Set(Entry::Counters(Counters { time: time(), ..counters }))]).await
    }

    /// Makes `changes` durable as one record, and then publishes them.
    async fn commit(&self, changes: Vec<Change>) -> Result<(), CatalogError> {
        let mut batch = Batch::default();
        changes.iter().for_each(|change| change.add_to(&mut batch));
        self.owner().index.commit(batch).await?;
        self.publish(changes).await
    }

    /// Applies `changes` to every core's snapshot, and waits until all cores have done so.
    async fn publish(&self, changes: Vec<Change>) -> Result<(), CatalogError> {
        let changes = Vec::from_iter(changes.into_iter().map(Published::new));
        let others = self.mailbox.cores().filter(|&core| core != OWNER_CORE);
        let applied =
            join_all(others.map(|core| self.mailbox.call(core, Request(Command::Apply(changes.clone())))))
                .await;
        self.apply(changes)?;
        applied.into_iter().collect()
    }

    fn owner(&self) -> &Owner {
        self.owner.as_ref().expect("only the owner core changes the catalog")
    }
}
