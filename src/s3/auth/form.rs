//! The signature of a browser's form, which covers the form's policy.

use super::signature_info::{SignatureInfo, SignatureLocation, SignatureVersion};
use super::v4::parse::{ALGORITHM, parse_time, split_credential};
use super::v4::signing_keys;
use super::{Caller, access_key, caller, signature_matches, signature_mismatch, v2};
use crate::catalog::Snapshot;
use crate::s3::access_record::AccessRecord;
use crate::s3::error::{Code, S3Error};
use crate::s3::form::Fields;

/// It gives `None` for a form with neither a policy nor a signature.
pub fn authenticate_form(
    snapshot: &Snapshot,
    fields: &Fields,
    record: &AccessRecord,
) -> Result<Option<Caller>, S3Error> {
    let field = |name: &str| {
        fields
            .get(name)
            .ok_or_else(|| Code::InvalidArgument.because(format!("A signed form needs the field {name}.")))
    };
    let has_any = |names: &[&str]| names.iter().any(|name| fields.get(name).is_some());
    let (key, signature, is_valid, version) =
        if has_any(&["x-amz-algorithm", "x-amz-credential", "x-amz-signature"]) {
            if field("x-amz-algorithm")? != ALGORITHM {
                return Err(Code::InvalidArgument.because(format!("x-amz-algorithm must be {ALGORITHM}.")));
            }
            // The SDK for .NET has sent it with a slash at the end.
            let credential = field("x-amz-credential")?;
            let (id, scope) =
                split_credential(credential.strip_suffix('/').unwrap_or(credential), field("x-amz-date")?)
                    .map_err(|cause| {
                        Code::InvalidArgument.because(format!("The form is malformed: {cause}."))
                    })?;
            let (signature, policy, key) =
                (field("x-amz-signature")?, field("policy")?, access_key(snapshot, id, record)?);
            let expected = signing_keys::derive(&key, scope).sign(policy.as_bytes());
            // A time that can't be read counts as long ago, so it doesn't get past a limit on a signature's age.
            let signed_at = parse_time(field("x-amz-date")?).unwrap_or(0);
            (
                key,
                signature,
                signature_matches(&expected, signature.as_bytes()),
                SignatureVersion::Four { signed_at },
            )
        } else if has_any(&["awsaccesskeyid", "signature", "policy"]) {
            let (signature, policy) = (field("signature")?, field("policy")?);
            let key = access_key(snapshot, field("awsaccesskeyid")?, record)?;
            let is_valid = v2::signature_matches(&key.secret, policy.as_bytes(), signature);
            (key, signature, is_valid, SignatureVersion::Two)
        } else {
            return Ok(None);
        };
    if !is_valid {
        // Not the policy itself, which may hold a customer's key.
        return Err(signature_mismatch(
            "The signature does not match the form's policy.",
            b"(the policy field)",
            signature.as_bytes(),
        ));
    }
    caller(snapshot, &key, SignatureInfo { location: SignatureLocation::Form, version }).map(Some)
}
