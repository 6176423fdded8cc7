//! Share links: presigned URLs on the S3 port.

use std::cmp::Reverse;
use std::rc::Rc;

use http::Uri;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use super::browse::Object;
use super::state::Console;
use crate::admin::control::AuditRecord;
use crate::admin::status::rfc3339;
use crate::catalog::{AccessKey, Snapshot, TenantId};
use crate::http::{Exchange, Origin, Request};
use crate::runtime::clock::{self, UnixMillis};

const MAX_SHARE_SECONDS: u32 = 7 * 24 * 3600;

/// The page's request for a share link.
#[derive(Deserialize)]
pub struct Share {
    #[serde(flatten)]
    object: Object,
    seconds: u32,
    /// The URL at which the recipient reaches S3, such as `https://s3.example.com:9443`.
    endpoint: String,
}

impl Share {
    pub(super) fn audit_record(&self, link: Option<&Value>) -> AuditRecord {
        let Object { bucket, key, version } = &self.object;
        let [tenant, access_key] = ["tenant", "access_key"].map(|name| link.map(|link| &link[name]));
        AuditRecord::new(
            "console share",
            json!({
                "tenant": tenant,
                "access_key": access_key,
                "bucket": bucket,
                "key": key,
                "version": version,
                "seconds": self.seconds,
            }),
        )
    }

    /// The endpoint's scheme, and its host as a browser will send it: in lower case, and without a default
    /// port.
    fn scheme_and_host(&self) -> Option<(&'static str, String)> {
        let uri: Uri = self.endpoint.trim().to_ascii_lowercase().parse().ok()?;
        let (scheme, usual_port) = match uri.scheme_str()? {
            "http" => ("http", ":80"),
            "https" => ("https", ":443"),
            _ => return None,
        };
        let host = uri.authority()?.as_str();
        let is_bare = uri.path() == "/" && uri.query().is_none() && !host.contains('@');
        is_bare.then(|| (scheme, host.strip_suffix(usual_port).unwrap_or(host).into()))
    }
}

/// Of the tenant's own unexpired keys, the one that expires last. The oldest wins a tie.
fn signing_key(snapshot: &Snapshot, tenant: TenantId, now: UnixMillis) -> Option<Rc<AccessKey>> {
    let usable = snapshot
        .access_keys(tenant)
        .filter(|key| key.user.is_none() && key.expires.is_none_or(|end| end > now));
    let best = usable.max_by_key(|key| (key.expires.map_or(u64::MAX, |end| end.0), Reverse(key.created)))?;
    snapshot.access_key(&best.id)
}

/// Presigns a GET of the object, and checks that the link would work before returning it.
pub async fn create_link(
    console: &Console,
    share: &Share,
    request: &Request,
    exchange: &mut Exchange<'_>,
) -> Result<Value, String> {
    let (scheme, host) =
        share.scheme_and_host().ok_or("The endpoint must look like https://s3.example.com:9443.")?;
    if !(1..=MAX_SHARE_SECONDS).contains(&share.seconds) {
        return Err("A link lasts from a second to seven days.".into());
    } else if share.object.key.split('/').any(|segment| matches!(segment, "." | "..")) {
        return Err("A browser would take the . or .. out of this key, so no link can name it.".into());
    } else if request.header("host") == Some(host.as_bytes()) {
        return Err("That is the console's address. S3 is served on another port.".into());
    }
    let ((bucket, tenant), url) = (console.bucket(&share.object.bucket)?, share.object.url()?);
    let now = clock::wall();
    let key = signing_key(&console.context().catalog.snapshot(), tenant.id, now);
    let key =
        key.ok_or("The bucket's tenant has no access key of its own to sign with. Create one first.")?;
    let time = Timestamp::from_second(now.seconds()).map_err(|error| error.to_string())?;
    let target = url.presigned_target(&host, &key, time, share.seconds);
    // The recipient's address is not known, so the operator's stands in for it.
    let (address, is_secure) = (exchange.origin(request).address, scheme == "https");
    let origin = Origin { address, is_secure, tls_version: is_secure.then_some("1.3") };
    let checked = console.service.check_presigned_url((&host, &target), origin, exchange).await;
    checked.map_err(|cause| format!("The link would not work. {cause}"))?;
    let ends = UnixMillis(now.0 + u64::from(share.seconds) * 1000);
    Ok(json!({
        "url": format!("{scheme}://{host}{target}"),
        "tenant": tenant.name,
        "has_policy": bucket.settings.policy.is_some(),
        "access_key": key.key.id,
        "expires": rfc3339(key.key.expires.map_or(ends, |expires| expires.min(ends))),
    }))
}
