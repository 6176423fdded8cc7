//! Changes to the catalog, made one at a time on the core that has its index.

use std::rc::Rc;

use futures_util::future::join_all;

use super::rows::{Change, Counters, Entry};
use super::trusted_time::TrustedTime;
use super::{
    Bucket, BucketId, BucketSetting, Catalog, CatalogError, Command, Edit, Ilm, MAX_BUCKETS_PER_TENANT,
    MOST_POLICY_BYTES_PER_TENANT, MOST_RULE_BYTES_PER_BUCKET, MOST_RULE_BYTES_PER_TENANT, NewBucket,
    OWNER_CORE, Remote, Request, Settings,
};
use crate::cipher::Sealed;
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
        let (starts, time) = (counters.starts + 1, counters.time.at_start(clock::wall()));
        self.change(vec![Change::Set(Entry::Counters(Counters { starts, time, ..counters }))]).await
    }

    /// Whether a jump of the host's clock has begun or ended since the time was last recorded.
    pub fn has_unrecorded_jump(&self) -> bool {
        let snapshot = self.snapshot();
        !snapshot.trusted_time(clock::wall()).has_same_jump(snapshot.counters.time)
    }

    /// Records the trusted time, for the next start to compare the host's clock with.
    pub async fn record_time(&self) -> Result<(), CatalogError> {
        self.set_time(|| self.snapshot().trusted_time(clock::wall())).await
    }

    /// Takes the operator's word that the host's clock is right.
    pub async fn trust_clock(&self) -> Result<(), CatalogError> {
        self.set_time(|| TrustedTime::at(clock::wall())).await
    }

    async fn set_time(&self, time: impl FnOnce() -> TrustedTime) -> Result<(), CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        let counters = self.snapshot().counters;
        self.change(vec![Change::Set(Entry::Counters(Counters { time: time(), ..counters }))]).await
    }

    /// Returns the entry that the edit was about, as it now is or last was.
    pub async fn edit(&self, edit: Edit) -> Result<Option<Entry>, CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        let changes = self.snapshot().plan(edit, &self.node_key).map_err(CatalogError::Refused)?;
        let subject = changes.last().cloned().map(|(Change::Set(entry) | Change::Remove(entry))| entry);
        self.change(changes).await.map(|()| subject)
    }

    pub async fn edit_ilm(&self, edit: impl FnOnce(&mut Ilm)) -> Result<(), CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        let mut ilm = self.snapshot().ilm().clone();
        edit(&mut ilm);
        self.change(vec![Change::Set(Entry::Ilm(ilm))]).await
    }

    /// Adds a remote, or replaces the one of its id.
    pub async fn put_remote(&self, remote: Remote, secret: &[u8]) -> Result<(), CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        let changes = self.snapshot().plan_remote(remote, secret, &self.node_key);
        self.change(changes.map_err(CatalogError::Refused)?).await
    }

    /// The caller has made sure that it holds no data.
    pub async fn remove_remote(&self, remote: Remote) -> Result<(), CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        self.snapshot().check_remote_unused(remote.id).map_err(CatalogError::Refused)?;
        self.change(vec![Change::Remove(Entry::Remote(remote, Sealed::default(), false))]).await
    }

    /// Only on the keeper's core.
    pub fn index(&self) -> Option<&Index> {
        Some(&self.keeper.as_ref()?.index)
    }

    pub(super) async fn add_bucket(&self, new: NewBucket) -> Result<(), CatalogError> {
        let NewBucket { name, owner, region, settings } = new;
        let _turn = self.keeper().turn.acquire().await;
        if let Some(existing) = self.snapshot().bucket(&name) {
            return Err(CatalogError::BucketExists(existing.owner));
        }
        self.snapshot().tenant(owner).ok_or(CatalogError::NoSuchTenant)?;
        if self.snapshot().buckets_of(owner).count() >= MAX_BUCKETS_PER_TENANT {
            return Err(CatalogError::TooManyBuckets);
        }
        self.keeper().index.admit().await?;
        let mut counters = self.snapshot().counters;
        counters.buckets += 1;
        let bucket =
            Bucket { id: BucketId(counters.buckets), name, owner, created: clock::wall(), region, settings };
        if !bucket.settings.tags.is_empty() {
            self.check_sizes(&bucket)?;
        }
        self.change([Entry::Counters(counters), Entry::Bucket(bucket)].map(Change::Set).into()).await
    }

    fn bucket(&self, name: &str, id: BucketId) -> Result<Bucket, CatalogError> {
        let bucket = self.snapshot().bucket(name).filter(|bucket| bucket.id == id);
        bucket.map(Rc::unwrap_or_clone).ok_or(CatalogError::NoSuchBucket)
    }

    pub(super) async fn remove_bucket(&self, name: String, id: BucketId) -> Result<(), CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        self.change(vec![Change::Remove(Entry::Bucket(self.bucket(&name, id)?))]).await
    }

    /// It works on a full drive too: a policy may have to shut someone out.
    pub(super) async fn set_on_bucket(
        &self,
        name: String,
        id: BucketId,
        setting: BucketSetting,
    ) -> Result<(), CatalogError> {
        let _turn = self.keeper().turn.acquire().await;
        let mut bucket = self.bucket(&name, id)?;
        bucket.set(setting)?;
        let is_granted =
            |id| self.snapshot().remote(id).is_some_and(|open| open.remote.tenants.contains(&bucket.owner));
        if !bucket.settings.replication.rules.iter().all(|rule| is_granted(rule.remote)) {
            return Err(CatalogError::NoSuchRemote);
        }
        self.check_sizes(&bucket)?;
        self.change(vec![Change::Set(Entry::Bucket(bucket))]).await
    }

    /// Every core holds every setting in memory.
    fn check_sizes(&self, changed: &Bucket) -> Result<(), CatalogError> {
        let snapshot = self.snapshot();
        let total = |bytes: fn(&Settings) -> usize| -> usize {
            let others = snapshot.buckets_of(changed.owner).filter(|other| other.id != changed.id);
            others.chain([changed]).map(|bucket| bytes(&bucket.settings)).sum()
        };
        if total(|settings| settings.policy.as_ref().map_or(0, String::len)) > MOST_POLICY_BYTES_PER_TENANT {
            let most = MOST_POLICY_BYTES_PER_TENANT >> 20;
            return Err(CatalogError::Refused(format!(
                "a tenant's bucket policies can have {most} MiB together"
            )));
        }
        if changed.settings.rule_bytes() > MOST_RULE_BYTES_PER_BUCKET
            || total(Settings::rule_bytes) > MOST_RULE_BYTES_PER_TENANT
        {
            return Err(CatalogError::TooManyRules);
        }
        Ok(())
    }

    async fn change(&self, changes: Vec<Change>) -> Result<(), CatalogError> {
        let mut batch = Batch::default();
        changes.iter().for_each(|change| change.record(&mut batch));
        self.keeper().index.commit(batch).await?;
        self.publish(changes).await
    }

    async fn publish(&self, changes: Vec<Change>) -> Result<(), CatalogError> {
        let others = self.mailbox.cores().filter(|&core| core != OWNER_CORE);
        let applied =
            join_all(others.map(|core| self.mailbox.call(core, Request(Command::Apply(changes.clone())))))
                .await;
        self.apply(changes)?;
        applied.into_iter().collect()
    }

    /// See [`Index::mark_clean`]. It does nothing on other cores than the keeper's.
    pub async fn close_cleanly(&self) -> Result<(), Fault> {
        match &self.keeper {
            Some(keeper) => keeper.index.mark_clean().await,
            None => Ok(()),
        }
    }
}
