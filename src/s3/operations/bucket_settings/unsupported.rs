//! The operations on settings for features that Penstock lacks, such as logging and websites.
//!
//! Tools read these settings anyway, and get what AWS returns for a new bucket. They may also set them, but
//! only to values that leave the feature off.

use crate::catalog::BucketSetting;
use crate::catalog::policy::Action;
use crate::http::Response;
use crate::s3::authorization::authorize_bucket;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::xml;

const ACCELERATE: &str = "AccelerateConfiguration";
const LOGGING: &str = "BucketLoggingStatus";
const NOTIFICATION: &str = "NotificationConfiguration";
const OWNERSHIP: &str = "OwnershipControls";
const PAYMENT: &str = "RequestPaymentConfiguration";

fn get_empty(call: &Call<'_, '_>, action: Action, root: &'static str) -> Result<Response, S3Error> {
    authorize_bucket(call, action).map(|_| xml::Writer::new(root).into_body_of(Response::ok()))
}

async fn put_empty(
    mut call: Call<'_, '_>,
    action: Action,
    root: &str,
    feature: &str,
) -> Result<Response, S3Error> {
    authorize_bucket(&call, action)?;
    if call.xml_body(root).await?.is_empty() { Ok(Response::ok()) } else { Err(not_implemented(feature)) }
}

/// Fails unless the setting has the `supported` value. `unsupported` lists AWS's other values, which get
/// `NotImplemented` and not `MalformedXML`.
fn require_value(setting: &xml::Element, supported: &str, unsupported: &[&str]) -> Result<(), S3Error> {
    match setting.text.trim() {
        value if value == supported => Ok(()),
        value if unsupported.contains(&value) => {
            Err(not_implemented(format_args!("{value} as the <{}>, only {supported}", setting.name)))
        }
        _ => Err(xml::malformed(format_args!("<{}> must be {supported}", setting.name))),
    }
}

fn not_configured(code: Code, bucket: &str) -> S3Error {
    code.because("The bucket has no such configuration.").with("BucketName", bucket)
}

pub async fn get_bucket_accelerate(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::GetAccelerateConfiguration)?;
    let mut document = xml::Writer::new(ACCELERATE);
    document.optional("Status", bucket.settings.acceleration_suspended.then_some("Suspended"));
    Ok(document.into_body_of(Response::ok()))
}

pub async fn put_bucket_accelerate(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutAccelerateConfiguration)?;
    let configuration = call.xml_body(ACCELERATE).await?;
    if let [Some(status)] = configuration.fields(["Status"])? {
        require_value(status, "Suspended", &["Enabled"])?;
        call.catalog().configure_bucket(&bucket, BucketSetting::AccelerationSuspended).await?;
    }
    Ok(Response::ok())
}

pub async fn get_bucket_logging(call: Call<'_, '_>) -> Result<Response, S3Error> {
    get_empty(&call, Action::GetBucketLogging, LOGGING)
}

pub async fn put_bucket_logging(call: Call<'_, '_>) -> Result<Response, S3Error> {
    put_empty(call, Action::PutBucketLogging, LOGGING, "access logs in a bucket; the node has an audit log")
        .await
}

pub async fn get_bucket_notification(call: Call<'_, '_>) -> Result<Response, S3Error> {
    get_empty(&call, Action::GetBucketNotification, NOTIFICATION)
}

pub async fn put_bucket_notification(call: Call<'_, '_>) -> Result<Response, S3Error> {
    put_empty(call, Action::PutBucketNotification, NOTIFICATION, "notifications").await
}

pub async fn get_bucket_website(call: Call<'_, '_>) -> Result<Response, S3Error> {
    Err(not_configured(
        Code::NoSuchWebsiteConfiguration,
        &authorize_bucket(&call, Action::GetBucketWebsite)?.name,
    ))
}

pub async fn delete_bucket_website(call: Call<'_, '_>) -> Result<Response, S3Error> {
    authorize_bucket(&call, Action::DeleteBucketWebsite).map(|_| Response::no_content())
}

pub async fn get_bucket_request_payment(call: Call<'_, '_>) -> Result<Response, S3Error> {
    authorize_bucket(&call, Action::GetBucketRequestPayment)?;
    let mut document = xml::Writer::new(PAYMENT);
    document.text("Payer", "BucketOwner");
    Ok(document.into_body_of(Response::ok()))
}

pub async fn put_bucket_request_payment(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    authorize_bucket(&call, Action::PutBucketRequestPayment)?;
    require_value(call.xml_body(PAYMENT).await?.only_child("Payer")?, "BucketOwner", &["Requester"])?;
    Ok(Response::ok())
}

pub async fn get_bucket_ownership_controls(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::GetBucketOwnershipControls)?;
    if bucket.settings.ownership_controls_deleted {
        return Err(not_configured(Code::OwnershipControlsNotFoundError, &bucket.name));
    }
    let mut document = xml::Writer::new(OWNERSHIP);
    document.element("Rule", |xml| {
        xml.text("ObjectOwnership", "BucketOwnerEnforced");
    });
    Ok(document.into_body_of(Response::ok()))
}

pub async fn put_bucket_ownership_controls(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketOwnershipControls)?;
    let controls = call.xml_body(OWNERSHIP).await?;
    let ownership = controls.only_child("Rule")?.only_child("ObjectOwnership")?;
    require_value(ownership, "BucketOwnerEnforced", &["BucketOwnerPreferred", "ObjectWriter"])?;
    call.catalog().configure_bucket(&bucket, BucketSetting::OwnershipControlsDeleted(false)).await?;
    Ok(Response::ok())
}

/// The bucket's owner still owns every object afterwards. Only the answer to GetBucketOwnershipControls
/// changes, which Terraform waits for.
pub async fn delete_bucket_ownership_controls(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketOwnershipControls)?;
    call.catalog().configure_bucket(&bucket, BucketSetting::OwnershipControlsDeleted(true)).await?;
    Ok(Response::no_content())
}
