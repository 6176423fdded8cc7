//! The web console: its login, its routes, and what keeps other sites out.
//!
//! A session is a header that the page's script adds, and never a cookie. So no other site can make a
//! browser send it, and it doesn't reach the host's other ports, where the tenants' own pages are served.

mod browse;
mod commands;
mod forward;
mod page;
mod passes;
mod share;
mod transfers;

use std::rc::Rc;
use std::time::Duration;

use http::StatusCode;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::trail::Deed;
use super::{Control, Operator};
use crate::digest::equal_in_constant_time;
use crate::http::{Exchange, Received, Request, Response};
use crate::runtime::Buffer;
use crate::s3::{DelegatedRequest, Service};
use forward::Download;
use passes::{Ending, Passes};
use transfers::{TransferId, Transfers};

const SESSION: Duration = Duration::from_secs(12 * 3600);
const LONGEST_BODY: usize = 32 << 10;

/// All end when the token is replaced.
#[derive(Default)]
pub struct Logins {
    sessions: Passes<()>,
    downloads: Passes<Download>,
}

impl Logins {
    pub fn end_all(&self) {
        self.sessions.end_all();
        self.downloads.end_all();
    }
}

pub struct Console {
    control: Rc<Control>,
    service: Rc<Service>,
    transfers: Transfers,
}

struct Failure(StatusCode, String);

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Self(StatusCode::BAD_REQUEST, message)
    }
}

enum Answer {
    File(Response),
    Json(Value),
    /// The S3 service is to answer this instead.
    S3(DelegatedRequest, Option<TransferId>),
}

fn why_logged_out(ending: Ending) -> String {
    match ending {
        Ending::Taken => "You have logged out.".into(),
        Ending::Expired => format!("A session lasts {} hours.", SESSION.as_secs() / 3600),
        Ending::Displaced => format!("There have been {} newer logins.", passes::MOST),
        Ending::Revoked => "The token has been replaced. `penstock console` shows the new one.".into(),
        Ending::Unknown => "The node has been restarted, or has forgotten the session.".into(),
    }
}

fn guard(response: Response) -> Response {
    response
        .header("X-Content-Type-Options", "nosniff")
        .header("Referrer-Policy", "no-referrer")
        .header("Cross-Origin-Resource-Policy", "same-origin")
        .header("Cross-Origin-Opener-Policy", "same-origin")
        .header("Cache-Control", "no-store")
}

/// For all that may hold users' text. A browser that rendered it would give it no script and no origin.
fn confine(response: Response) -> Response {
    guard(response).header("Content-Security-Policy", "sandbox; default-src 'none'; frame-ancestors 'none'")
}

fn json_response(status: StatusCode, value: &Value) -> Response {
    confine(Response::new(status)).body("application/json", value.to_string().into_bytes())
}

async fn json_body<T: DeserializeOwned>(exchange: &mut Exchange<'_>) -> Result<T, String> {
    let (mut buffer, mut received) = (Buffer::from_heap(LONGEST_BODY), Received::More);
    while received != Received::Ended {
        if buffer.spare_capacity() == 0 {
            return Err(format!("A command can have at most {LONGEST_BODY} bytes."));
        }
        (buffer, received) = exchange.receive(buffer, None).await.map_err(|error| error.to_string())?;
    }
    serde_json::from_slice(&buffer)
        .map_err(|error| format!("The console's request is not understood: {error}."))
}

impl Console {
    pub fn new(control: Rc<Control>, service: Rc<Service>) -> Self {
        Self { control, service, transfers: Transfers::default() }
    }

    pub async fn handle(&self, request: &Request, exchange: &mut Exchange<'_>) {
        let response = match self.answer(request, exchange).await {
            Ok(Answer::S3(delegated, transfer)) => {
                let result = self.service.handle_delegated(&delegated, exchange, confine).await;
                return transfer.into_iter().for_each(|id| self.transfers.end(id, result.clone()));
            }
            Ok(Answer::File(response)) => guard(response),
            Ok(Answer::Json(value)) => json_response(StatusCode::OK, &value),
            Err(Failure(status, message)) => json_response(status, &json!({"error": message})),
        };
        exchange.respond(response, None);
        exchange.complete().await;
    }

    async fn answer(&self, request: &Request, exchange: &mut Exchange<'_>) -> Result<Answer, Failure> {
        let (method, path) = (request.method(), request.target().0);
        let (operator, sessions) =
            (Operator::Console(exchange.origin(request).address), &self.control.logins.sessions);
        let session = request.header("authorization").and_then(|value| value.strip_prefix(b"Bearer "));
        let refuse = |Failure(status, message): &Failure| {
            let deed = Deed::new("console request", Value::Null);
            self.control.record(operator, deed, Some((status.as_u16(), message)));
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
                let logged_in = self.log_in(exchange).await;
                self.record(operator, Deed::new("console login", Value::Null), logged_in).map(Answer::Json)
            }
            ("POST", "/api/logout") => {
                sessions.take(session()?);
                self.record(operator, Deed::new("console logout", Value::Null), Ok(json!({})))
                    .map(Answer::Json)
            }
            ("POST", "/api/command") => {
                session()?;
                let wish = json_body(exchange).await?;
                self.execute(wish, request, exchange).await.map(Answer::Json)
            }
            ("HEAD" | "PUT" | "DELETE", "/api/s3") => session().and_then(|_| self.forward(request)),
            ("GET", _) if let Some(pass) = path.strip_prefix(forward::DOWNLOADS) => {
                self.download(pass, request).inspect_err(refuse)
            }
            ("GET" | "HEAD", _) => page::file(path).map(Answer::File).ok_or_else(not_found),
            _ => Err(not_found()),
        }
    }

    async fn log_in(&self, exchange: &mut Exchange<'_>) -> Result<Value, Failure> {
        #[derive(Deserialize)]
        struct Login {
            token: Zeroizing<String>,
        }
        // The parser's own message may quote the token.
        let Login { token } = json_body(exchange).await.map_err(|_| "A login needs a token.".to_owned())?;
        let known = self.control.host.console_token().map_err(|cause| {
            tracing::error!("{cause}");
            Failure(
                StatusCode::INTERNAL_SERVER_ERROR,
                "The token can't be read. The node's log says why.".into(),
            )
        })?;
        if !known.is_some_and(|known| equal_in_constant_time(known.as_bytes(), token.trim().as_bytes())) {
            let message = "That is not the token. `penstock console` shows it, on the node's host.";
            return Err(Failure(StatusCode::UNAUTHORIZED, message.into()));
        }
        Ok(json!({"session": self.control.logins.sessions.issue((), SESSION)}))
    }

    fn record(
        &self,
        operator: Operator,
        deed: Deed,
        result: Result<Value, Failure>,
    ) -> Result<Value, Failure> {
        let failure = result.as_ref().err().map(|Failure(status, message)| (status.as_u16(), &message[..]));
        self.control.record(operator, deed, failure);
        result
    }
}
