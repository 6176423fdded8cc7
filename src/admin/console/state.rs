//! What the console remembers between requests. None of it survives a restart.

use std::rc::Rc;

use serde_json::Value;

use super::response::Failure;
use super::tokens::Tokens;
use super::transfer_outcomes::{TransferId, Transfers};
use crate::admin::context::AdminContext;
use crate::admin::control::{AuditRecord, Control, Operator, audit_record};
use crate::catalog::{Bucket, Tenant, TenantId};
use crate::s3::Service;

/// The S3 request that a download link stands for.
pub struct Download {
    pub tenant: TenantId,
    pub target: String,
    pub transfer: TransferId,
}

/// The sessions and download links in use. All are revoked when the console's login token is replaced.
#[derive(Default)]
pub struct Logins {
    pub sessions: Tokens<()>,
    pub downloads: Tokens<Download>,
}

impl Logins {
    fn revoke_all(&self) {
        self.sessions.revoke_all();
        self.downloads.revoke_all();
    }
}

/// The console of one admin port.
pub struct Console {
    pub(super) control: Rc<Control>,
    pub(super) service: Rc<Service>,
    pub(super) logins: Rc<Logins>,
    pub(super) transfers: Transfers,
}

impl Console {
    pub fn new(control: Rc<Control>, service: Rc<Service>) -> Self {
        let logins = Rc::new(Logins::default());
        let to_revoke = logins.clone();
        control.on_console_token_replaced(move || to_revoke.revoke_all());
        Self { control, service, logins, transfers: Transfers::default() }
    }

    pub(super) fn context(&self) -> &AdminContext {
        &self.control.context
    }

    /// Looks up a bucket, and the tenant that owns it.
    pub(super) fn bucket(&self, name: &str) -> Result<(Rc<Bucket>, Rc<Tenant>), String> {
        let snapshot = self.context().catalog.snapshot();
        let found =
            snapshot.bucket(name).and_then(|bucket| Some((bucket.clone(), snapshot.tenant(bucket.owner)?)));
        found.ok_or_else(|| format!("There is no bucket {name:?}."))
    }

    /// Writes `result` to the audit log, and passes it on.
    pub(super) fn audit(
        &self,
        operator: Operator,
        record: AuditRecord,
        result: Result<Value, Failure>,
    ) -> Result<Value, Failure> {
        let failure = result.as_ref().err().map(|Failure(status, message)| (status.as_u16(), &message[..]));
        audit_record::write(self.context(), operator, record, failure);
        result
    }
}
