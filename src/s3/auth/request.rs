//! Authenticates a request that is signed in its `Authorization` header or in its query.

use super::caller::{Caller, SignatureInfo, SignatureVersion, find_access_key};
use super::payload::{CONTENT_SHA256, ChunkSigner, Payload, UNSIGNED, parse_payload};
use super::v2;
use super::v4::{self, SigningKeyCache};
use crate::catalog::Catalog;
use crate::http::Request;
use crate::runtime::clock;
use crate::s3::access_record::AccessRecord;
use crate::s3::error::S3Error;
use crate::s3::uri::Target;

/// Verifies the request's signature, of Version 4 or 2. Returns the caller, and how the body must be verified
/// when it is read. The caller is `None` for an anonymous request, which has no signature.
pub fn authenticate(
    catalog: &Catalog,
    signing_keys: &SigningKeyCache,
    request: &Request,
    target: &Target,
    record: &AccessRecord,
) -> Result<(Option<Caller>, Payload), S3Error> {
    let (now, snapshot) = (clock::wall().seconds(), catalog.snapshot());
    let unsigned_payload =
        || parse_payload(request, request.header(CONTENT_SHA256).unwrap_or(UNSIGNED), || None);
    if let Some(parsed) = v2::ParsedSignature::parse(request, &target.query, now)? {
        let access_key = find_access_key(&snapshot, parsed.access_key, record)?;
        parsed.verify(&access_key.secret, request, target)?;
        let signature_info =
            SignatureInfo::of_request(request.header("authorization").is_none(), SignatureVersion::Two);
        return Ok((Some(Caller::new(&snapshot, &access_key, signature_info)?), unsigned_payload()?));
    }
    let Some(parsed) = v4::ParsedSignature::parse(request, &target.query, now)? else {
        return Ok((None, unsigned_payload()?));
    };
    let access_key = find_access_key(&snapshot, parsed.access_key, record)?;
    let payload_hash = v4::payload_hash(&parsed, request, target)?;
    let (key, previous) = signing_keys.with_key(&parsed, &access_key, |key| {
        Ok((key.clone(), v4::verify(&parsed, key, request, target, payload_hash)?))
    })?;
    let signature_info =
        SignatureInfo::of_request(parsed.presigned, SignatureVersion::Four { signed_at: parsed.signed_at });
    let caller = Caller::new(&snapshot, &access_key, signature_info)?;
    v4::check_unsigned_headers(&parsed, request, target)?;
    let signer = || Some(ChunkSigner::new(key, [&parsed.time, "\n", parsed.scope, "\n"].concat(), previous));
    Ok((Some(caller), parse_payload(request, payload_hash, signer)?))
}
