//! Who sent a request, by its signature, and what that promises about its body.

mod form;
mod signature_info;
mod v2;
mod v4;

use std::rc::Rc;

use super::access_record::AccessRecord;
use super::error::{Code, S3Error};
use super::headers::replication;
use super::uri::escape;
use super::uri::target::{Target, invalid_argument};
use super::{Service, encoding};
use crate::catalog::{AccessKey, Snapshot, TenantId, User};
use crate::digest::{HmacKey, Sha256, equal_in_constant_time};
use crate::http::Request;
use crate::runtime::clock;
use signature_info::{SignatureInfo, SignatureVersion};
use v4::canonical::ValueOrder;

pub use form::authenticate_form;
pub use v2::PARAMETERS as VERSION_2_PARAMETERS;
pub(super) use v4::parse::ParsedSignature;
pub use v4::signing_keys::SigningKeyCache;

const CONTENT_SHA256: &str = "x-amz-content-sha256";
const UNSIGNED: &[u8] = b"UNSIGNED-PAYLOAD";
const EMPTY_SHA256: &[u8] = b"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

/// These reach other data, override a lock or date a version, so whoever can alter a request must not be able to add them.
const MUST_BE_SIGNED: [&str; 4] =
    ["x-amz-copy-source", "x-amz-object-lock-", "x-amz-bypass-governance-retention", replication::HEADER];
/// These change nothing that is read or stored, so the holder of a presigned URL may add them.
const MAY_BE_UNSIGNED: [&str; 6] = [
    "x-amz-checksum-mode",
    "x-amz-date",
    "x-amz-expected-bucket-owner",
    "x-amz-request-payer",
    "x-amz-te",
    "x-amz-user-agent",
];

pub struct Caller {
    pub tenant: TenantId,
    /// `None` for a key of the tenant itself.
    pub user: Option<Rc<User>>,
    pub writes_replicas: bool,
    /// `None` for the console, which signs nothing.
    pub signature_info: Option<SignatureInfo>,
}

pub enum Payload {
    Unsigned,
    Sha256([u8; 32]),
    /// In aws-chunked framing.
    Chunked {
        signer: Option<Box<ChunkSigner>>,
        has_trailer: bool,
    },
}

/// Each chunk's signature covers the one before it, back to the request's own.
pub struct ChunkSigner {
    key: Rc<HmacKey>,
    /// The time and the scope, each followed by a line feed.
    context: String,
    previous: [u8; 32],
}

impl ChunkSigner {
    pub fn new(key: Rc<HmacKey>, context: String, previous: [u8; 32]) -> Box<Self> {
        Box::new(Self { key, context, previous })
    }

    pub fn verify_chunk(&mut self, sha256: [u8; 32], signature: &[u8; 32]) -> Result<(), S3Error> {
        self.verify("AWS4-HMAC-SHA256-PAYLOAD\n", [EMPTY_SHA256, b"\n"], sha256, signature)
    }

    pub fn verify_trailer(&mut self, trailer: &[u8], signature: &[u8; 32]) -> Result<(), S3Error> {
        self.verify("AWS4-HMAC-SHA256-TRAILER\n", [b"", b""], Sha256::of(trailer), signature)
    }

    fn verify(
        &mut self,
        kind: &str,
        filler: [&[u8]; 2],
        sha256: [u8; 32],
        signature: &[u8; 32],
    ) -> Result<(), S3Error> {
        let (previous, sha256) = (encoding::hex::<64>(&self.previous), encoding::hex::<64>(&sha256));
        let string_to_sign =
            [kind.as_bytes(), self.context.as_bytes(), &previous, b"\n", filler[0], filler[1], &sha256]
                .concat();
        self.previous = self.key.sign(&string_to_sign);
        if !equal_in_constant_time(&self.previous, signature) {
            let message = "The signature of a chunk or of the trailer does not match.";
            return Err(signature_mismatch(message, &string_to_sign, &encoding::hex::<64>(signature)));
        }
        Ok(())
    }
}

/// Of a chunk or a trailer.
pub fn parse_signature(text: &[u8]) -> Result<[u8; 32], S3Error> {
    encoding::parse_hex(text).ok_or_else(|| {
        Code::SignatureDoesNotMatch
            .because("A chunk or the trailer has no signature of 64 hexadecimal digits.")
    })
}

fn signature_matches(expected: &[u8; 32], given: &[u8]) -> bool {
    encoding::parse_hex::<32>(given).is_some_and(|given| equal_in_constant_time(expected, &given))
}

fn signature_mismatch(message: &'static str, string_to_sign: &[u8], signature: &[u8]) -> S3Error {
    let error = Code::SignatureDoesNotMatch.because(message);
    error
        .with("StringToSign", without_customer_keys(&String::from_utf8_lossy(string_to_sign)))
        .with("SignatureProvided", String::from_utf8_lossy(signature))
}

