//! Applies a bucket's CORS rules: answers a browser's preflight request, and adds the headers that let a page
//! from another origin read a response.

use crate::catalog::{Bucket, CorsRule};
use crate::http::{Request, Response};
use crate::s3::error::{Code, S3Error};
use crate::shard::StoreError;

const VARY: &str = "Origin, Access-Control-Request-Headers, Access-Control-Request-Method";
const REQUEST_HEADERS: &str = "access-control-request-headers";
/// A preflight is limited because it needs no credentials, and each header that it names is tried against
/// every rule.
const MAX_REQUESTED_HEADERS: usize = 100;
const MAX_REQUESTED_BYTES: usize = 2 << 10;

/// Answers an OPTIONS request, in which a browser asks whether it may send the real one.
pub fn preflight(request: &Request, bucket: Option<&Bucket>) -> Result<Response, S3Error> {
    let (Some(origin), Some(method)) =
        (request.header("origin"), request.header("access-control-request-method"))
    else {
        return Err(Code::BadRequest.because("A preflight needs Origin and Access-Control-Request-Method."));
    };
    let too_many = || {
        Code::BadRequest.because(format!(
            "A preflight can ask for at most {MAX_REQUESTED_HEADERS} headers, in {MAX_REQUESTED_BYTES} bytes."
        ))
    };
    if request.values(REQUEST_HEADERS).map(<[u8]>::len).sum::<usize>() > MAX_REQUESTED_BYTES {
        return Err(too_many());
    }
    let headers: Vec<_> = request.list(REQUEST_HEADERS).filter(|name| !name.is_empty()).collect();
    if headers.len() > MAX_REQUESTED_HEADERS {
        return Err(too_many());
    }
    let rules = &bucket.ok_or(StoreError::NoSuchBucket)?.settings.cors;
    let rule = rules.iter().find(|rule| rule.allows(origin, method, &headers)).ok_or_else(|| {
        Code::AccessForbidden.because("No CORS rule of the bucket allows this origin, method and headers.")
    })?;
    let response = allow(Response::ok().header("Vary", VARY), rule, origin);
    Ok(match headers.is_empty() {
        true => response,
        false => {
            response.header("Access-Control-Allow-Headers", headers.join(&b", "[..]).to_ascii_lowercase())
        }
    })
}

/// Adds the CORS headers of the first rule that allows the request. Error responses need them too, or the
/// page could not read the error.
pub fn add_headers(response: Response, request: &Request, bucket: &Bucket) -> Response {
    let Some(origin) = request.header("origin") else { return response };
    let response = response.header("Vary", VARY);
    match bucket.settings.cors.iter().find(|rule| rule.allows(origin, request.method().as_bytes(), &[])) {
        Some(rule) => allow(response, rule, origin),
        None => response,
    }
}

fn allow(mut response: Response, rule: &CorsRule, origin: &[u8]) -> Response {
    response = match rule.origins.iter().any(|allowed| allowed == "*") {
        true => response.header("Access-Control-Allow-Origin", "*"),
        false => response
            .header("Access-Control-Allow-Origin", origin)
            .header("Access-Control-Allow-Credentials", "true"),
    };
    if !rule.exposed_headers.is_empty() {
        response = response.header("Access-Control-Expose-Headers", rule.exposed_headers.join(", "));
    }
    if let Some(seconds) = rule.max_age_seconds {
        response = response.header("Access-Control-Max-Age", seconds.to_string());
    }
    response.header("Access-Control-Allow-Methods", rule.methods.join(", "))
}
