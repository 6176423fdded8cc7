//! Replicates one version or marker, and tells a refusal from an outage.

use super::{Attempt, Setback};
use crate::catalog::RemoteKind;
use crate::drive::Fault;
use crate::remote::{Error, RemoteClient};
use crate::store::{
    DeleteMarker, EncryptionKind, OpenObject, ReplicationOutcome, ReplicationState, ReplicationStatus,
    StoreError, Version, VersionRef, is_pool_key,
};

/// A version, as it was when its turn came.
pub struct Consignment {
    pub object: OpenObject,
    pub shipment: ReplicationState,
    /// That of the rule.
    pub class: Option<String>,
    pub is_overtaken: bool,
}

enum Cargo {
    Marker(DeleteMarker),
    Object(Box<Consignment>),
}

impl Attempt<'_> {
    pub(super) async fn ship(&mut self, version: Version, is_overtaken: bool) -> Result<(), Setback> {
        let link = self.link()?;
        let outcome = match (self.find_cargo(version, is_overtaken).await?, &link) {
            (Ok(cargo), Some(link)) => self.deliver(link, &cargo).await?,
            (Ok(_), None) => ReplicationOutcome::Withdrawn,
            (Err(outcome), _) => outcome,
        };
        if let Some(link) = link {
            match self.abandon_upload(&link, &self.queued.entry.name.key.clone()).await {
                // An upload that the remote keeps failing to abort stays there.
                Err(error) if !self.after_failure(&error).0.is_failure => return Err(error.into()),
                _ => {}
            }
        }
        if let ReplicationOutcome::Refused { reason, .. } = &outcome {
            self.warn(reason, true);
        }
        Ok(self.depot.courier.finish_replication(&self.queued, version, outcome).await?)
    }

    /// It gives an outcome at once if there is nothing to send.
    async fn find_cargo(
        &self,
        version: Version,
        is_overtaken: bool,
    ) -> Result<Result<Cargo, ReplicationOutcome>, Fault> {
        let (name, remote) = (&self.queued.entry.name, self.queued.remote);
        let bucket = self.depot.catalog.snapshot().bucket_with_id(name.bucket).cloned();
        let Some(bucket) = bucket.filter(|bucket| bucket.settings.replication.has_destination(remote)) else {
            return Ok(Err(ReplicationOutcome::Withdrawn));
        };
        let replication = &bucket.settings.replication;
        let object = match self
            .depot
            .store
            .open(VersionRef { version: Some(version.id), ..name.clone().into() })
            .await
        {
            Ok(object) if object.head.version == version => object,
            Err(StoreError::DeleteMarker(marker))
                if marker.version == version && (replication.is_cross_grid || !is_overtaken) =>
            {
                return Ok(Ok(Cargo::Marker(marker)));
            }
            Err(StoreError::Fault(fault)) => return Err(fault),
            _ => return Ok(Err(ReplicationOutcome::Done)),
        };
        let shipment = match object
            .head
            .replication(remote)
            .filter(|own| own.status() != ReplicationStatus::Completed)
        {
            None => return Ok(Err(ReplicationOutcome::Done)),
            // At a mirror it would hide the newer versions.
            Some(own) if own.needs_body() && is_overtaken && !own.is_grid => {
                return Ok(Err(ReplicationOutcome::Withdrawn));
            }
            Some(own) => own.clone(),
        };
        let rules = replication.rules_for(&name.key, &object.head.attributes.tags);
        let class =
            rules.iter().find(|rule| rule.remote == remote).and_then(|rule| rule.storage_class.clone());
        Ok(Ok(Cargo::Object(Box::new(Consignment { object, shipment, class, is_overtaken }))))
    }

    async fn deliver(&mut self, link: &RemoteClient, cargo: &Cargo) -> Result<ReplicationOutcome, Setback> {
        let mut sent = self.send_cargo(link, cargo).await;
        // A request that was altered on its way is refused too, but not twice.
        if sent.as_ref().is_err_and(|error| !error.is_retryable()) {
            self.is_in_doubt = true;
            sent = self.send_cargo(link, cargo).await;
        }
        let of = match cargo {
            Cargo::Marker(_) => None,
            Cargo::Object(consignment) => {
                Some((consignment.object.head.data(), consignment.shipment.revision))
            }
        };
        match (sent, of) {
            (Ok(version_there), Some(of)) => Ok(ReplicationOutcome::Replicated { of, version_there }),
            (Ok(_), None) => Ok(ReplicationOutcome::Done),
            (Err(error), _) if error.is_retryable() && !self.after_failure(&error).0.is_failure => {
                Err(error.into())
            }
            (Err(error), of) => Ok(ReplicationOutcome::Refused { of, reason: error.to_string() }),
        }
    }

    /// It gives the id of the version at a mirror.
    async fn send_cargo(&mut self, link: &RemoteClient, cargo: &Cargo) -> Result<Option<String>, Error> {
        let (key, is_grid) = (self.queued.entry.name.key.clone(), link.remote().kind == RemoteKind::Grid);
        if is_pool_key(&key) {
            return Err(Error::Unsuitable("its key is kept for cloud pools".into()));
        } else if is_grid {
            link.check_accepts_replicas().await?;
        }
        match cargo {
            Cargo::Marker(marker) if is_grid => {
                self.send_marker_to_grid(link, &key, *marker).await.map(|()| None)
            }
            Cargo::Marker(_) => self.send_marker_to_mirror(link, &key).await.map(|()| None),
            Cargo::Object(consignment)
                if consignment.object.head.attributes.encryption() == Some(EncryptionKind::Customer) =>
            {
                Err(Error::Unsuitable(
                    "it is encrypted with a customer's key, which the node does not have".into(),
                ))
            }
            Cargo::Object(consignment) if is_grid => {
                self.send_to_grid(link, &key, consignment).await.map(|()| None)
            }
            Cargo::Object(consignment) => self.send_to_mirror(link, &key, consignment).await,
        }
    }
}
