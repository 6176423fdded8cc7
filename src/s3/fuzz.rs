//! Fuzz targets: each feeds arbitrary bytes to one of our own parsers, and asserts what must hold of the
//! result. Each returns whether the input was accepted. The seeded test below and the targets in `tests/fuzz`
//! both call them.

use std::rc::Rc;

use super::auth::{ChunkSigner, ParsedSignature};
use super::body::{AwsChunked, PayloadVerifier, SignedPayload};
use super::form::{Next, Parser};
use super::uri::Target;
use crate::catalog::policy::{
    AccessPolicy, AccessRequest, Action, AttachedTo, ConditionKey, ConditionValues, Decision, Requester,
    StepBudget,
};
use crate::catalog::{TenantId, User};
use crate::digest::{ChecksumAlgorithm, HmacKey};
use crate::http::Request;
use crate::http::chunked::{Decoder, Malformed, Trailer};

pub use crate::select::fuzz::{parquet, query};

/// 2020-08-10T21:46:00Z
const NOW: i64 = 1_597_095_960;

/// An HTTP request's head, and the chunked transfer coding of its body.
pub fn framing(bytes: &[u8]) -> bool {
    let Some((request, len, body)) = Request::from_wire(bytes) else { return false };
    assert!(bytes[..len].ends_with(b"\r\n\r\n") && Request::from_wire(&bytes[..len - 1]).is_none());
    assert!(request.headers_with_prefix("").is_sorted_by_key(|(name, _)| name));
    assert!(
        request.headers_with_prefix("").all(|(name, value)| request.values(name).any(|found| found == value))
    );
    assert_eq!(body.is_none(), request.header("transfer-encoding").is_some());
    assert!(request.values("content-length").count() + usize::from(body.is_none()) <= 1);

    let unframe = |piece: usize| {
        let (mut decoder, mut data, mut consumed) = (Decoder::new(Trailer::Lines), Vec::new(), 0);
        for piece in bytes[len..].to_vec().chunks_mut(piece) {
            let decoded = decoder.decode(piece, |_| Ok::<_, Malformed>(())).ok()?;
            data.extend_from_slice(&piece[..decoded.data]);
            consumed += decoded.consumed;
        }
        Some((data, consumed, decoder.is_done()))
    };
    assert_eq!(unframe(1), unframe(usize::MAX), "where a body ends depends on how it arrived");
    true
}

pub fn aws_chunked(bytes: &[u8]) -> bool {
    let unframe = |piece: usize, is_signed: bool| {
        let signer = ChunkSigner::new(Rc::new(HmacKey::new(b"no input knows this")), String::new(), [0; 32]);
        let (mut chunks, mut data) = (AwsChunked::new(true), Vec::new());
        let mut verifier = is_signed.then(|| PayloadVerifier::new(SignedPayload::Chunks(signer)));
        for piece in bytes.chunks(piece) {
            let start = data.len();
            data.extend_from_slice(piece);
            let end = chunks.decode(&mut data, start, verifier.as_mut()).ok()?;
            data.truncate(end);
            verifier.iter_mut().try_for_each(|verifier| verifier.check_now(&data)).ok()?;
        }
        let signer = verifier.map_or(Ok(None), PayloadVerifier::finish).ok()?;
        Some((data, chunks.finish(Some(ChecksumAlgorithm::Crc32), signer).ok()?))
    };
    assert_eq!(unframe(7, true), None, "a body passed without its signatures");
    let whole = unframe(usize::MAX, false);
    assert_eq!(unframe(1, false), whole);
    whole.is_some()
}

/// A request's target and its Signature Version 4.
pub fn authorization(bytes: &[u8]) -> bool {
    let Some((request, ..)) = Request::from_wire(bytes) else { return false };
    let Ok(target) = Target::parse(request.target(), None) else { return false };
    let (bucket, key) = target.bucket_and_key();
    assert!(!bucket.contains('/') && target.path.ends_with(key));
    let Ok(Some(parsed)) = ParsedSignature::parse(&request, &target.query, NOW) else { return false };
    assert_eq!(parsed.credential, format!("{}/{}", parsed.access_key, parsed.scope));
    assert!(parsed.scope.starts_with(&parsed.time[..8]) && parsed.time.starts_with("202008"));
    assert!(parsed.signed_headers.iter().all(|name| parsed.signs(name)));
    true
}

