//! Builds the canonical request: the normalized text of a request, whose hash the signature covers.

use super::parse::ParsedSignature;
use crate::http::Request;
use crate::s3::uri::{Query, escape};

/// The order in which the values of a repeated query parameter are signed.
#[derive(Clone, Copy)]
pub enum ValueOrder {
    Sorted,
    /// This violates the standard, but some releases of AWS's own SDKs sign this way.
    AsSent,
}

/// Builds the canonical request. `path` must be escaped already.
pub fn request(
    parsed: &ParsedSignature<'_>,
    request: &Request,
    path: &[u8],
    (query, order): (&Query, ValueOrder),
    payload_hash: &[u8],
) -> Vec<u8> {
    let mut text = Vec::with_capacity(512);
    for line in [request.method().as_bytes(), path] {
        text.extend_from_slice(line);
        text.push(b'\n');
    }

    let escape = |text| escape::IN_PARAMETER.escape(text);
    let signed = query.iter().filter(|(name, _)| *name != "X-Amz-Signature");
    let mut parameters: Vec<_> = signed.map(|(name, value)| (escape(name), escape(value))).collect();
    match order {
        ValueOrder::Sorted => parameters.sort_unstable(),
        ValueOrder::AsSent => parameters.sort_by(|(a, _), (b, _)| a.cmp(b)),
    }
    join(&mut text, b'&', &parameters, |text, (name, value)| {
        text.extend_from_slice(name);
        text.push(b'=');
        text.extend_from_slice(value);
    });
    text.push(b'\n');

    for name in &parsed.signed_headers {
        text.extend_from_slice(name.as_bytes());
        text.push(b':');
        // Some signers list a header as signed although they have moved it into the query. Its value is taken
        // from there.
        let hoisted = query.get(name).filter(|_| request.header(name).is_none()).map(str::as_bytes);
        join(&mut text, b',', request.values(name).chain(hoisted), |text, value| {
            if memchr::memchr2(b' ', b'\t', value).is_none() {
                return text.extend_from_slice(value);
            }
            let words = value.split(|byte| matches!(byte, b' ' | b'\t')).filter(|word| !word.is_empty());
            join(text, b' ', words, Vec::extend_from_slice);
        });
        text.push(b'\n');
    }
    text.push(b'\n');
    join(&mut text, b';', parsed.signed_headers.iter().map(|name| name.as_bytes()), Vec::extend_from_slice);
    text.push(b'\n');
    text.extend_from_slice(payload_hash);
    text
}

fn join<T>(
    text: &mut Vec<u8>,
    separator: u8,
    items: impl IntoIterator<Item = T>,
    write: impl Fn(&mut Vec<u8>, T),
) {
    for (position, item) in items.into_iter().enumerate() {
        if position > 0 {
            text.push(separator);
        }
        write(text, item);
    }
}
