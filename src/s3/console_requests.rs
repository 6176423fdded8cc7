//! The S3 requests that the console makes for the operator, in a tenant's name.
//!
//! They have no signature, because the console has authenticated the operator already. They are authorized,
//! counted and audited as requests of the tenant itself.

use std::rc::Rc;

use bytesize::ByteSize;
use percent_encoding::percent_decode_str;

use super::access_record::AccessRecord;
use super::auth::{self, Caller, Payload};
use super::authorization::{authorize_bucket, authorized_head};
use super::call::Call;
use super::error::{Code, S3Error};
use super::headers::tiering;
use super::operations;
use super::reply::{self, Reply};
use super::route::{self, Operation};
use super::service_state::{FREE_EIGHTHS_FOR_REQUEST, ServiceState};
use super::stats::RequestKind;
use super::uri::{Target, escape};
use crate::audit::Via;
use crate::catalog::policy::Action;
use crate::catalog::{Tenant, Versioning};
use crate::http::{Exchange, Origin, Request, Response};
use crate::store::unwrap_customer_key;

/// A request that the console makes in a tenant's name. It has no credentials.
pub struct DelegatedRequest {
    pub tenant: Rc<Tenant>,
    pub request: Request,
    /// The name of the operation that the operator chose. The request is refused if it routes to another one.
    pub operation: Option<String>,
    /// The bucket's versioning as the operator last saw it. A write or a delete fails if that has changed
    /// since.
    pub versioning: Option<Versioning>,
}

/// One page of the console's listing of a folder: the keys that begin with `prefix`, up to the next slash.
pub struct FolderPage<'a> {
    pub bucket: &'a str,
    pub prefix: &'a str,
    pub with_versions: bool,
    pub max_keys: usize,
}

fn message(error: &S3Error) -> String {
    error.name_and_message().1.into()
}

/// Refuses an escaped slash in the bucket's name. S3 decodes a path before it splits it, so the slash would
/// end the name, and the rest would become part of the key.
fn check_no_slash_in_bucket(request: &Request) -> Result<(), S3Error> {
    let bucket = request.target().0.split('/').nth(1).unwrap_or_default();
    if percent_decode_str(bucket).any(|byte| byte == b'/') {
        return Err(Code::InvalidBucketName.because("A bucket's name can't have a slash."));
    }
    Ok(())
}

/// Runs a delegated request and sends its response through `guard`. Returns a message for the operator on
/// failure.
pub async fn handle(
    service: &ServiceState,
    delegated: &DelegatedRequest,
    exchange: &mut Exchange<'_>,
    guard: impl Fn(Response) -> Response,
) -> Result<(), String> {
    let (DelegatedRequest { tenant, request, .. }, record) = (delegated, service.begin_request());
    record.update_audit_entry(|entry| {
        (entry.via, entry.source) = (Via::Console, exchange.origin(request).address);
        entry.tenant = Some(tenant.name.clone());
    });
    let result = execute(service, delegated, exchange, &record).await;
    let refusal = result.as_ref().err().map(message);
    let finish = |response| guard(reply::add_request_id(response, &record));
    reply::deliver(service, result, &record, request, exchange, finish).await;
    let outcome = exchange.complete().await;
    service.finish_request(record, outcome);
    match refusal {
        Some(refusal) => Err(refusal),
        None if outcome.status >= 400 => Err("The object can't be read. The node's log says why.".into()),
        // A write has succeeded even if its response didn't reach the browser.
        None if outcome.is_complete || request.method() != "GET" => Ok(()),
        None => Err(format!(
            "It was cut off after {}. If the node was at fault, its log says why.",
            ByteSize(outcome.sent_bytes)
        )),
    }
}