pub fn form(bytes: &[u8]) -> bool {
    let split = |piece: usize| {
        let mut parser = Parser::new(b"multipart/form-data; boundary=edge").ok()?;
        let (mut parts, mut content) = (Vec::new(), Vec::new());
        for bytes in bytes.chunks(piece) {
            parser.push(bytes);
            loop {
                let (more, is_complete) = parser.content(piece.saturating_add(2));
                content.extend_from_slice(more);
                match (is_complete, more.is_empty()) {
                    (false, true) => break,
                    (false, false) => continue,
                    (true, _) => {}
                }
                match parser.next().ok()? {
                    None => break,
                    Some(Next::End) => return Some((parts, content)),
                    Some(next) => parts.push((std::mem::take(&mut content), next)),
                }
            }
        }
        None
    };
    let whole = split(usize::MAX);
    assert_eq!(split(1), whole, "where a part ends depends on how it arrived");
    whole.is_some()
}

pub fn range(bytes: &[u8]) -> bool {
    let accepted = [0, 1, 10, 5 << 40].map(|size| {
        let range = super::headers::range::resolve(bytes, size).ok().flatten();
        range.inspect(|range| assert!(range.start < range.end && range.end <= size)).is_some()
    });
    accepted.contains(&true)
}

pub fn policy(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let policies = [AttachedTo::Bucket("bucket"), AttachedTo::Group]
        .map(|attached_to| AccessPolicy::compile(&text, attached_to).ok());
    assert!(policies.iter().any(Option::is_none), "a policy both has principals and has none");
    let user = User { tenant: TenantId(2), name: "ann".into(), groups: ["staff".into()].into() };
    for (policy, value) in
        policies.iter().flatten().flat_map(|policy| ["", "é/1", "10.0.0.1", "7"].map(|value| (policy, value)))
    {
        let values = |_: &ConditionKey| ConditionValues::from_iter([value.into()]);
        for requester in [None, Some(Requester { tenant: user.tenant, user: Some(&user) })] {
            let access_request = AccessRequest {
                requester,
                action: Action::GetObject,
                resource: "bucket/ann/é",
                context: &values,
                budget: StepBudget::default(),
            };
            let allows = matches!(policy.evaluate(&access_request), Decision::Allow | Decision::AllowTenant);
            assert!(
                !allows || text.contains("Allow") || text.contains("\\u"),
                "a policy without Allow allows"
            );
        }
    }
    policies.iter().any(Option::is_some)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn mutate(bytes: &mut Vec<u8>, random: &mut fastrand::Rng) {
        let start = random.usize(..=bytes.len());
        let span = start..bytes.len().min(start + random.usize(..12));
        let elsewhere = random.usize(..=bytes.len());
        let replacement = match random.u8(..5) {
            0 => Vec::new(),
            1 => vec![random.u8(..)],
            2 => bytes[span.clone()].repeat(2),
            3 => bytes[elsewhere..].iter().copied().take(random.usize(..40)).collect(),
            _ => random
                .choice(["\r\n", "\n", "é", "0", "-", "*", "${", "%", "/", "99999999999999999999"])
                .unwrap()
                .into(),
        };
        bytes.splice(span, replacement);
    }

    #[test]
    fn altered_samples_break_no_parser() {
        let targets =
            ["framing", "aws_chunked", "authorization", "form", "range", "policy", "query", "parquet"];
        for (name, target) in targets.into_iter().zip([
            framing,
            aws_chunked,
            authorization,
            form,
            range,
            policy,
            query,
            parquet,
        ]) {
            let (mut accepted, mut refused) = (0, 0);
            for sample in
                fs::read_dir(format!("{}/tests/samples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
            {
                let (sample, mut random) =
                    (fs::read(sample.unwrap().path()).unwrap(), fastrand::Rng::with_seed(1));
                for mutations in (0..4).cycle().take(4000) {
                    let mut bytes = sample.clone();
                    (0..mutations).for_each(|_| mutate(&mut bytes, &mut random));
                    *if target(&bytes) { &mut accepted } else { &mut refused } += u32::from(mutations > 0);
                }
            }
            assert!(accepted > 20 && refused > 20, "{name} accepted {accepted} and refused {refused}");
        }
    }
}
