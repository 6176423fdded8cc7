//! The page's requests that the S3 service answers: uploads, downloads, deletes and changes to buckets.

use std::rc::Rc;
use std::time::Duration;

use http::StatusCode;
use serde_json::{Value, json};

use super::browse::{Object, versioning_name};
use super::response::{Answer, Failure};
use super::state::{Console, Download};
use super::transfer_outcomes::TransferId;
use crate::catalog::Versioning;
use crate::http::Request;
use crate::s3::DelegatedRequest;

pub const DOWNLOAD_PREFIX: &str = "/download/";
const DOWNLOAD_LINK_LIFETIME: Duration = Duration::from_secs(60);
const PROXY_HEADERS: [&str; 2] = ["x-forwarded-for", "x-forwarded-proto"];
const PAGE_HEADERS: [&str; 5] =
    ["content-length", "content-type", "if-match", "if-none-match", "transfer-encoding"];

fn parse_versioning(name: &str) -> Result<Versioning, String> {
    let mut all = [Versioning::Never, Versioning::Enabled, Versioning::Suspended].into_iter();
    all.find(|&versioning| versioning_name(versioning) == name)
        .ok_or_else(|| "Console-Versioning must be never, enabled or suspended.".into())
}

/// Makes a link for downloading `object` once. A browser can't add the session's header when it follows a
/// link, so the link has a token of its own.
pub fn offer_download(console: &Console, object: &Object) -> Result<Value, String> {
    let (tenant, transfer) = (console.bucket(&object.bucket)?.1.id, TransferId::random());
    let download = Download { tenant, target: object.url()?.download_target(), transfer };
    let token = console.logins.downloads.issue(download, DOWNLOAD_LINK_LIFETIME);
    Ok(json!({
        "url": format!("{DOWNLOAD_PREFIX}{token}"),
        "transfer": transfer.to_string(),
        "seconds": DOWNLOAD_LINK_LIFETIME.as_secs(),
    }))
}

/// Turns the GET of a download link into a GetObject, and uses the link's token up.
pub fn download(console: &Console, token: &str, outer: &Request) -> Result<Answer, Failure> {
    let too_old = || Failure(StatusCode::FORBIDDEN, "This link has been used, or is too old.".into());
    let Download { tenant, target, transfer } =
        console.logins.downloads.take(token.as_bytes()).ok_or_else(too_old)?;
    let tenant = console.context().catalog.snapshot().tenant(tenant).ok_or_else(too_old)?;
    let mut request = Request::new("GET", &target);
    request.add_headers(outer.headers_with_prefix("").filter(|(name, _)| PROXY_HEADERS.contains(name)));
    let delegated =
        DelegatedRequest { tenant, request, operation: Some("GetObject".into()), versioning: None };
    begin(console, delegated, Some(transfer))
}

/// Turns a request to `/api/s3` into an S3 request on behalf of a tenant. The S3 path and query come in the
/// header `Console-Target`, since a browser would remove `.` and `..` from a path.
pub fn to_s3(console: &Console, outer: &Request) -> Result<Answer, Failure> {
    let optional = |name: &str| outer.header(name).map(String::from_utf8_lossy);
    let required = |name: &str| {
        let value = outer.header(name).and_then(|value| str::from_utf8(value).ok());
        value.ok_or_else(|| format!("The request needs the header {name}."))
    };
    let snapshot = console.context().catalog.snapshot();
    let tenant = Rc::new(snapshot.tenant_named(required("console-tenant")?)?.clone());
    let mut request = Request::new(outer.method(), required("console-target")?);
    let is_passed_on = |name: &str| PAGE_HEADERS.contains(&name) || PROXY_HEADERS.contains(&name);
    request.add_headers(outer.headers_with_prefix("").filter(|(name, _)| is_passed_on(name)));
    let operation = optional("console-operation").map(String::from);
    let versioning = optional("console-versioning").map(|name| parse_versioning(&name)).transpose()?;
    let transfer = optional("console-transfer").map(|id| TransferId::try_from(id.into_owned()));
    begin(console, DelegatedRequest { tenant, request, operation, versioning }, transfer.transpose()?)
}

fn begin(
    console: &Console,
    delegated: DelegatedRequest,
    transfer: Option<TransferId>,
) -> Result<Answer, Failure> {
    if transfer.is_some_and(|id| !console.transfers.begin(id)) {
        let message = "This transfer has been begun or cancelled already.";
        return Err(Failure(StatusCode::CONFLICT, message.into()));
    }
    Ok(Answer::S3(delegated, transfer))
}
