//! Changes to the catalog, made one at a time on the core that has its index.

use std::rc::Rc;

use futures_util::future::join_all;

use super::rows::{Change, Counters, Entry, SECRET_PURPOSE};
use super::{
    Bucket, BucketId, Catalog, CatalogError, Command, KEEPER, MOST_BUCKETS_PER_TENANT, Request, Tenant,
    TenantId,
};
use crate::drive::Fault;
use crate::index::{Batch, END, Index};
use crate::runtime::{Semaphore, clock};

pub(super) struct Keeper {
    index: Rc<Index>,
    turn: Semaphore,
}

impl Keeper {
    pub fn new(index: Rc<Index>) -> Self {
        Self { index, turn: Semaphore::new(1) }
    }
}

impl Catalog {
    fn keeper(&self) -> &Keeper {
        self.keeper.as_ref().expect("only the keeper's core changes the catalog")
    }

    /// Gives every core what the index holds.
    pub async fn load(&self) -> Result<(), CatalogError> {
        let mut entries = Vec::new();
        let mut rows = self.keeper().index.scan(&[], END).await?;
        while let Some((_, value)) = rows.next().await? {
            entries.push(Change::Set(Entry::decode(value)?));
        }
        self.publish(entries).await
    }

    /// Loads the catalog and counts this start, so that ids made from the count differ from all earlier ones.
    pub async fn start(&self) -> Result<(), CatalogError> {
        self.load().await?;
        let _turn = self.keeper().turn.acquire().await;
        let counters = self.snapshot().counters;
        self.change(vec![Change::Set(Entry::Counters(Counters { starts: counters.starts + 1, ..counters }))])
            .await
    }

    pub async fn create_tenant(
        &self,
        name: &str,
        allow_select: bool,
        access_key: &str,
        secret: &[u8],
    ) -> Result<(), CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        let mut counters = self.snapshot().counters;
        counters.tenants += 1;
        let id = TenantId(counters.tenants);
        let entries = [
            Entry::Counters(counters),
            Entry::Tenant(Tenant { id, name: name.into(), allow_select }),
            Entry::Key {
                id: access_key.into(),
                tenant: id,
                secret: self.master_key.seal(SECRET_PURPOSE, secret),
            },
        ];
        self.change(entries.map(Change::Set).into()).await
    }

    pub(super) async fn add_bucket(
        &self,
        name: String,
        owner: TenantId,
        region: String,
    ) -> Result<(), CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        if let Some(existing) = self.snapshot().bucket(&name) {
            return Err(CatalogError::BucketExists(existing.owner));
        }
        if self.snapshot().buckets_after("").filter(|bucket| bucket.owner == owner).count()
            >= MOST_BUCKETS_PER_TENANT
        {
            return Err(CatalogError::TooManyBuckets);
        }
        self.keeper().index.admit().await?;
        let mut counters = self.snapshot().counters;
        counters.buckets += 1;
        let bucket = Bucket { id: BucketId(counters.buckets), name, owner, created: clock::wall(), region };
        self.change([Entry::Counters(counters), Entry::Bucket(bucket)].map(Change::Set).into()).await
    }

    pub(super) async fn remove_bucket(&self, name: String, id: BucketId) -> Result<(), CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        if !self.snapshot().has_bucket(id) {
            return Err(CatalogError::NoSuchBucket);
        }
        self.change(vec![Change::RemoveBucket(name)]).await
    }

    async fn change(&self, changes: Vec<Change>) -> Result<(), CatalogError> {
        let mut batch = Batch::default();
        changes.iter().for_each(|change| change.record(&mut batch));
        self.keeper().index.commit(batch).await?;
        self.publish(changes).await
    }

    async fn publish(&self, changes: Vec<Change>) -> Result<(), CatalogError> {
        let others = self.mailbox.cores().filter(|&core| core != KEEPER);
        let applied =
            join_all(others.map(|core| self.mailbox.call(core, Request(Command::Apply(changes.clone())))))
                .await;
        self.apply(changes)?;
        applied.into_iter().collect()
    }

    /// See [`Index::seal`]. It does nothing on other cores than the keeper's.
    pub async fn seal(&self) -> Result<(), Fault> {
        match &self.keeper {
            Some(keeper) => keeper.index.seal().await,
            None => Ok(()),
        }
    }
}
