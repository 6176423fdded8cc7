//! StorageGRID's extensions to S3: a bucket's consistency and last-access-time settings, and a tenant's
//! usage.

use crate::catalog::BucketSetting;
use crate::catalog::policy::Action;
use crate::http::Response;
use crate::runtime::clock;
use crate::s3::authorization::{authorize_bucket, authorize_tenant};
use crate::s3::call::Call;
use crate::s3::error::{S3Error, invalid_argument};
use crate::s3::headers::consistency::{consistency_name, parse_consistency};
use crate::s3::{encoding, xml};

const CONSISTENCY: &str = "x-ntap-sg-consistency";
const LAST_ACCESS_TIME: &str = "x-ntap-sg-lastaccesstime";

fn text_response(root: &'static str, text: &str) -> Response {
    let mut document = xml::Writer::in_storagegrid_namespace(root);
    document.characters(text);
    document.into_body_of(Response::ok())
}

pub async fn get_bucket_consistency(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let consistency = authorize_bucket(&call, Action::GetBucketConsistency)?.settings.consistency;

    Ok(text_response("Consistency", consistency_name(consistency)))
}

pub async fn put_bucket_consistency(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketConsistency)?;
    let consistency =
        parse_consistency(CONSISTENCY, call.query().get(CONSISTENCY).unwrap_or_default().as_bytes())?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Consistency(consistency)).await?;
    Ok(Response::ok())
}

pub async fn get_bucket_last_access_time(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let records = authorize_bucket(&call, Action::GetBucketLastAccessTime)?.settings.records_access_time;
    Ok(text_response("LastAccessTime", if records { "enabled" } else { "disabled" }))
}

pub async fn put_bucket_last_access_time(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketLastAccessTime)?;
    let records = match call.query().get(LAST_ACCESS_TIME).unwrap_or_default() {
        "enabled" => true,
        "disabled" => false,
        other => return Err(invalid_argument(LAST_ACCESS_TIME, other, "must be enabled or disabled")),
    };
    call.catalog().configure_bucket(&bucket, BucketSetting::RecordsAccessTime(records)).await?;
    Ok(Response::ok())
}

pub async fn get_usage(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let tenant = authorize_tenant(&call, Action::ListAllMyBuckets, "*")?.id;
    let usages = call.store().usage_by_bucket(Some(tenant)).await;
    let mut document = xml::Writer::in_storagegrid_namespace("UsageResult");
    document
        .text("CalculationTime", &encoding::exact_time(clock::wall()))
        .number("ObjectCount", usages.values().map(|usage| usage.objects).sum::<u64>())
        .number("DataBytes", usages.values().map(|usage| usage.object_bytes).sum::<u64>());
    document.element("Buckets", |xml| {
        for bucket in call.catalog().snapshot().buckets_of(tenant) {
            let usage = usages.get(&bucket.id).copied().unwrap_or_default();
            xml.element("Bucket", |xml| {
                xml.text("Name", &bucket.name)
                    .number("ObjectCount", usage.objects)
                    .number("DataBytes", usage.object_bytes);
            });
        }
    });
    Ok(document.into_body_of(Response::ok()))
}
