//! Does the steps that take a version to its cloud pool, back from it, or out of it for good.

use super::transfer::Transfer;
use super::{Attempt, Setback, local};
use crate::drive::Fault;
use crate::placement::Scheme;
use crate::remote::{ArchiveState, Error, Headers, RemoteClient, RestoreTier};
use crate::store::{
    DataId, OpenObject, ReadPurpose, StepResult, StoreError, TieringStep, VersionId, VersionRef,
};

/// For how long an archived object is restored in order to bring it back.
const DAYS_TO_RECALL: u32 = 3;
const WAIT: Setback = Setback::Wait(None);
/// Several times as many steps as the longest way through the stages has.
const MOST_STEPS: usize = 32;

impl Attempt<'_> {
    pub(super) async fn tend(&mut self, version: VersionId, copy: DataId) -> Result<(), Setback> {
        let (courier, key, mut finding) =
            (&self.depot.courier, self.depot.store.pool_key(copy), StepResult::Nothing);
        for _ in 0..MOST_STEPS {
            let step = courier.advance_tiering(&self.queued, finding).await?;
            // The chore has ended, and an error from here on would write it back.
            if matches!(step, TieringStep::Done) {
                return Ok(());
            }
            let link = match (&step, self.link()?) {
                (TieringStep::Obsolete, None) => return Ok(courier.remove(&self.queued).await?),
                (_, link) => link.ok_or_else(|| Error::Unsuitable("the remote has been removed".into()))?,
            };
            let done = match step {
                TieringStep::Done | TieringStep::Obsolete => {
                    self.abandon_upload(&link, &key).await?;
                    return Ok(courier.remove(&self.queued).await?);
                }
                TieringStep::Wait(until) => return Err(Setback::Wait(until)),
                TieringStep::Send => self.send_to_pool(&link, &key, version, copy).await,
                TieringStep::Confirm => self.confirm(&link, &key, version, copy).await,
                TieringStep::FreeLocal => match courier.free_local_copy(&self.queued, version).await {
                    Err(StoreError::Changed) => Ok(Some(StepResult::Nothing)),
                    shed => Ok(shed?.then_some(StepResult::FreedLocal)),
                },
                TieringStep::Recall(scheme) => self.recall(version, copy, scheme).await,
                TieringStep::Archive(until) => {
                    match link.head(&key, None).await?.map(|seen| seen.archive_state()) {
                        Some(ArchiveState::Restoring) => Ok(None),
                        Some(ArchiveState::Readable) => {
                            link.archive(&key).await.map(|()| Some(StepResult::Archived(until)))
                        }
                        _ => Ok(Some(StepResult::Archived(until))),
                    }
                }
            };
            finding = done?.ok_or(WAIT)?;
        }
        Err(Error::Inconsistent("the steps for its copy keep undoing each other".into()).into())
    }

    /// It gives `None` if a client has deleted or replaced the version.
    async fn open(&self, version: VersionId, copy: DataId) -> Result<Option<OpenObject>, Error> {
        let which = VersionRef { version: Some(version), ..self.queued.entry.name.clone().into() };
        match self.depot.store.open(which).await {
            Err(StoreError::Fault(fault)) => Err(fault.into()),
            opened => {
                Ok(opened.ok().filter(|object| object.head.pool_copy().is_some_and(|own| own.id == copy)))
            }
        }
    }

    async fn send_to_pool(
        &mut self,
        link: &RemoteClient,
        key: &str,
        version: VersionId,
        copy: DataId,
    ) -> Result<Option<StepResult>, Error> {
        let Some(object) = self.open(version, copy).await? else { return Ok(Some(StepResult::Nothing)) };
        let transfer = Transfer::plan(self.depot, link, key, &object, ReadPurpose::Tiering).await?;
        if std::mem::replace(&mut self.is_in_doubt, true)
            && let Some(seen) = link.head(key, None).await?
        {
            // An earlier attempt has left it. Its size alone proves too little.
            if seen.md5_etag().is_some() {
                match transfer.verify(&seen).await {
                    Ok(()) => return self.abandon_upload(link, key).await.map(|()| Some(StepResult::InPool)),
                    Err(Error::Inconsistent(_)) => {}
                    Err(error) => return Err(error),
                }
            }
            // An archive takes no parts over it.
            link.erase(key, false).await?;
        }
        transfer.send(self, 0, link.storage_class_headers(None), Headers::default()).await?;
        match link.head(key, None).await? {
            Some(seen) => transfer.verify(&seen).await.map(|()| Some(StepResult::InPool)),
            None => Err(Error::Inconsistent("it does not have what it has just accepted".into())),
        }
    }

    async fn confirm(
        &mut self,
        link: &RemoteClient,
        key: &str,
        version: VersionId,
        copy: DataId,
    ) -> Result<Option<StepResult>, Error> {
        let Some(object) = self.open(version, copy).await? else { return Ok(Some(StepResult::Nothing)) };
        // Its ETag may have changed, as when it was copied into another class.
        let is_there =
            link.head(key, None).await?.is_some_and(|seen| seen.size() == Some(object.head.summary.size));
        self.is_in_doubt = true;
        Ok(Some(if is_there { StepResult::InPool } else { StepResult::NotInPool }))
    }

    /// It gives `None` while the pool's archive is at work.
    async fn recall(
        &self,
        version: VersionId,
        copy: DataId,
        scheme: Option<Scheme>,
    ) -> Result<Option<StepResult>, Error> {
        let (depot, name) = (self.depot, &self.queued.entry.name);
        let head = self.open(version, copy).await?.map(|object| object.head);
        let Some((copy, head)) = head.and_then(|head| Some((head.pool_copy()?, head))) else {
            return Ok(Some(StepResult::Nothing));
        };
        let _room = depot.make_room(head.summary.size).await;
        let pool = depot.store.pool_reader(copy).map_err(local)?;
        match depot.courier.recall(&self.queued, version, scheme, pool).await {
            Ok(()) => Ok(Some(StepResult::OnDrives)),
            Err(StoreError::Changed) => Ok(Some(StepResult::Nothing)),
            Err(StoreError::Fault(Fault::Archived)) => {
                let restoring =
                    depot.store.restore(name, &head, copy, (DAYS_TO_RECALL, RestoreTier::Standard));
                match restoring.await.map_err(local)? {
                    ArchiveState::Readable => {
                        Err(Error::Inconsistent("a GET finds its copy archived, and a HEAD does not".into()))
                    }
                    _ => Ok(None),
                }
            }
            Err(error) => Err(local(error)),
        }
    }

    pub(super) async fn discard(&mut self, data: DataId, copy: DataId) -> Result<(), Setback> {
        let courier = &self.depot.courier;
        if let Some(link) = self.link()? {
            if courier.is_being_read(data) {
                return Err(WAIT);
            }
            link.erase(&self.depot.store.pool_key(copy), self.is_in_doubt).await?;
        }
        Ok(courier.remove(&self.queued).await?)
    }
}
