//! StorageGRID's own operations: a bucket's consistency and last access time, and a tenant's usage.

use crate::catalog::policy::Action;
use crate::catalog::{BucketSetting, Consistency};
use crate::http::Response;
use crate::runtime::clock;
use crate::s3::call::Call;
use crate::s3::error::S3Error;
use crate::s3::uri::target::invalid_argument;
use crate::s3::{encoding, xml};

const CONSISTENCY: &str = "x-ntap-sg-consistency";
const LAST_ACCESS_TIME: &str = "x-ntap-sg-lastaccesstime";

const CONSISTENCIES: [(Consistency, &str); 5] = [
    (Consistency::All, "all"),
    (Consistency::StrongGlobal, "strong-global"),
    (Consistency::StrongSite, "strong-site"),
    (Consistency::ReadAfterNewWrite, "read-after-new-write"),
    (Consistency::Available, "available"),
];

pub fn parse_consistency(name: &str, text: &[u8]) -> Result<Consistency, S3Error> {
    let known = CONSISTENCIES.into_iter().find(|(_, known)| known.as_bytes() == text);
    known.map(|(consistency, _)| consistency).ok_or_else(|| {
        invalid_argument(
            name,
            text,
            "must be all, strong-global, strong-site, read-after-new-write or available",
        )
    })
}

fn text_response(root: &'static str, text: &str) -> Response {
    let mut document = xml::Writer::in_storagegrid_namespace(root);
    document.characters(text);
    document.into_body_of(Response::ok())
}

pub async fn get_bucket_consistency(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let consistency = call.authorize_bucket(Action::GetBucketConsistency)?.settings.consistency;
    let (_, name) =
        CONSISTENCIES.into_iter().find(|(known, _)| *known == consistency).expect("each has a name");
    Ok(text_response("Consistency", name))
}

pub async fn put_bucket_consistency(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = call.authorize_bucket(Action::PutBucketConsistency)?;
    let consistency =
        parse_consistency(CONSISTENCY, call.query().get(CONSISTENCY).unwrap_or_default().as_bytes())?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Consistency(consistency)).await?;
    Ok(Response::ok())
}

pub async fn get_bucket_last_access_time(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let records = call.authorize_bucket(Action::GetBucketLastAccessTime)?.settings.records_access_time;
    Ok(text_response("LastAccessTime", if records { "enabled" } else { "disabled" }))
}

pub async fn put_bucket_last_access_time(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = call.authorize_bucket(Action::PutBucketLastAccessTime)?;
    let records = match call.query().get(LAST_ACCESS_TIME).unwrap_or_default() {
        "enabled" => true,
        "disabled" => false,
        other => return Err(invalid_argument(LAST_ACCESS_TIME, other, "must be enabled or disabled")),
    };
    call.catalog().configure_bucket(&bucket, BucketSetting::RecordsAccessTime(records)).await?;
    Ok(Response::ok())
}

pub async fn get_usage(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let tenant = call.authorize_tenant(Action::ListAllMyBuckets, "*")?.id;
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
