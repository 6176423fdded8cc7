//! Sends a version to another Penstock, with its id and time. The id makes every request safe to repeat.

use jiff::Timestamp;

use super::shipping::Consignment;
use super::transfer::Transfer;
use super::{Attempt, headers};
use crate::catalog::Retention;
use crate::remote::{Error, Headers, Method, REPLICA_HEADER, RemoteClient, Request, Response};
use crate::store::{DeleteMarker, Head, ReadPurpose, Replica, VersionId, VersionLock};

fn until(retention: Retention) -> String {
    format!("{:.3}", Timestamp::from_millisecond(retention.until.0 as i64).unwrap_or(Timestamp::MAX))
}

fn add_lock(headers: &mut Headers, lock: VersionLock) {
    if let Some(retention) = lock.retention {
        headers.add("x-amz-object-lock-mode", retention.mode.name());
        headers.add("x-amz-object-lock-retain-until-date", until(retention));
    }
    if let Some(on) = lock.legal_hold {
        headers.add("x-amz-object-lock-legal-hold", VersionLock::legal_hold_status(on));
    }
}

fn check_id(answer: &Response, id: VersionId) -> Result<(), Error> {
    if answer.version().unwrap_or("null") != id.to_string() {
        return Err(Error::Unsuitable("it has given the replica another version id".into()));
    }
    Ok(())
}

/// One for each of the tags, the retention and the legal hold, if it has changed since the write.
fn amendments(key: &str, head: &Head) -> Vec<Request> {
    let (stamps, lock) =
        (head.remote_state.as_ref().map(|afar| afar.change_times).unwrap_or_default(), head.attributes.lock);
    let put = |subresource, document| Request::new(Method::PUT, key).parameter(subresource, "").xml(document);
    let retention = lock.retention.map(|retention| {
        format!(
            "<Mode>{}</Mode><RetainUntilDate>{}</RetainUntilDate>",
            retention.mode.name(),
            until(retention)
        )
    });
    let retention = format!("<Retention>{}</Retention>", retention.unwrap_or_default());
    let hold = format!(
        "<LegalHold><Status>{}</Status></LegalHold>",
        VersionLock::legal_hold_status(lock.legal_hold == Some(true))
    );
    let all = [
        (stamps.tags, headers::tagging(key, &head.attributes.tags)),
        (
            stamps.retention,
            put("retention", retention)
                .header("x-amz-bypass-governance-retention", stamps.bypassed_governance.to_string()),
        ),
        (stamps.legal_hold, put("legal-hold", hold)),
    ];
    let id = head.version.id.to_string();
    let stamped = all
        .into_iter()
        .filter_map(|(stamp, request)| Some(request.header(REPLICA_HEADER, stamp?.0.to_string())));
    stamped.map(|request| request.version(Some(&id))).collect()
}

impl Attempt<'_> {
    pub(super) async fn send_marker_to_grid(
        &self,
        link: &RemoteClient,
        key: &str,
        marker: DeleteMarker,
    ) -> Result<(), Error> {
        let replica = Replica { version: marker.version, modified: marker.modified, md5: None };
        let answer =
            link.send(&Request::new(Method::DELETE, key).header(REPLICA_HEADER, replica.to_string())).await?;
        check_id(&answer, marker.version.id)
    }

    pub(super) async fn send_to_grid(
        &mut self,
        link: &RemoteClient,
        key: &str,
        consignment: &Consignment,
    ) -> Result<(), Error> {
        let head = &consignment.object.head;
        if consignment.shipment.needs_body() {
            self.send_replica(link, key, consignment).await?;
        }
        // Also after the body, since the remote may have had an older edition.
        let mut refusal = None;
        for request in amendments(key, head) {
            match link.send(&request).await {
                Ok(_) => {}
                // It has been deleted there, which is that side's right.
                Err(error) if error.is_not_found() => break,
                Err(error) if error.is_retryable() => return Err(error),
                // A retention that is refused must not keep a legal hold back.
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        refusal.map_or(Ok(()), Err)
    }

    async fn send_replica(
        &mut self,
        link: &RemoteClient,
        key: &str,
        consignment: &Consignment,
    ) -> Result<(), Error> {
        let Consignment { object, shipment, class, .. } = consignment;
        let (head, etag) = (&object.head, object.head.summary.etag);
        let transfer = Transfer::plan(self.depot, link, key, object, ReadPurpose::Replication).await?;
        if self.is_in_doubt
            && transfer.is_in_parts
            && head.version.id != VersionId::Null
            && let Ok(Some(_)) = link.head(key, Some(&head.version.id.to_string())).await
        {
            return Ok(());
        }
        let md5 = (transfer.is_in_parts && etag.parts == 0).then_some(etag.md5);
        let replica = Replica { version: head.version, modified: head.summary.modified, md5 }.to_string();
        let (mut headers, mut closing) =
            (headers::of_object(link, head, class.as_deref()), Headers::default());
        add_lock(&mut headers, head.attributes.lock);
        match &head.checksum {
            Some(checksum) if etag.parts == 0 => closing = headers::of_checksum(Some(&checksum.value)),
            Some(checksum) => {
                headers.add("x-amz-checksum-algorithm", checksum.value.algorithm().name());
                headers
                    .add("x-amz-checksum-type", if checksum.composite { "COMPOSITE" } else { "FULL_OBJECT" });
            }
            None => {}
        }
        if transfer.is_in_parts {
            headers.add(REPLICA_HEADER, &replica[..]);
        }
        closing.add(REPLICA_HEADER, replica);
        check_id(&transfer.send(self, shipment.revision, headers, closing).await?, head.version.id)
    }
}
