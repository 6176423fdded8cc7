//! One attempt at one entry of an outbox queue, and the ways in which it can fall short.

use std::rc::Rc;

use super::backoff::{self, Evidence};
use super::context::QueueContext;
use crate::device::Fault;
use crate::remote::{Error, Headers, RemoteClient, VIA_HEADER};
use crate::runtime::clock::{self, UnixMillis};
use crate::schema::{RemoteUpload, RetryState, Via};
use crate::shard::StoreError;
use crate::shard::outbox::LoadedEntry;

/// One attempt at one entry. The worker saves any change to `loaded.entry` if the entry stays in its queue.
pub struct Attempt<'a> {
    pub context: &'a QueueContext,
    pub loaded: LoadedEntry,
    /// Whether an earlier attempt may have taken effect on the remote.
    pub is_in_doubt: bool,
    /// Whether this attempt has delivered a part that the next one needn't send again.
    pub has_progressed: bool,
}

/// Why an entry is still in its queue after an attempt.
pub enum RetryReason {
    Failed(Error),
    /// Nothing has failed, but the entry has to wait: until the given time, or else for something such as a
    /// reader or a restore from an archive.
    Wait(Option<UnixMillis>),
}

impl From<Error> for RetryReason {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<Fault> for RetryReason {
    fn from(fault: Fault) -> Self {
        Self::Failed(fault.into())
    }
}

impl From<StoreError> for RetryReason {
    fn from(error: StoreError) -> Self {
        Self::Failed(local_error(error))
    }
}

/// Converts an error of this node's store into the error type of work with a remote.
pub fn local_error(error: StoreError) -> Error {
    match error {
        StoreError::Fault(fault) => Error::Local(fault),
        other => Error::NoValidResponse(other.to_string()),
    }
}

impl Attempt<'_> {
    /// The client for the queue's remote, or `None` if the remote has been removed.
    pub fn client(&self) -> Result<Option<Rc<RemoteClient>>, Error> {
        let QueueContext { catalog, store, queue, .. } = self.context;
        let exists = catalog.snapshot().remote(queue.remote).is_some();
        exists.then(|| store.remote_client(queue.remote)).transpose()
    }

    /// The header that lets a remote detect a loop: the buckets in `via`, followed by the entry's own bucket.
    pub fn via_header(&self, via: &Via) -> Headers {
        let mut headers = Headers::default();
        headers.add(VIA_HEADER, via.header_with(self.context.store.hop(self.loaded.entry.name.bucket)));
        headers
    }

    /// The entry's retry state if this attempt ends in `error`, and when the next attempt would be due.
    pub fn after_failure(&self, error: &Error) -> (RetryState, UnixMillis) {
        // An entry that was only blocked by an earlier one has a retry state too, but no failures to count.
        let previous = self.loaded.retry_state.as_ref().filter(|_| self.loaded.entry.deferred.is_some());
        let client = self.client().ok().flatten();
        let others_succeed = previous
            .zip(client)
            .is_some_and(|(previous, client)| client.has_stored_since(previous.last_failed));
        let evidence = Evidence { others_succeed, has_progressed: self.has_progressed };
        backoff::after_failure(previous, error, evidence, clock::wall())
    }

    /// Aborts the multipart upload that the entry has begun on the remote, if any. If the remote refuses for
    /// good, the upload stays there and the entry forgets it.
    pub async fn abort_upload(&mut self, client: &RemoteClient, key: &str) -> Result<(), Error> {
        let aborted = match &self.loaded.entry.upload {
            None => return Ok(()),
            Some(RemoteUpload { id: Some(id), .. }) => client.abort_upload(key, id).await,
            Some(RemoteUpload { id: None, .. }) => client.abort_empty_uploads(key).await,
        };
        match aborted {
            Err(error) if error.is_retryable() => Err(error),
            _ => {
                self.loaded.entry.upload = None;
                Ok(())
            }
        }
    }

    /// Logs why the attempt failed, unless such a line has been logged recently. `is_failure` says that the
    /// entry is in the operator's list of failures.
    pub fn warn(&self, cause: &str, is_failure: bool) {
        let (warnings, snapshot) = (&self.context.limits.warnings, self.context.catalog.snapshot());
        let (limit, what) = match is_failure {
            true => (&warnings.failures, "has failed, see `penstock remote failures`"),
            false => (&warnings.retries, "is held up, and will be tried again"),
        };
        let (Some(suppressed), Some(found)) = (limit.admit(), snapshot.remote(self.loaded.remote)) else {
            return;
        };
        let name = &self.loaded.entry.name;
        let bucket = snapshot.bucket_with_id(name.bucket).map_or("", |bucket| &bucket.name);
        let more =
            if suppressed > 0 { format!("; {suppressed} such lines were left out") } else { String::new() };
        tracing::warn!(
            "work for the remote {:?} {what}: {:?}: {cause}{more}",
            found.remote.name,
            format!("{bucket}/{}", name.key)
        );
    }
}
