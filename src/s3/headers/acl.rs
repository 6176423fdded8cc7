//! Checks the ACL that a request asks for, in headers or in XML. The only ACL in Penstock is full control for
//! the bucket's owner, so any other is refused.

use crate::catalog::{Bucket, TenantId};
use crate::http::Request;
use crate::s3::error::{Code, S3Error};
use crate::s3::xml::{self, Element};

const CANNED: &str = "x-amz-acl";
const GRANTS: &str = "x-amz-grant-";

pub fn not_supported() -> S3Error {
    Code::AccessControlListNotSupported.because("There are no ACLs: the bucket's owner owns every object.")
}

/// The error for an ACL that can't be set. A public one that the bucket blocks gets the error that AWS would
/// give.
fn refusal(bucket: &Bucket, is_public: bool) -> S3Error {
    if is_public && bucket.settings.public_access_block.is_some_and(|block| block.block_public_acls) {
        return Code::AccessDenied.because("The bucket's BlockPublicAcls setting forbids a public ACL.");
    }
    not_supported()
}

fn names_public_group(grantees: &str) -> bool {
    ["/groups/global/AllUsers", "/groups/global/AuthenticatedUsers"]
        .iter()
        .any(|group| grantees.contains(group))
}

fn is_owner(id: &str, bucket: &Bucket) -> bool {
    TenantId::parse(id.trim()) == Some(bucket.owner)
}

pub fn has_headers(request: &Request) -> bool {
    request.header(CANNED).is_some_and(|acl| !acl.is_empty())
        || request.headers_with_prefix(GRANTS).next().is_some()
}

/// Fails unless `x-amz-acl` and `x-amz-grant-*` ask for nothing but the owner's full control.
pub fn check_headers(request: &Request, bucket: &Bucket) -> Result<(), S3Error> {
    for acl in request.values(CANNED) {
        if !matches!(acl, b"" | b"private" | b"bucket-owner-full-control") {
            return Err(refusal(
                bucket,
                matches!(acl, b"public-read" | b"public-read-write" | b"authenticated-read"),
            ));
        }
    }
    let grants = || {
        request.headers_with_prefix(GRANTS).map(|(name, grantees)| (name, String::from_utf8_lossy(grantees)))
    };
    let is_owner_only = grants().all(|(name, grantees)| {
        name == "x-amz-grant-full-control"
            && grantees.strip_prefix("id=").is_some_and(|id| is_owner(id.trim_matches('"'), bucket))
    });
    if is_owner_only {
        Ok(())
    } else {
        Err(refusal(bucket, grants().any(|(_, grantees)| names_public_group(&grantees))))
    }
}

/// Fails unless an `<AccessControlPolicy>` grants nothing but the owner's full control.
pub fn check_document(document: &Element, bucket: &Bucket) -> Result<(), S3Error> {
    let [owner, list] = document.fields(["Owner", "AccessControlList"])?;
    let list = list.ok_or_else(|| xml::malformed("it has no <AccessControlList>"))?;
    let keeps_owner = owner.and_then(|owner| owner.text_of("ID")).is_none_or(|id| is_owner(id, bucket));
    let (mut is_owner_only, mut is_public) = (keeps_owner && !list.children.is_empty(), false);
    for grant in &list.allow_only(&["Grant"])?.children {
        let [Some(grantee), Some(permission)] = grant.fields(["Grantee", "Permission"])? else {
            return Err(xml::malformed("a <Grant> needs a <Grantee> and a <Permission>"));
        };
        is_public |= grantee.text_of("URI").is_some_and(names_public_group);
        is_owner_only &= permission.text.trim() == "FULL_CONTROL"
            && grantee.text_of("ID").is_some_and(|id| is_owner(id, bucket));
    }
    if is_owner_only && !is_public { Ok(()) } else { Err(refusal(bucket, is_public)) }
}
