//! Tenants, their users, keys and buckets, and who may do what.
//!
//! Every core reads its own snapshot, without a hop. One core, the keeper,
//! makes each change durable and then gives it to all the others; only then is
//! the change acknowledged.

mod access;
mod cors;
mod credentials;
mod edits;
mod keeper;
pub mod lifecycle;
#[cfg(test)]
mod pinned;
pub mod policy;
mod remotes;
pub mod replication;
mod retention;
mod rows;
mod settings;
mod snapshot;
mod tags;
mod trusted_time;

use std::cell::{Ref, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::cipher::WrappingKey;
use crate::drive::Fault;
use crate::index::Index;
use crate::runtime::Signal;
use crate::runtime::clock::{self, UnixMillis};
use crate::runtime::mailbox::{self, CoreId, Mailbox};
pub use access::Access;
pub use cors::CorsRule;
pub use credentials::Credentials;
pub use edits::{Edit, Quota, is_valid_name};
use keeper::Keeper;
pub use remotes::{Remote, RemoteId, RemoteKind, RemoteWithSecret};
pub use retention::{DefaultRetention, LockMode, Period, Retention};
use rows::Change;
pub use rows::{
    Bucket, BucketId, Entry, Group, Ilm, PlacementPolicyText, StoredAccessKey, Tenant, TenantId, User,
};
pub use settings::{
    BucketSetting, Consistency, DEFAULT_REGION, ObjectLock, PublicAccessBlock, Settings, Versioning,
};
pub use snapshot::{AccessKey, Snapshot};
pub use tags::Tags;
pub use trusted_time::ClockJump;

pub const OWNER_CORE: CoreId = CoreId(0);
/// Every core holds every bucket in memory.
pub const MAX_BUCKETS_PER_TENANT: usize = 10_000;
const MOST_POLICY_BYTES_PER_TENANT: usize = 1 << 20;
/// Of tags, and of the rules for CORS, lifecycle and replication.
const MOST_RULE_BYTES_PER_BUCKET: usize = 256 << 10;
const MOST_RULE_BYTES_PER_TENANT: usize = 2 << 20;

#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum CatalogError {
    #[error("Another tenant has a bucket of that name.")]
    BucketExists(TenantId),
    #[error("The bucket does not exist.")]
    NoSuchBucket,
    #[error("A tenant can have at most {MAX_BUCKETS_PER_TENANT} buckets.")]
    TooManyBuckets,
    #[error("The tenant does not exist.")]
    NoSuchTenant,
    #[error("Object Lock needs the bucket's versioning to be enabled.")]
    LockNeedsVersioning,
    /// Terraform looks for exactly these words of AWS's when it destroys a bucket.
    #[error(
        "An Object Lock configuration is present on this bucket, so the versioning state cannot be changed."
    )]
    VersioningIsLocked,
    #[error("Replication to a grid needs the bucket's versioning to be enabled, and to stay so.")]
    GridNeedsVersioning,
    #[error("A destination is not a remote that the node's operator lets this tenant replicate to.")]
    NoSuchRemote,
    #[error(
        "Tags and the rules for CORS, lifecycle and replication can take {} KiB in a bucket, and {} KiB in all of a tenant's.",
        MOST_RULE_BYTES_PER_BUCKET >> 10,
        MOST_RULE_BYTES_PER_TENANT >> 10
    )]
    TooManyRules,
    #[error("The policy is public, which the bucket's BlockPublicPolicy setting forbids.")]
    PublicPolicyBlocked,
    /// An edit or a policy, with the cause.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Fault(#[from] Fault),
}

#[derive(Serialize, Deserialize)]
pub struct NewBucket {
    pub name: String,
    pub owner: TenantId,
    pub region: String,
    pub settings: Settings,
}

#[derive(Serialize, Deserialize)]
pub struct Request(Command);

#[derive(Serialize, Deserialize)]
enum Command {
    CreateBucket(NewBucket),
    DeleteBucket {
        name: String,
        id: BucketId,
    },
    SetOnBucket {
        name: String,
        id: BucketId,
        setting: BucketSetting,
    },
    /// From the keeper.
    Apply(Vec<Change>),
}

pub type Endpoint = mailbox::Endpoint<Request, Result<(), CatalogError>>;

pub struct Catalog {
    mailbox: Rc<Mailbox<Request, Result<(), CatalogError>>>,
    node_key: Arc<WrappingKey>,
    snapshot: RefCell<Snapshot>,
    changed: Signal,
    /// Only on the keeper's core.
    keeper: Option<Keeper>,
}

impl Catalog {
    /// `index` is given on the keeper's core alone. The snapshot is empty until the keeper has loaded it.
    pub fn new(port: Endpoint, node_key: Arc<WrappingKey>, index: Option<Rc<Index>>) -> Rc<Self> {
        let mailbox = Mailbox::new(port);
        let catalog = Rc::new(Self {
            mailbox,
            node_key,
            snapshot: RefCell::default(),
            changed: Signal::default(),
            keeper: index.map(Keeper::new),
        });
        let served = catalog.clone();
        catalog.mailbox.serve(move |Request(command)| served.clone().run(command));
        catalog
    }

    /// Must not be held across an `await`.
    pub fn snapshot(&self) -> Ref<'_, Snapshot> {
        self.snapshot.borrow()
    }

    /// Waits up to `limit` for the snapshot to be of another revision.
    pub async fn wait_for_change(&self, revision: u64, limit: Duration) {
        self.changed.wait_until_timeout(limit, || self.snapshot().revision() != revision).await;
    }

    /// The present, for whatever can't be undone. It is the host's time, unless that has jumped far ahead.
    pub fn trusted_now(&self) -> UnixMillis {
        let wall = clock::wall();
        self.snapshot().trusted_time(wall).time(wall)
    }

    pub fn clock_jump(&self) -> Option<ClockJump> {
        self.snapshot().trusted_time(clock::wall()).jump()
    }

    pub async fn create_bucket(&self, bucket: NewBucket) -> Result<(), CatalogError> {
        self.mailbox.call(OWNER_CORE, Request(Command::CreateBucket(bucket))).await
    }

    /// The caller has made sure that the bucket is empty and stays so.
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
                Request(Command::SetOnBucket { name: bucket.name.clone(), id: bucket.id, setting }),
            )
            .await
    }

    async fn run(self: Rc<Self>, command: Command) -> Result<(), CatalogError> {
        match command {
            Command::CreateBucket(bucket) => self.add_bucket(bucket).await,
            Command::DeleteBucket { name, id } => self.remove_bucket(name, id).await,
            Command::SetOnBucket { name, id, setting } => self.set_on_bucket(name, id, setting).await,
            Command::Apply(changes) => Ok(self.apply(changes)?),
        }
    }

    fn apply(&self, changes: Vec<Change>) -> Result<(), Fault> {
        self.changed.notify();
        let mut snapshot = self.snapshot.borrow_mut();
        changes.into_iter().try_for_each(|change| snapshot.apply(change, &self.node_key))
    }
}
