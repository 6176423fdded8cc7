//! Tenants, their users, keys and buckets, and who may do what.
//!
//! Every core reads its own snapshot, without a hop. One core, the keeper,
//! makes each change durable and then gives it to all the others; only then is
//! the change acknowledged.

mod access;
mod credentials;
mod edits;
mod keeper;
pub mod policy;
mod rows;
mod snapshot;

use std::cell::{Ref, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cipher::WrappingKey;
use crate::drive::Fault;
use crate::index::Index;
use crate::runtime::mailbox::{self, CoreId, Mailbox};
pub use access::Access;
pub use credentials::Credentials;
pub use edits::{Edit, Quota, is_name};
use keeper::Keeper;
use rows::Change;
pub use rows::{Bucket, BucketId, Entry, Group, Key, Tenant, TenantId, User};
pub use snapshot::{AccessKey, Snapshot};

pub const KEEPER: CoreId = CoreId(0);
/// Every core holds every bucket in memory.
pub const MOST_BUCKETS_PER_TENANT: usize = 10_000;
const MOST_POLICY_BYTES_PER_TENANT: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum CatalogError {
    #[error("Another tenant has a bucket of that name.")]
    BucketExists(TenantId),
    #[error("The bucket does not exist.")]
    NoSuchBucket,
    #[error("A tenant can have at most {MOST_BUCKETS_PER_TENANT} buckets.")]
    TooManyBuckets,
    #[error("The tenant does not exist.")]
    NoSuchTenant,
    /// An edit or a policy, with the cause.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Fault(#[from] Fault),
}

#[derive(Serialize, Deserialize)]
pub enum BucketSetting {
    Encrypts(bool),
    Policy(Option<String>),
}

#[derive(Serialize, Deserialize)]
pub struct Request(Command);

#[derive(Serialize, Deserialize)]
enum Command {
    CreateBucket {
        name: String,
        owner: TenantId,
        region: String,
    },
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

pub type Port = mailbox::Port<Request, Result<(), CatalogError>>;

pub struct Catalog {
    mailbox: Rc<Mailbox<Request, Result<(), CatalogError>>>,
    node_key: Arc<WrappingKey>,
    snapshot: RefCell<Snapshot>,
    /// Only on the keeper's core.
    keeper: Option<Keeper>,
}

impl Catalog {
    /// `index` is given on the keeper's core alone. The snapshot is empty until the keeper has loaded it.
    pub fn new(port: Port, node_key: Arc<WrappingKey>, index: Option<Rc<Index>>) -> Rc<Self> {
        let mailbox = Mailbox::new(port);
        let catalog =
            Rc::new(Self { mailbox, node_key, snapshot: RefCell::default(), keeper: index.map(Keeper::new) });
        let served = catalog.clone();
        catalog.mailbox.serve(move |Request(command)| served.clone().run(command));
        catalog
    }

    /// Must not be held across an `await`.
    pub fn snapshot(&self) -> Ref<'_, Snapshot> {
        self.snapshot.borrow()
    }

    pub async fn create_bucket(
        &self,
        name: String,
        owner: TenantId,
        region: String,
    ) -> Result<(), CatalogError> {
        self.mailbox.call(KEEPER, Request(Command::CreateBucket { name, owner, region })).await
    }

    /// The caller has made sure that the bucket is empty and stays so.
    pub async fn delete_bucket(&self, bucket: &Bucket) -> Result<(), CatalogError> {
        self.mailbox
            .call(KEEPER, Request(Command::DeleteBucket { name: bucket.name.clone(), id: bucket.id }))
            .await
    }

    pub async fn configure(&self, bucket: &Bucket, setting: BucketSetting) -> Result<(), CatalogError> {
        self.mailbox
            .call(KEEPER, Request(Command::SetOnBucket { name: bucket.name.clone(), id: bucket.id, setting }))
            .await
    }

    async fn run(self: Rc<Self>, command: Command) -> Result<(), CatalogError> {
        match command {
            Command::CreateBucket { name, owner, region } => self.add_bucket(name, owner, region).await,
            Command::DeleteBucket { name, id } => self.remove_bucket(name, id).await,
            Command::SetOnBucket { name, id, setting } => self.set_on_bucket(name, id, setting).await,
            Command::Apply(changes) => Ok(self.apply(changes)?),
        }
    }

    fn apply(&self, changes: Vec<Change>) -> Result<(), Fault> {
        let mut snapshot = self.snapshot.borrow_mut();
        changes.into_iter().try_for_each(|change| snapshot.apply(change, &self.node_key))
    }
}
