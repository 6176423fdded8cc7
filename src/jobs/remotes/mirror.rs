//! Sends a version to any S3 service. A repeated write would be a second version there, so after an
//! attempt whose outcome is unknown it looks first.

use super::shipping::Consignment;
use super::transfer::Transfer;
use super::{Attempt, headers};
use crate::remote::{Error, Headers, Method, RemoteClient, Request, Response};
use crate::store::{Head, ReadPurpose, Via};

const USER_PREFIX: &str = "x-amz-meta-";

fn has_metadata_of(seen: &Response, head: &Head) -> bool {
    let properties = || head.attributes.properties.iter();
    // A service may spell these its own way.
    let is_respelled = |name: &str| name == "Expires";
    seen.count_headers(USER_PREFIX) == properties().filter(|(name, _)| name.starts_with(USER_PREFIX)).count()
        && properties().all(|(name, value)| is_respelled(name) || seen.has_header(name, value))
}

/// A change that has come from the mirror, or through it, is one that the mirror has.
fn is_loop(error: &Error) -> bool {
    error.has_code("MirrorLoop")
}

impl Attempt<'_> {
    /// Without versioning there, a delete would destroy the copy.
    pub(super) async fn send_marker_to_mirror(&self, link: &RemoteClient, key: &str) -> Result<(), Error> {
        if link.is_versioned().await? && !(self.is_in_doubt && link.has_delete_marker(key).await?) {
            let request = Request::new(Method::DELETE, key).headers(&self.via_header(&self.queued.entry.via));
            match link.send_once(&request).await {
                Err(error) if is_loop(&error) => {}
                asked => drop(asked?),
            }
        }
        Ok(())
    }

    /// It gives the version's id there.
    pub(super) async fn send_to_mirror(
        &mut self,
        link: &RemoteClient,
        key: &str,
        consignment: &Consignment,
    ) -> Result<Option<String>, Error> {
        let Consignment { object, shipment, class, is_overtaken } = consignment;
        let (mut version_there, origins) = (shipment.target_version_id.clone(), object.head.origins());
        if shipment.needs_body() {
            let transfer = Transfer::plan(self.depot, link, key, object, ReadPurpose::Replication).await?;
            let has_the_tags;
            (version_there, has_the_tags) =
                match self.find_at_mirror(link, key, consignment, &transfer).await? {
                    Some(found) => {
                        let has_tags = found.header("x-amz-tagging-count").is_some_and(|count| count != "0");
                        let has_none = object.head.attributes.tags.is_empty() && shipment.revision == 0;
                        (found.version().map(Into::into), has_none && !has_tags)
                    }
                    None => {
                        let headers = headers::of_object(link, &object.head, class.as_deref());
                        match transfer.send(self, shipment.revision, headers, Headers::default()).await {
                            Err(error) if is_loop(&error) => (None, origins.tags == origins.body),
                            sent => (sent?.version().map(Into::into), true),
                        }
                    }
                };
            if has_the_tags {
                return Ok(version_there);
            }
        }
        // Without an id, the key there stands for the newest version.
        let mut is_there = version_there.is_some() || !is_overtaken;
        // After a loop, the mirror has the version without having given its id, and may have a newer one too.
        if is_there && version_there.is_none() && !origins.body.0.is_empty() {
            let head = Request::new(Method::HEAD, key).headers(&self.via_header(&origins.tags));
            match link.head_with(head).await {
                Ok(Some(seen)) => {
                    let transfer =
                        Transfer::plan(self.depot, link, key, object, ReadPurpose::Replication).await?;
                    is_there = has_metadata_of(&seen, &object.head) && transfer.has_bytes_of(&seen).await?;
                    version_there = seen.version().filter(|_| is_there).map(Into::into);
                }
                // A 409 says that the tags have come round the loop too.
                Ok(None) | Err(Error::Status { status: 409, .. }) => is_there = false,
                Err(error) if error.is_retryable() => return Err(error),
                // A key that may only write gets no answer.
                Err(_) => {}
            }
        }
        if is_there {
            let request =
                headers::tagging(key, &object.head.attributes.tags).version(version_there.as_deref());
            match link.send(&request.headers(&self.via_header(&origins.tags))).await {
                Err(error) if error.is_not_found() || is_loop(&error) => {}
                asked => drop(asked?),
            }
        }
        Ok(version_there)
    }

    async fn find_at_mirror(
        &self,
        link: &RemoteClient,
        key: &str,
        Consignment { object, .. }: &Consignment,
        transfer: &Transfer<'_>,
    ) -> Result<Option<Response>, Error> {
        if !self.is_in_doubt {
            return Ok(None);
        }
        let head = Request::new(Method::HEAD, key).headers(&self.via_header(&Via::default()));
        let seen = match link.head_with(head).await {
            // Without an MD5, other bytes of the same size would pass for these.
            Ok(Some(seen)) if seen.md5_etag().is_some() && has_metadata_of(&seen, &object.head) => seen,
            Err(error) if error.is_retryable() => return Err(error),
            // A key that may only write gets no answer.
            _ => return Ok(None),
        };
        // The version before may have the same content.
        let older = self.depot.courier.next_older(&self.queued.entry.name, object.head.version).await?;
        let older = older
            .as_ref()
            .and_then(|head| head.replication(self.queued.remote)?.target_version_id.as_deref());
        let is_older = older.is_some() && older == seen.version();
        Ok((!is_older && transfer.is_described_by(&seen).await?).then_some(seen))
    }
}