/// The caller is `None` for a request without a signature.
pub fn authenticate(
    service: &Service,
    request: &Request,
    target: &Target,
    record: &AccessRecord,
) -> Result<(Option<Caller>, Payload), S3Error> {
    let (now, snapshot) = (clock::wall().seconds(), service.catalog.snapshot());
    let unsigned_payload = || payload(request, request.header(CONTENT_SHA256).unwrap_or(UNSIGNED), || None);
    if let Some(parsed) = v2::ParsedSignature::parse(request, &target.query, now)? {
        let access_key = access_key(&snapshot, parsed.access_key, record)?;
        parsed.verify(&access_key.secret, request, target)?;
        let signature_info =
            SignatureInfo::of_request(request.header("authorization").is_none(), SignatureVersion::Two);
        return Ok((Some(caller(&snapshot, &access_key, signature_info)?), unsigned_payload()?));
    }
    let Some(parsed) = ParsedSignature::parse(request, &target.query, now)? else {
        return Ok((None, unsigned_payload()?));
    };
    let access_key = access_key(&snapshot, parsed.access_key, record)?;
    let payload_hash = payload_hash(&parsed, request, target)?;
    let (key, previous) = service.signing_keys.with_key(&parsed, &access_key, |key| {
        Ok((key.clone(), verify(&parsed, key, request, target, payload_hash)?))
    })?;
    let signature_info =
        SignatureInfo::of_request(parsed.presigned, SignatureVersion::Four { signed_at: parsed.signed_at });
    let caller = caller(&snapshot, &access_key, signature_info)?;
    check_unsigned_headers(&parsed, request, target)?;
    let signer = || Some(ChunkSigner::new(key, [&parsed.time, "\n", parsed.scope, "\n"].concat(), previous));
    Ok((Some(caller), payload(request, payload_hash, signer)?))
}

fn invalid_key(id: &str, message: &'static str) -> S3Error {
    Code::InvalidAccessKeyId.because(message).with("AWSAccessKeyId", id)
}

fn access_key(snapshot: &Snapshot, id: &str, record: &AccessRecord) -> Result<Rc<AccessKey>, S3Error> {
    let found = snapshot.access_key(id).inspect(|found| record.set_access_key(snapshot, &found.key));
    found.ok_or_else(|| invalid_key(id, "The access key is not known to this node."))
}

/// For a key whose signature has been verified.
fn caller(
    snapshot: &Snapshot,
    AccessKey { key, .. }: &AccessKey,
    signature_info: SignatureInfo,
) -> Result<Caller, S3Error> {
    if key.expires.is_some_and(|expires| expires <= clock::wall()) {
        return Err(invalid_key(&key.id, "The access key has expired."));
    }
    let user = key.user.as_ref().map(|name| {
        snapshot.user(key.tenant, name).ok_or_else(|| invalid_key(&key.id, "The access key's user is gone."))
    });
    Ok(Caller {
        tenant: key.tenant,
        user: user.transpose()?,
        writes_replicas: key.writes_replicas,
        signature_info: Some(signature_info),
    })
}

fn payload(
    request: &Request,
    hash: &[u8],
    signer: impl FnOnce() -> Option<Box<ChunkSigner>>,
) -> Result<Payload, S3Error> {
    let signed = |has_trailer| {
        let signer =
            signer().ok_or_else(|| Code::InvalidRequest.because("Signed chunks need a signed request."))?;
        Ok(Payload::Chunked { signer: Some(signer), has_trailer })
    };
    match hash {
        // The holder of a URL may add a check of the body, but not change how the body is read.
        UNSIGNED => match request.header(CONTENT_SHA256).filter(|&added| added != UNSIGNED) {
            Some(added) => {
                encoding::parse_hex(added).map(Payload::Sha256).ok_or_else(|| unsigned_header(CONTENT_SHA256))
            }
            None => Ok(Payload::Unsigned),
        },
        b"STREAMING-UNSIGNED-PAYLOAD-TRAILER" => Ok(Payload::Chunked { signer: None, has_trailer: true }),
        b"STREAMING-AWS4-HMAC-SHA256-PAYLOAD" => signed(false),
        b"STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER" => signed(true),
        hash => encoding::parse_hex(hash).map(Payload::Sha256).ok_or_else(|| {
            invalid_argument(
                CONTENT_SHA256,
                hash,
                "must be a SHA-256, UNSIGNED-PAYLOAD or one of the STREAMING values",
            )
        }),
    }
}

