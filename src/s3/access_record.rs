//! What the metrics and the audit log learn of one request.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::encoding;
use super::error::S3Error;
use super::headers::versions;
use super::route::Operation::{CopyObject, UploadPartCopy};
use super::stats::{RequestKind, RequestStats};
use super::uri::{MAX_KEY_BYTES, Target, truncated_for_echo};
use crate::audit::{self, Entry};
use crate::catalog::{Snapshot, StoredAccessKey};
use crate::http::{Outcome, Request, Response};

/// The audit log keeps this much of a bucket's name or a version's id.
const MAX_NAME_BYTES: usize = 64;

/// The value of `x-amz-request-id`: 16 hexadecimal digits.
#[derive(Clone, Copy)]
pub struct RequestId([u8; 16]);

impl RequestId {
    pub fn new(number: u64) -> Self {
        Self(encoding::hex(&number.to_be_bytes()))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("hexadecimal is ASCII")
    }
}

/// Collects the facts of one request as its steps discover them. When the response has been sent, the record
/// is counted in the metrics and written to the audit log.
pub struct AccessRecord {
    pub id: RequestId,
    /// The request's operation, or `Unknown` until it has been routed.
    pub kind: Cell<RequestKind>,
    /// Whether the request failed by the node's fault, with an error of the 5xx class.
    is_server_error: Cell<bool>,
    /// The audit log's line so far. `None` if the audit log is off.
    entry: Option<Box<RefCell<Entry>>>,
}

impl AccessRecord {
    pub fn new(id: RequestId, is_audited: bool) -> Self {
        Self {
            id,
            kind: Cell::new(RequestKind::Unknown),
            is_server_error: Cell::new(false),
            entry: is_audited.then(Box::default),
        }
    }

    /// Runs `update` on the audit entry. Does nothing if the audit log is off.
    pub fn update_audit_entry(&self, update: impl FnOnce(&mut Entry)) {
        if let Some(entry) = &self.entry {
            update(&mut entry.borrow_mut());
        }
    }

    /// Records the bucket, key and version that the request names.
    pub fn set_target(&self, target: &Target) {
        self.update_audit_entry(|entry| {
            // Names are cut to their legal length, so that an untrusted client can't write long lines to the
            // log.
            let truncated_or_none = |text: &str, max_bytes| {
                (!text.is_empty()).then(|| text[..text.floor_char_boundary(max_bytes)].into())
            };
            let (bucket, key) = target.bucket_and_key();
            (entry.bucket, entry.key) =
                (truncated_or_none(bucket, MAX_NAME_BYTES), truncated_or_none(key, MAX_KEY_BYTES));
            entry.version =
                target.query.get("versionId").and_then(|id| truncated_or_none(id, MAX_NAME_BYTES));
        });
    }

    /// Records the source of a CopyObject or an UploadPartCopy. The request must have been routed.
    pub fn set_copy_source(&self, request: &Request) {
        self.update_audit_entry(|entry| {
            if let RequestKind::Routed(CopyObject | UploadPartCopy) = self.kind.get()
                && let Some(source) = request.header("x-amz-copy-source")
            {
                entry.details["copy_source"] = truncated_for_echo(&String::from_utf8_lossy(source)).into();
            }
        });
    }

    /// Records the access key, with its tenant and user. Only a key that the node knows is recorded, because
    /// an unknown id might be a secret that the client put in the wrong field.
    pub fn set_access_key(&self, snapshot: &Snapshot, key: &StoredAccessKey) {
        self.update_audit_entry(|entry| {
            entry.tenant = snapshot.tenant(key.tenant).map(|tenant| tenant.name.clone());
            (entry.access_key, entry.user) = (Some(key.id.clone()), key.user.clone());
        });
    }

    /// Records the version id that the response names, if any, in place of the one that was requested.
    pub fn set_response(&self, response: &Response) {
        self.update_audit_entry(|entry| {
            entry.version = response.value(versions::ID).map(truncated_for_echo).or(entry.version.take())
        });
    }

    /// Records the error that ended the request, and logs the fault behind it, if any. The error may come
    /// after a status of 200 has been sent.
    pub fn set_error(&self, error: &S3Error, resource: &str) {
        error.log(resource.trim_start_matches('/'), self.id.as_str());
        self.is_server_error.set(error.is_server_error());
        self.update_audit_entry(|entry| entry.error = Some(error.name_and_message().0.into()));
    }

    /// Adds the finished request to the core's metrics.
    #[inline]
    pub fn count(&self, stats: &mut RequestStats, outcome: &Outcome) {
        stats.count(self.kind.get(), outcome, self.is_server_error.get());
    }

    /// Writes the finished request to the audit log, if that is on.
    pub fn write_audit_entry(self, audit: &Rc<audit::Log>, outcome: Outcome) {
        let Some(entry) = self.entry.map(|entry| entry.into_inner()) else { return };
        audit.record(&Entry {
            request_id: self.id.as_str().into(),
            operation: self.kind.get().name(),
            received_bytes: outcome.received_bytes,
            sent_bytes: outcome.sent_bytes,
            status: outcome.status,
            error: entry.error.or_else(|| (!outcome.is_complete).then(|| "ConnectionClosed".into())),
            duration_us: outcome.duration.as_micros() as u64,
            ..entry
        });
    }
}
