//! The admin port's HTTP handler. The health checks and the metrics need no login. Every other path goes to
//! the console.

use std::rc::Rc;

use http::StatusCode;

use super::console::{self, Console};
use super::control::Control;
use super::{metrics, status};
use crate::http::{Exchange, Handler, Refusal, Request, Response};
use crate::s3::Service;

pub struct AdminPort {
    control: Rc<Control>,
    console: Console,
}

fn text(status: StatusCode, line: &str) -> Response {
    Response::new(status).body("text/plain; charset=utf-8", format!("{line}\n").into_bytes())
}

impl AdminPort {
    pub fn new(control: Rc<Control>, service: Rc<Service>) -> Self {
        Self { console: Console::new(control.clone(), service), control }
    }

    /// The liveness check. It calls every core, so it gets no answer if one of them hangs.
    async fn live(&self) -> Response {
        self.control.context.running().cores.collect().await;
        text(StatusCode::OK, "live")
    }

    /// The readiness check. A full or degraded node still serves, so it counts as ready.
    async fn ready(&self, is_stopping: bool) -> Response {
        let unready = |cause| text(StatusCode::SERVICE_UNAVAILABLE, cause);
        if is_stopping {
            unready("stopping")
        } else if self.control.context.store.drives().view().hung_drives().next().is_some() {
            unready("a drive hangs, and requests wait for it; see `penstock status`")
        } else if status::index_stats(&self.control.context).await.iter().any(|index| index.failure.is_some())
        {
            unready("an index takes no more writes; see `penstock status`")
        } else {
            text(StatusCode::OK, "ready")
        }
    }
}

impl Handler for AdminPort {
    async fn handle(&self, request: &mut Request, exchange: &mut Exchange<'_>) {
        let response = match (request.method(), request.target().0) {
            ("GET" | "HEAD", "/health/live") => self.live().await,
            ("GET" | "HEAD", "/health/ready") => self.ready(exchange.is_stopping()).await,
            ("GET" | "HEAD", "/metrics") => metrics::scrape(&self.control.context).await,
            _ => return console::handle(&self.console, request, exchange).await,
        };
        exchange.respond(response.header("X-Content-Type-Options", "nosniff"), None);
        exchange.complete().await;
    }

    async fn refuse(&self, refusal: Refusal, exchange: &mut Exchange<'_>) {
        let status =
            if refusal == Refusal::Busy { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::BAD_REQUEST };
        exchange.respond(text(status, &refusal.to_string()), None);
        exchange.complete().await;
    }
}
