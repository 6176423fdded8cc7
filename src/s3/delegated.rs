//! What the operator does in a tenant's name. The console has made sure that it is the operator.

use std::rc::Rc;

use bytesize::ByteSize;
use jiff::Timestamp;
use percent_encoding::percent_decode_str;

use super::access_record::AccessRecord;
use super::auth::{Caller, Payload};
use super::call::Call;
use super::error::{Code, S3Error};
use super::headers::tiering;
use super::reply::send;
use super::route::{self, Operation};
use super::stats::RequestKind;
use super::uri::escape;
use super::uri::target::Target;
use super::{Service, encoding};
use crate::audit::Via;
use crate::catalog::policy::Action;
use crate::catalog::{AccessKey, Tenant, Versioning};
use crate::http::{Exchange, Origin, Request, Response};
use crate::store::{ETag, VersionId};

/// A request that the console makes in a tenant's name. It has no credentials.
pub struct DelegatedRequest {
    pub tenant: Rc<Tenant>,
    pub request: Request,
    /// The name of the operation that the operator chose. The request is refused if it amounts to another.
    pub operation: Option<String>,
    /// The bucket's versioning as the operator knew it. An object is neither written nor deleted if that has changed.
    pub versioning: Option<Versioning>,
}

/// A version, as a URL names it.
pub struct ObjectUrl<'a> {
    pub bucket: &'a str,
    pub key: &'a str,
    pub version: Option<VersionId>,
}

/// One page of the names that share a prefix up to a slash.
pub struct FolderPage<'a> {
    pub bucket: &'a str,
    pub prefix: &'a str,
    pub with_versions: bool,
    pub max_keys: usize,
}

fn escaped(escaper: &escape::Escaper, text: &str) -> String {
    String::from_utf8_lossy(&escaper.escape(text)).into()
}

/// As `If-Match` takes it.
pub fn quoted_etag(etag: ETag) -> String {
    let mut text = Vec::new();
    encoding::write_etag(etag, &mut text);
    format!("\"{}\"", String::from_utf8_lossy(&text))
}

impl ObjectUrl<'_> {
    fn path(&self) -> String {
        escaped(escape::IN_PATH, &format!("/{}/{}", self.bucket, self.key))
    }

    /// `parameters` must be in order, and before `versionId`.
    fn query(&self, parameters: &[(&str, &str)]) -> String {
        let version = self.version.map(|id| id.to_string());
        let pairs = parameters.iter().copied().chain(version.as_deref().map(|id| ("versionId", id)));
        Vec::from_iter(pairs.map(|(name, value)| format!("{name}={}", escaped(escape::IN_PARAMETER, value))))
            .join("&")
    }

    /// The target of a GET whose answer a browser saves as it is stored, whatever its headers say.
    pub fn download_target(&self) -> String {
        let name = escaped(escape::IN_PARAMETER, self.key.rsplit('/').next().unwrap_or_default());
        let query = self.query(&[
            ("response-cache-control", "no-store"),
            ("response-content-disposition", &format!("attachment; filename*=UTF-8''{name}")),
            ("response-content-encoding", "identity"),
            ("response-content-type", "application/octet-stream"),
        ]);
        format!("{}?{query}", self.path())
    }

    /// The path and the query of a presigned GET.
    pub fn presigned_target(&self, host: &str, key: &AccessKey, now: Timestamp, seconds: u32) -> String {
        let time = now.strftime("%Y%m%dT%H%M%SZ").to_string();
        let scope = format!("{}/us-east-1/s3/aws4_request", &time[..8]);
        let (path, query) = (
            self.path(),
            self.query(&[
                ("X-Amz-Algorithm", "AWS4-HMAC-SHA256"),
                ("X-Amz-Credential", &format!("{}/{scope}", key.key.id)),
                ("X-Amz-Date", &time),
                ("X-Amz-Expires", &seconds.to_string()),
                ("X-Amz-SignedHeaders", "host"),
            ]),
        );
        let canonical = format!("GET\n{path}\n{query}\nhost:{host}\n\nhost\nUNSIGNED-PAYLOAD");
        let signature = super::auth::sign(key, &time, &scope, canonical.as_bytes());
        format!("{path}?{query}&X-Amz-Signature={}", hex::encode(signature))
    }
}

fn message(error: &S3Error) -> String {
    error.name_and_message().1.into()
}

/// S3 decodes a path before it splits it, so an escaped slash would end the bucket's name and begin a key.
fn refuse_slash_in_bucket(request: &Request) -> Result<(), S3Error> {
    let bucket = request.target().0.split('/').nth(1).unwrap_or_default();
    if percent_decode_str(bucket).any(|byte| byte == b'/') {
        return Err(Code::InvalidBucketName.because("A bucket's name can't have a slash."));
    }
    Ok(())
}

