//! The operator's port. It answers `GET /health/live`.

use http::StatusCode;

use crate::http::{Exchange, Handler, Refusal, Request, Response};

pub struct Health;

fn text(status: StatusCode, line: &str) -> Response {
    Response::new(status).body("text/plain; charset=utf-8", format!("{line}\n").into_bytes())
}

impl Handler for Health {
    async fn handle(&self, request: &mut Request, exchange: &mut Exchange<'_>) {
        let response = match (request.method(), request.target().0) {
            ("GET" | "HEAD", "/health/live") => text(StatusCode::OK, "live"),
            _ => {
                text(StatusCode::NOT_FOUND, "This is Penstock's admin port, which has only GET /health/live.")
            }
        };
        exchange.respond(response, None);
    }

    fn refuse(&self, refusal: Refusal) -> Response {
        text(StatusCode::BAD_REQUEST, &refusal.to_string())
    }
}
