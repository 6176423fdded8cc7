//! What a request leaves behind for the metrics and the audit log, noted as it becomes known.

use std::cell::{Cell, RefCell};

use super::error::S3Error;
use super::headers::versions;
use super::route::Operation::{CopyObject, UploadPartCopy};
use super::stats::Kind;
use super::uri::target::{LONGEST_KEY, Target, clipped};
use super::{RequestId, Service};
use crate::audit::Entry;
use crate::catalog::{Snapshot, StoredAccessKey};
use crate::http::{Outcome, Request, Response};

/// Of a bucket or a version.
const LONGEST_NAME: usize = 64;

pub struct Trail {
    pub(super) id: RequestId,
    pub(super) kind: Cell<Kind>,
    is_nodes_fault: Cell<bool>,
    /// `None` if the audit log is off.
    entry: Option<Box<RefCell<Entry>>>,
}

impl Trail {
    pub(super) fn new(service: &Service) -> Self {
        let entry = service.audit.sender().map(|_| Box::default());
        Self {
            id: service.new_request_id(),
            kind: Cell::new(Kind::Unknown),
            is_nodes_fault: Cell::new(false),
            entry,
        }
    }

    pub(super) fn note(&self, note: impl FnOnce(&mut Entry)) {
        if let Some(entry) = &self.entry {
            note(&mut entry.borrow_mut());
        }
    }

    pub(super) fn note_target(&self, target: &Target) {
        self.note(|entry| {
            // No longer than they can rightly be, so that a stranger's line stays short.
            let given = |text: &str, longest| {
                (!text.is_empty()).then(|| text[..text.floor_char_boundary(longest)].into())
            };
            let (bucket, key) = target.bucket_and_key();
            (entry.bucket, entry.key) = (given(bucket, LONGEST_NAME), given(key, LONGEST_KEY));
            entry.version = target.query.get("versionId").and_then(|id| given(id, LONGEST_NAME));
        });
    }

    pub(super) fn note_source_of_copy(&self, request: &Request) {
        self.note(|entry| {
            if let Kind::Routed(CopyObject | UploadPartCopy) = self.kind.get()
                && let Some(source) = request.header("x-amz-copy-source")
            {
                entry.details["copy_source"] = clipped(&String::from_utf8_lossy(source)).into();
            }
        });
    }

    /// Only one that the node knows. Any other might be a secret in the wrong place.
    pub(super) fn note_key(&self, snapshot: &Snapshot, key: &StoredAccessKey) {
        self.note(|entry| {
            entry.tenant = snapshot.tenant(key.tenant).map(|tenant| tenant.name.clone());
            (entry.access_key, entry.user) = (Some(key.id.clone()), key.user.clone());
        });
    }

    pub(super) fn note_response(&self, response: &Response) {
        self.note(|entry| entry.version = response.value(versions::ID).map(clipped).or(entry.version.take()));
    }

    /// Also one that comes after a status of 200.
    pub(super) fn note_error(&self, error: &S3Error, resource: &str) {
        error.log(resource.trim_start_matches('/'), self.id);
        self.is_nodes_fault.set(error.is_nodes_fault());
        self.note(|entry| entry.error = Some(error.name_and_message().0.into()));
    }

    pub(super) fn end(self, service: &Service, outcome: Outcome) {
        service.traffic.borrow_mut().count(self.kind.get(), &outcome, self.is_nodes_fault.get());
        if outcome.status == http::StatusCode::INSUFFICIENT_STORAGE {
            service.warn_of_full_drives();
        }
        let Some(entry) = self.entry.map(|entry| entry.into_inner()) else { return };
        service.audit.record(&Entry {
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
