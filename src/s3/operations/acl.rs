//! The operations on the ACLs of buckets and objects. Every ACL is the owner's full control, and can be set
//! only to that.

use crate::catalog::Bucket;
use crate::catalog::policy::Action;
use crate::http::Response;
use crate::s3::authorization::{authorize_bucket, authorized_head};
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::{acl, versions};
use crate::s3::xml;

const ROOT: &str = "AccessControlPolicy";
const GRANTEE: &str = r#"xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="CanonicalUser""#;

pub async fn get_bucket_acl(call: Call<'_, '_>) -> Result<Response, S3Error> {
    owners_full_control(&call, &*authorize_bucket(&call, Action::GetBucketAcl)?, Response::ok())
}

pub async fn get_object_acl(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (bucket, head) = authorized_head(&call, Action::GetObjectAcl).await?;
    owners_full_control(
        &call,
        &bucket,
        versions::add_header(Response::ok(), versions::ID, &bucket, head.version.id),
    )
}

pub async fn put_bucket_acl(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketAcl)?;
    check_new_acl(call, &bucket).await.map(|()| Response::ok())
}

pub async fn put_object_acl(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (bucket, head) = authorized_head(&call, Action::PutObjectAcl).await?;
    check_new_acl(call, &bucket).await?;
    Ok(versions::add_header(Response::ok(), versions::ID, &bucket, head.version.id))
}

async fn check_new_acl(mut call: Call<'_, '_>, bucket: &Bucket) -> Result<(), S3Error> {
    acl::check_headers(call.request, bucket)?;
    match call.optional_xml_body(ROOT, ExpectedBody::new(call.request, call.query())?).await? {
        Some(document) => acl::check_document(&document, bucket),
        None if acl::has_headers(call.request) => Ok(()),
        None => Err(Code::InvalidRequest.because("The request needs an ACL, in x-amz-acl or as its body.")),
    }
}

fn owners_full_control(
    call: &Call<'_, '_>,
    bucket: &Bucket,
    response: Response,
) -> Result<Response, S3Error> {
    let (owner, mut document) = (call.tenant(bucket.owner)?, xml::Writer::new(ROOT));
    document.tenant("Owner", &owner).element("AccessControlList", |xml| {
        xml.element("Grant", |xml| {
            xml.element_with("Grantee", GRANTEE, |xml| xml.identity(&owner))
                .text("Permission", "FULL_CONTROL");
        });
    });
    Ok(document.into_body_of(response))
}
