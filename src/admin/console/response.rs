//! What the console answers with, and the security headers on its responses.

use http::StatusCode;
use serde_json::Value;

use super::transfer_outcomes::TransferId;
use crate::http::Response;
use crate::s3::DelegatedRequest;

/// How a request to the console is to be answered.
pub enum Answer {
    File(Response),
    Json(Value),
    /// The S3 service answers this request. If there is a transfer id, the result is recorded under it.
    S3(DelegatedRequest, Option<TransferId>),
}

/// A refusal: its HTTP status, and a sentence for the page to show.
pub struct Failure(pub StatusCode, pub String);

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Self(StatusCode::BAD_REQUEST, message)
    }
}

pub fn with_security_headers(response: Response) -> Response {
    response
        .header("X-Content-Type-Options", "nosniff")
        .header("Referrer-Policy", "no-referrer")
        .header("Cross-Origin-Resource-Policy", "same-origin")
        .header("Cross-Origin-Opener-Policy", "same-origin")
        .header("Cache-Control", "no-store")
}

/// The headers for any response that may contain users' data. If a browser rendered it, it could run no
/// script and would not have the console's origin.
pub fn sandboxed(response: Response) -> Response {
    with_security_headers(response)
        .header("Content-Security-Policy", "sandbox; default-src 'none'; frame-ancestors 'none'")
}

pub fn json_response(status: StatusCode, value: &Value) -> Response {
    sandboxed(Response::new(status)).body("application/json", value.to_string().into_bytes())
}