async fn execute(
    service: &ServiceState,
    delegated: &DelegatedRequest,
    exchange: &mut Exchange<'_>,
    record: &AccessRecord,
) -> Result<Reply, S3Error> {
    use Operation::*;
    let request = &delegated.request;
    check_no_slash_in_bucket(request)?;
    let target = Target::parse(request.target(), None)?;
    record.set_target(&target);
    let operation = route::operation(request, &target)?;
    let kind = RequestKind::Routed(operation);
    record.kind.set(kind);
    if !matches!(
        operation,
        GetObject | HeadObject | PutObject | DeleteObject | CreateBucket | DeleteBucket | PutBucketVersioning
    ) {
        return Err(Code::AccessDenied.because(format!("The console has no use for {operation:?}.")));
    }
    if let Some(chosen) = delegated.operation.as_deref().filter(|&chosen| chosen != kind.name()) {
        return Err(Code::InvalidRequest
            .because(format!("With these names, {chosen:.64} would become {operation:?}.")));
    }
    service.free_transfer_memory(FREE_EIGHTHS_FOR_REQUEST).await;
    let call = call_as_tenant(service, &delegated.tenant, request, target, exchange, record);
    operations::run(operation, Call { expected_versioning: delegated.versioning, ..call }).await
}

fn call_as_tenant<'a, 'connection>(
    service: &'a ServiceState,
    tenant: &Tenant,
    request: &'a Request,
    target: Target,
    exchange: &'a mut Exchange<'connection>,
    record: &'a AccessRecord,
) -> Call<'a, 'connection> {
    let caller = Caller { tenant: tenant.id, user: None, writes_replicas: false, signature_info: None };
    Call::new(service, request, target, Some(caller), (exchange, Payload::Unsigned), record)
}

/// Fails if the bucket's policy would deny the tenant this page of a listing, when requested from `origin`.
pub fn check_listing(
    service: &ServiceState,
    tenant: &Tenant,
    FolderPage { bucket, prefix, with_versions, max_keys }: FolderPage<'_>,
    origin: Origin,
    exchange: &mut Exchange<'_>,
) -> Result<(), String> {
    let [bucket, prefix] = [bucket, prefix].map(|text| escape::IN_PARAMETER.escape_to_string(text));
    let request =
        Request::new("GET", &format!("/{bucket}?delimiter=%2F&max-keys={max_keys}&prefix={prefix}"));
    let target = Target::parse(request.target(), None).map_err(|error| message(&error))?;
    let (action, what) = match with_versions {
        true => (Action::ListBucketVersions, "versions"),
        false => (Action::ListBucket, "objects"),
    };
    let record = service.begin_request();
    let call = Call { origin, ..call_as_tenant(service, tenant, &request, target, exchange, &record) };
    match authorize_bucket(&call, action) {
        Ok(_) => Ok(()),
        Err(_) => Err(format!("The bucket's policy denies listing these {what}.")),
    }
}

/// Fails unless a presigned GET of `target` at `host` would serve its object to `origin` now.
pub async fn check_presigned_url(
    service: &ServiceState,
    (host, target): (&str, &str),
    origin: Origin,
    exchange: &mut Exchange<'_>,
) -> Result<(), String> {
    let mut request = Request::new("GET", target);
    request.add_headers([("host", host.as_bytes())]);
    let record = service.begin_request();
    let check = async {
        let target = service.parse_target(&request)?;
        if !target.host_bucket().is_empty() {
            return Err(Code::InvalidRequest
                .because("The node takes the start of that endpoint for a bucket's name. Leave it out."));
        }
        let (caller, payload) =
            auth::authenticate(&service.catalog, &service.signing_keys, &request, &target, &record)?;
        let call =
            Call { origin, ..Call::new(service, &request, target, caller, (exchange, payload), &record) };
        let (_, head) = authorized_head(&call, Action::GetObject).await?;
        unwrap_customer_key(&head.attributes, None)?;
        tiering::require_readable(call.store(), &head).await.map(drop)
    };
    check.await.map_err(|error: S3Error| match error.code() {
        Code::AccessDenied => "The bucket's policy denies it.".into(),
        _ => message(&error),
    })
}