impl Service {
    /// Every response goes through `guard`. An error says why the request failed, or its response is not whole.
    pub async fn handle_delegated(
        &self,
        delegated: &DelegatedRequest,
        exchange: &mut Exchange<'_>,
        guard: impl Fn(Response) -> Response,
    ) -> Result<(), String> {
        let (DelegatedRequest { tenant, request, .. }, record) = (delegated, AccessRecord::new(self));
        record.update_audit_entry(|entry| {
            (entry.via, entry.source) = (Via::Console, exchange.origin(request).address);
            entry.tenant = Some(tenant.name.clone());
        });
        let result = self.answer_as(delegated, exchange, &record).await;
        let refusal = result.as_ref().err().map(message);
        let finish = |response| guard(send::add_request_id(response, &record));
        send::deliver(self, result, &record, request, exchange, finish).await;
        let outcome = exchange.complete().await;
        record.end(self, outcome);
        match refusal {
            Some(refusal) => Err(refusal),
            None if outcome.status >= 400 => Err("The object can't be read. The node's log says why.".into()),
            // A write has been made, whether or not its answer arrived.
            None if outcome.is_complete || request.method() != "GET" => Ok(()),
            None => Err(format!(
                "It was cut off after {}. If the node was at fault, its log says why.",
                ByteSize(outcome.sent_bytes)
            )),
        }
    }

    async fn answer_as(
        &self,
        delegated: &DelegatedRequest,
        exchange: &mut Exchange<'_>,
        record: &AccessRecord,
    ) -> Result<send::Reply, S3Error> {
        use Operation::*;
        let request = &delegated.request;
        refuse_slash_in_bucket(request)?;
        let target = Target::parse(request.target(), None)?;
        record.set_target(&target);
        let operation = route::operation(request, &target)?;
        let kind = RequestKind::Routed(operation);
        record.kind.set(kind);
        if !matches!(
            operation,
            GetObject
                | HeadObject
                | PutObject
                | DeleteObject
                | CreateBucket
                | DeleteBucket
                | PutBucketVersioning
        ) {
            return Err(Code::AccessDenied.because(format!("The console has no use for {operation:?}.")));
        }
        if let Some(chosen) = delegated.operation.as_deref().filter(|&chosen| chosen != kind.name()) {
            return Err(Code::InvalidRequest
                .because(format!("With these names, {chosen:.64} would become {operation:?}.")));
        }
        self.free_transfer_memory(super::FREE_EIGHTHS_FOR_REQUEST).await;
        let call = self.call_as(&delegated.tenant, request, target, exchange, record);
        operation.run(Call { expected_versioning: delegated.versioning, ..call }).await
    }

    fn call_as<'a, 'connection>(
        &'a self,
        tenant: &Tenant,
        request: &'a Request,
        target: Target,
        exchange: &'a mut Exchange<'connection>,
        record: &'a AccessRecord,
    ) -> Call<'a, 'connection> {
        let caller = Caller { tenant: tenant.id, user: None, writes_replicas: false, signature_info: None };
        self.call(request, target, Some(caller), (exchange, Payload::Unsigned), record)
    }

    /// Fails if the tenant, asking from `origin`, would be refused this page of a folder.
    pub fn check_listing(
        &self,
        tenant: &Tenant,
        FolderPage { bucket, prefix, with_versions, max_keys }: FolderPage<'_>,
        origin: Origin,
        exchange: &mut Exchange<'_>,
    ) -> Result<(), String> {
        let [bucket, prefix] = [bucket, prefix].map(|text| escaped(escape::IN_PARAMETER, text));
        let request =
            Request::new("GET", &format!("/{bucket}?delimiter=%2F&max-keys={max_keys}&prefix={prefix}"));
        let target = Target::parse(request.target(), None).map_err(|error| message(&error))?;
        let (action, what) = match with_versions {
            true => (Action::ListBucketVersions, "versions"),
            false => (Action::ListBucket, "objects"),
        };
        let record = AccessRecord::new(self);
        let call = Call { origin, ..self.call_as(tenant, &request, target, exchange, &record) };
        match call.authorize_bucket(action) {
            Ok(_) => Ok(()),
            Err(_) => Err(format!("The bucket's policy denies listing these {what}.")),
        }
    }

    /// Fails if a presigned GET of `target` at `host` would not serve its object to `origin` now.
    pub async fn check_presigned_url(
        &self,
        (host, target): (&str, &str),
        origin: Origin,
        exchange: &mut Exchange<'_>,
    ) -> Result<(), String> {
        let mut request = Request::new("GET", target);
        request.add_headers([("host", host.as_bytes())]);
        let record = AccessRecord::new(self);
        let check = async {
            let target = self.target(&request)?;
            if !target.host_bucket().is_empty() {
                return Err(Code::InvalidRequest.because(
                    "The node takes the start of that endpoint for a bucket's name. Leave it out.",
                ));
            }
            let (caller, payload) = super::auth::authenticate(self, &request, &target, &record)?;
            let call = Call { origin, ..self.call(&request, target, caller, (exchange, payload), &record) };
            let (_, head) = call.authorized_head(Action::GetObject).await?;
            head.attributes.unwrap_customer_key(None)?;
            tiering::require_readable(call.store(), &head).await.map(drop)
        };
        check.await.map_err(|error: S3Error| match error.code() {
            Code::AccessDenied => "The bucket's policy denies it.".into(),
            _ => message(&error),
        })
    }
}
