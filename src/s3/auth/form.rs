//! Authenticates a browser's POST form. Its signature is in its fields, and covers only the POST policy.

use super::caller::{Caller, SignatureInfo, SignatureLocation, SignatureVersion, find_access_key};
use super::signature::{signature_matches, signature_mismatch};
use super::time::parse_time;
use super::v2;
use super::v4::{self, ALGORITHM, split_credential};
use crate::catalog::Snapshot;
use crate::s3::access_record::AccessRecord;
use crate::s3::error::{Code, S3Error};

/// Verifies a form's signature, of Version 4 or 2. `get_field` looks up a field by its lower-case name.
///
/// Returns `None` for an anonymous form, which has neither a POST policy nor a signature.
pub fn authenticate_form<'a>(
    snapshot: &Snapshot,
    get_field: impl Fn(&str) -> Option<&'a str>,
    record: &AccessRecord,
) -> Result<Option<Caller>, S3Error> {
    let field = |name: &str| {
        get_field(name)
            .ok_or_else(|| Code::InvalidArgument.because(format!("A signed form needs the field {name}.")))
    };
    let has_any = |names: &[&str]| names.iter().any(|name| get_field(name).is_some());
    let (key, signature, is_valid, version) =
        if has_any(&["x-amz-algorithm", "x-amz-credential", "x-amz-signature"]) {
            if field("x-amz-algorithm")? != ALGORITHM {
                return Err(Code::InvalidArgument.because(format!("x-amz-algorithm must be {ALGORITHM}.")));
            }
            // Some releases of the SDK for .NET send the credential with a slash at the end.
            let credential = field("x-amz-credential")?;
            let (id, scope) =
                split_credential(credential.strip_suffix('/').unwrap_or(credential), field("x-amz-date")?)
                    .map_err(|cause| {
                        Code::InvalidArgument.because(format!("The form is malformed: {cause}."))
                    })?;
            let (signature, policy, key) =
                (field("x-amz-signature")?, field("policy")?, find_access_key(snapshot, id, record)?);
            let expected = v4::derive_signing_key(&key, scope).sign(policy.as_bytes());
            // An unreadable time counts as 1970, so that it can't evade an access policy's limit on a
            // signature's age.
            let signed_at = parse_time(field("x-amz-date")?).unwrap_or(0);
            (
                key,
                signature,
                signature_matches(&expected, signature.as_bytes()),
                SignatureVersion::Four { signed_at },
            )
        } else if has_any(&["awsaccesskeyid", "signature", "policy"]) {
            let (signature, policy) = (field("signature")?, field("policy")?);
            let key = find_access_key(snapshot, field("awsaccesskeyid")?, record)?;
            let is_valid = v2::hmac_matches(&key.secret, policy.as_bytes(), signature);
            (key, signature, is_valid, SignatureVersion::Two)
        } else {
            return Ok(None);
        };
    if !is_valid {
        // The error does not repeat the signed text, because a POST policy may contain an SSE-C key.
        return Err(signature_mismatch(
            "The signature does not match the form's policy.",
            b"(the policy field)",
            signature.as_bytes(),
        ));
    }
    Caller::new(snapshot, &key, SignatureInfo { location: SignatureLocation::Form, version }).map(Some)
}
