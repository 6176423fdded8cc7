//! The operations on a bucket's versioning.

use crate::catalog::policy::Action;
use crate::catalog::{BucketSetting, Versioning};
use crate::http::Response;
use crate::s3::authorization::authorize_bucket;
use crate::s3::call::Call;
use crate::s3::error::{S3Error, not_implemented};
use crate::s3::headers::replication;
use crate::s3::xml;
use crate::shard::StoreError;

const ROOT: &str = "VersioningConfiguration";

pub async fn get_bucket_versioning(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let status = match authorize_bucket(&call, Action::GetBucketVersioning)?.settings.versioning {
        Versioning::Never => None,
        Versioning::Enabled => Some("Enabled"),
        Versioning::Suspended => Some("Suspended"),
    };
    let mut document = xml::Writer::new(ROOT);
    document.optional("Status", status);
    // Another Penstock sends this request with the replica header, to ask whether it can send replicas here.
    match status {
        _ if !replication::has_replica_header(call.request) => Ok(document.into_body_of(Response::ok())),
        Some("Enabled") => Ok(document.into_body_of(Response::ok().header(replication::HEADER, "welcome"))),
        _ => Err(StoreError::ReplicaNeedsVersioning.into()),
    }
}

pub async fn put_bucket_versioning(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketVersioning)?;
    let document = call.xml_body(ROOT).await?;
    let [status, mfa @ ..] = document.fields(["Status", "MfaDelete", "MFADelete"])?;
    if mfa.iter().flatten().any(|mfa| !matches!(mfa.text.trim(), "" | "Disabled")) {
        return Err(not_implemented("MFA delete"));
    }
    let enabled = match status.map(|status| status.text.trim()) {
        Some("Enabled") => true,
        Some("Suspended") => false,
        _ => return Err(xml::malformed("<Status> must be Enabled or Suspended")),
    };
    call.catalog().configure_bucket(&bucket, BucketSetting::Versioning { enabled }).await?;
    Ok(Response::ok())
}