/// What stands for the body in the canonical request.
fn payload_hash<'a>(
    parsed: &ParsedSignature<'_>,
    request: &'a Request,
    target: &'a Target,
) -> Result<&'a [u8], S3Error> {
    let header = request.header(CONTENT_SHA256);
    if parsed.presigned {
        let in_query = target.query.get("X-Amz-Content-Sha256").map(str::as_bytes);
        return Ok(in_query.or(header.filter(|_| parsed.signs(CONTENT_SHA256))).unwrap_or(UNSIGNED));
    }
    // General-purpose signers, curl's among them, leave the header out.
    let has_no_body = || {
        request.header("transfer-encoding").is_none()
            && request.header("content-length").is_none_or(|length| length == b"0")
    };
    header.or_else(|| has_no_body().then_some(EMPTY_SHA256)).ok_or_else(|| {
        Code::InvalidRequest.because("A request with a body needs the header x-amz-content-sha256: the body's SHA-256, or UNSIGNED-PAYLOAD.")
    })
}

fn string_to_sign(time: &str, scope: &str, canonical: &[u8]) -> Vec<u8> {
    let digest = encoding::hex::<64>(&Sha256::of(canonical));
    [b"AWS4-HMAC-SHA256\n", time.as_bytes(), b"\n", scope.as_bytes(), b"\n", &digest].concat()
}

pub fn sign(key: &AccessKey, time: &str, scope: &str, canonical: &[u8]) -> [u8; 32] {
    v4::signing_keys::derive(key, scope).sign(&string_to_sign(time, scope, canonical))
}

fn verify(
    parsed: &ParsedSignature<'_>,
    key: &HmacKey,
    request: &Request,
    target: &Target,
    payload_hash: &[u8],
) -> Result<[u8; 32], S3Error> {
    let attempt = |path: &[u8], order| {
        let canonical = v4::canonical::request(parsed, request, path, (&target.query, order), payload_hash);
        let string_to_sign = string_to_sign(&parsed.time, parsed.scope, &canonical);
        let signature = key.sign(&string_to_sign);
        if signature_matches(&signature, parsed.signature.as_bytes()) {
            Ok(signature)
        } else {
            Err((canonical, string_to_sign))
        }
    };
    // Some signers sign the path as they send it, with characters that the standard escapes.
    let (escaped, as_sent) =
        (escape::IN_PATH.escape(target.path_after_host()), request.target().0.as_bytes());
    attempt(&escaped, ValueOrder::Sorted)
        .or_else(|standard| {
            let others = [
                (as_sent, ValueOrder::Sorted),
                (&escaped, ValueOrder::AsSent),
                (as_sent, ValueOrder::AsSent),
            ];
            let count = if target.query.has_repeats() { others.len() } else { 1 };
            others[..count].iter().find_map(|&(path, order)| attempt(path, order).ok()).ok_or(standard)
        })
        .map_err(|(canonical, string_to_sign)| {
            signature_mismatch(
                "The signature does not match. Check the secret key, and that no proxy alters the request.",
                &string_to_sign,
                parsed.signature.as_bytes(),
            )
            .with("AWSAccessKeyId", parsed.access_key)
            .with("CanonicalRequest", without_customer_keys(&String::from_utf8_lossy(&canonical)))
        })
}

/// Clients and proxies log errors.
fn without_customer_keys(canonical: &str) -> String {
    let hide = |piece: &str| match piece
        .to_ascii_lowercase()
        .find("-customer-key")
        .map(|at| at + "-customer-key".len())
    {
        Some(end) if piece[end..].starts_with([':', '=']) => {
            format!("{}(hidden){}", &piece[..=end], &piece[piece.trim_end_matches(['\n', '&']).len()..])
        }
        _ => piece.into(),
    };
    canonical.split_inclusive(['\n', '&']).map(hide).collect()
}

fn unsigned_header(header: &str) -> S3Error {
    Code::AccessDenied
        .because(format!("The header {header} must be signed."))
        .with("HeadersNotSigned", header)
}

fn check_unsigned_headers(
    parsed: &ParsedSignature<'_>,
    request: &Request,
    target: &Target,
) -> Result<(), S3Error> {
    if !target.host_bucket().is_empty() && !parsed.signs("host") {
        return Err(unsigned_header("host"));
    }
    // A header takes the place of the parameter that stands for it, which is signed.
    for (name, value) in target.query.headers() {
        let name = name.to_ascii_lowercase();
        let is_free = name == CONTENT_SHA256 || name == "x-amz-date";
        if !is_free && !parsed.signs(&name) && request.values(&name).any(|header| header != value) {
            return Err(unsigned_header(&name));
        }
    }
    let needs_signing = |name: &str| match parsed.presigned {
        true => name != CONTENT_SHA256 && !MAY_BE_UNSIGNED.contains(&name),
        false => MUST_BE_SIGNED.iter().any(|prefix| name.starts_with(prefix)),
    };
    match request.headers_with_prefix("x-amz-").find(|(name, _)| needs_signing(name) && !parsed.signs(name)) {
        Some((name, _)) => Err(unsigned_header(name)),
        None => Ok(()),
    }
}
