//! Routes the console's requests, and logs the operator in and out.

use std::time::Duration;

use http::StatusCode;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::response::{Answer, Failure, json_response, sandboxed, with_security_headers};
use super::state::Console;
use super::tokens::EndReason;
use super::{commands, forward, page, tokens};
use crate::admin::control::{AuditRecord, Operator, audit_record};
use crate::digest::equal_in_constant_time;
use crate::http::{Exchange, Received, Request};
use crate::runtime::Buffer;

const SESSION_LIFETIME: Duration = Duration::from_secs(12 * 3600);
const MAX_BODY_BYTES: usize = 32 << 10;

fn why_logged_out(reason: EndReason) -> String {
    match reason {
        EndReason::Taken => "You have logged out.".into(),
        EndReason::Expired => format!("A session lasts {} hours.", SESSION_LIFETIME.as_secs() / 3600),
        EndReason::Displaced => format!("There have been {} newer logins.", tokens::MAX_TOKENS),
        EndReason::Revoked => "The token has been replaced. `penstock console` shows the new one.".into(),
        EndReason::Unknown => "The node has been restarted, or has forgotten the session.".into(),
    }
}

async fn json_body<T: DeserializeOwned>(exchange: &mut Exchange<'_>) -> Result<T, String> {
    let (mut buffer, mut received) = (Buffer::from_heap(MAX_BODY_BYTES), Received::More);
    while received != Received::Ended {
        if buffer.spare_capacity() == 0 {
            return Err(format!("A command can have at most {MAX_BODY_BYTES} bytes."));
        }
        (buffer, received) = exchange.receive(buffer, None).await.map_err(|error| error.to_string())?;
    }
    serde_json::from_slice(&buffer)
        .map_err(|error| format!("The console's request is not understood: {error}."))
}

/// Answers one request to the console.
pub async fn handle(console: &Console, request: &Request, exchange: &mut Exchange<'_>) {
    let response = match answer(console, request, exchange).await {
        Ok(Answer::S3(delegated, transfer)) => {
            let result = console.service.handle_delegated(&delegated, exchange, sandboxed).await;
            return transfer.into_iter().for_each(|id| console.transfers.end(id, result.clone()));
        }
        Ok(Answer::File(response)) => with_security_headers(response),
        Ok(Answer::Json(value)) => json_response(StatusCode::OK, &value),
        Err(Failure(status, message)) => json_response(status, &json!({"error": message})),
    };
    exchange.respond(response, None);
    exchange.complete().await;
}

async fn answer(
    console: &Console,
    request: &Request,
    exchange: &mut Exchange<'_>,
) -> Result<Answer, Failure> {
    let (method, path) = (request.method(), request.target().0);
    let (operator, sessions) =
        (Operator::Console(exchange.origin(request).address), &console.logins.sessions);
    let session = request.header("authorization").and_then(|value| value.strip_prefix(b"Bearer "));
    let refuse = |Failure(status, message): &Failure| {
        let record = AuditRecord::new("console request", Value::Null);
        audit_record::write(console.context(), operator, record, Some((status.as_u16(), message)));
    };
    let session = || {
        let checked = match session {
            Some(session) => sessions.check(session).map(|()| session).map_err(why_logged_out),
            None => Err("Log in with the token from `penstock console`.".into()),
        };
        checked.map_err(|reason| Failure(StatusCode::UNAUTHORIZED, reason)).inspect_err(refuse)
    };
    let not_found = || {
        let message = "This is Penstock's admin port, with its console at /, /metrics, /health/live and \
            /health/ready. S3 is served on another.";
        Failure(StatusCode::NOT_FOUND, message.into())
    };
    match (method, path) {
        ("POST", "/api/login") => {
            let logged_in = log_in(console, exchange).await;
            console
                .audit(operator, AuditRecord::new("console login", Value::Null), logged_in)
                .map(Answer::Json)
        }
        ("POST", "/api/logout") => {
            sessions.take(session()?);
            console
                .audit(operator, AuditRecord::new("console logout", Value::Null), Ok(json!({})))
                .map(Answer::Json)
        }
        ("POST", "/api/command") => {
            session()?;
            let command = json_body(exchange).await?;
            commands::execute(console, command, request, exchange).await.map(Answer::Json)
        }
        ("HEAD" | "PUT" | "DELETE", "/api/s3") => session().and_then(|_| forward::to_s3(console, request)),
        ("GET", _) if let Some(token) = path.strip_prefix(forward::DOWNLOAD_PREFIX) => {
            forward::download(console, token, request).inspect_err(refuse)
        }
        ("GET" | "HEAD", _) => page::file(path).map(Answer::File).ok_or_else(not_found),
        _ => Err(not_found()),
    }
}

async fn log_in(console: &Console, exchange: &mut Exchange<'_>) -> Result<Value, Failure> {
    #[derive(Deserialize)]
    struct Login {
        token: Zeroizing<String>,
    }
    // The parser's error is not passed on, since it may quote the token.
    let Login { token } = json_body(exchange).await.map_err(|_| "A login needs a token.".to_owned())?;
    let known = console.context().host.console_token().map_err(|cause| {
        tracing::error!("{cause}");
        Failure(StatusCode::INTERNAL_SERVER_ERROR, "The token can't be read. The node's log says why.".into())
    })?;
    if !known.is_some_and(|known| equal_in_constant_time(known.as_bytes(), token.trim().as_bytes())) {
        let message = "That is not the token. `penstock console` shows it, on the node's host.";
        return Err(Failure(StatusCode::UNAUTHORIZED, message.into()));
    }
    Ok(json!({"session": console.logins.sessions.issue((), SESSION_LIFETIME)}))
}
