//! The operations on a bucket's Object Lock configuration, and on a version's retention and legal hold.

use crate::catalog::policy::Action;
use crate::catalog::{BucketSetting, DefaultRetention, LockMode, ObjectLock, Period, Retention};
use crate::http::Response;
use crate::s3::authorization::{
    AuthorizedVersion, ConditionContext, Resource, authorize_bucket, authorize_version, bypasses_governance,
    precheck,
};
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::{object_lock, replication, versions};
use crate::s3::{encoding, xml};
use crate::schema::VersionLock;
use crate::shard::objects::MetadataUpdate;

const ROOT: &str = "ObjectLockConfiguration";
const MAX_YEARS: u8 = 100;
const MAX_DAYS: u16 = 36_500;

pub async fn get_object_lock_configuration(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let lock = authorize_bucket(&call, Action::GetBucketObjectLockConfiguration)?.settings.lock;
    let lock = lock.ok_or_else(|| {
        Code::ObjectLockConfigurationNotFoundError.because("The bucket does not have Object Lock.")
    })?;
    let mut document = xml::Writer::new(ROOT);
    document.text("ObjectLockEnabled", "Enabled");
    if let Some(DefaultRetention { mode, period }) = lock.default {
        document.element("Rule", |xml| {
            xml.element("DefaultRetention", |xml| {
                xml.text("Mode", mode.name());
                match period {
                    Period::Days(days) => xml.number("Days", days),
                    Period::Years(years) => xml.number("Years", years),
                };
            });
        });
    }
    Ok(document.into_body_of(Response::ok()))
}

pub async fn put_object_lock_configuration(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketObjectLockConfiguration)?;
    let document = call.xml_body(ROOT).await?;
    let [enabled, rule] = document.fields(["ObjectLockEnabled", "Rule"])?;
    if enabled.is_none_or(|enabled| enabled.text.trim() != "Enabled") {
        return Err(xml::malformed("<ObjectLockEnabled> must be Enabled"));
    }
    let default =
        rule.filter(|rule| !rule.is_empty()).map(|rule| parse_default(rule.only_child("DefaultRetention")?));
    call.catalog()
        .configure_bucket(&bucket, BucketSetting::ObjectLock(ObjectLock { default: default.transpose()? }))
        .await?;
    Ok(Response::ok())
}

fn parse_mode(text: &str) -> Result<LockMode, S3Error> {
    object_lock::parse_mode(text.trim().as_bytes())
        .ok_or_else(|| xml::malformed("<Mode> must be GOVERNANCE or COMPLIANCE"))
}

fn parse_default(default: &xml::Element) -> Result<DefaultRetention, S3Error> {
    let mode = parse_mode(default.required_text("Mode")?)?;
    let period = match default.fields(["Mode", "Days", "Years"])? {
        [_, Some(days), None] => u16::try_from(days.number::<i64>()?)
            .ok()
            .filter(|days| (1..=MAX_DAYS).contains(days))
            .map(Period::Days),
        [_, None, Some(years)] => u8::try_from(years.number::<i64>()?)
            .ok()
            .filter(|years| (1..=MAX_YEARS).contains(years))
            .map(Period::Years),
        _ => return Err(xml::malformed("<DefaultRetention> must have either <Days> or <Years>")),
    };
    let period = period.ok_or_else(|| {
        Code::InvalidRetentionPeriod
            .because(format!("A default retention is from 1 to {MAX_DAYS} days or {MAX_YEARS} years."))
    })?;
    Ok(DefaultRetention { mode, period })
}

async fn read_lock(call: &Call<'_, '_>, action: Action) -> Result<VersionLock, S3Error> {
    let resource = Resource::of_request(call)?;
    let AuthorizedVersion { version_ref, bucket } =
        authorize_version(call, &resource, action, ConditionContext::default()).await?;
    object_lock::require_lock(&bucket)?;
    Ok(call.store().head(version_ref).await?.attributes.lock)
}

fn never_set(what: &str) -> S3Error {
    Code::NoSuchObjectLockConfiguration.because(format!("The version has no {what}."))
}

pub async fn get_object_retention(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let retention = read_lock(&call, Action::GetObjectRetention)
        .await?
        .retention
        .ok_or_else(|| never_set("retention"))?;
    let mut document = xml::Writer::new("Retention");
    document
        .text("Mode", retention.mode.name())
        .text("RetainUntilDate", &encoding::exact_time(retention.until));
    Ok(document.into_body_of(Response::ok()))
}

pub async fn get_object_legal_hold(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let on = read_lock(&call, Action::GetObjectLegalHold)
        .await?
        .legal_hold
        .ok_or_else(|| never_set("legal hold"))?;
    let mut document = xml::Writer::new("LegalHold");
    document.text("Status", VersionLock::legal_hold_status(on));
    Ok(document.into_body_of(Response::ok()))
}

pub async fn put_object_retention(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    precheck(&call, Action::PutObjectRetention)?;
    let retention = match call.xml_body("Retention").await?.fields(["Mode", "RetainUntilDate"])? {
        [None, None] => None,
        [Some(mode), Some(until)] => Some(Retention {
            mode: parse_mode(&mode.text)?,
            until: object_lock::parse_retain_until(call.request, &until.name, until.text.trim().as_bytes())?,
        }),
        _ => return Err(xml::malformed("<Mode> and <RetainUntilDate> come together")),
    };
    let context = ConditionContext {
        new_lock: VersionLock { retention, legal_hold: None },
        ..ConditionContext::default()
    };
    let resource = Resource::of_request(&call)?;
    let mut authorized = authorize_version(&call, &resource, Action::PutObjectRetention, context).await?;
    let bypass_governance =
        bypasses_governance(&call, &resource, context, &mut authorized.version_ref).await?;
    update_lock(&call, authorized, MetadataUpdate::Retention { retention, bypass_governance }).await
}

pub async fn put_object_legal_hold(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    precheck(&call, Action::PutObjectLegalHold)?;
    let on = object_lock::parse_legal_hold(
        call.xml_body("LegalHold").await?.only_child("Status")?.text.trim().as_bytes(),
    );
    let on = on.ok_or_else(|| xml::malformed("<Status> must be ON or OFF"))?;
    let context = ConditionContext {
        new_lock: VersionLock { retention: None, legal_hold: Some(on) },
        ..ConditionContext::default()
    };
    let authorized =
        authorize_version(&call, &Resource::of_request(&call)?, Action::PutObjectLegalHold, context).await?;
    update_lock(&call, authorized, MetadataUpdate::LegalHold(on)).await
}

async fn update_lock(
    call: &Call<'_, '_>,
    AuthorizedVersion { version_ref, bucket }: AuthorizedVersion,
    update: MetadataUpdate,
) -> Result<Response, S3Error> {
    object_lock::require_lock(&bucket)?;
    let version = call
        .store()
        .update_metadata_as_of(version_ref, update, replication::change_time(call.request)?)
        .await?;
    Ok(versions::add_header(Response::ok(), versions::ID, &bucket, version))
}
