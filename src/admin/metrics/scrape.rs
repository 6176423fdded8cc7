//! Answers one scrape: gathers the numbers, and writes every metric.

use super::text::{self, Text};
use super::{requests, storage};
use crate::admin::context::AdminContext;
use crate::admin::status;
use crate::http::Response;
use crate::runtime::clock;

pub async fn scrape(context: &AdminContext) -> Response {
    let running = context.running();
    let (core_stats, status) = (running.cores.collect().await, status::gather(context).await);
    let usage = context.store.usage(None).await;
    let mut text = Text::default();
    text.family("build_info", "Always 1. The label gives Penstock's version.")
        .add(&[("version", &env!("CARGO_PKG_VERSION"))], 1);
    let uptime = clock::now().since(running.since).as_secs();
    text.family("uptime_seconds", "Time since the node began to serve.").add(&[], uptime);
    let jump =
        context.catalog.clock_jump().filter(|jump| jump.is_ahead).map_or(0, |jump| jump.distance.as_secs());
    text.family(
        "clock_jump_seconds",
        "How far the clock has jumped ahead, while deletions by age wait for that.",
    )
    .add(&[], jump);
    requests::requests(&mut text, &core_stats);
    requests::cores(&mut text, &core_stats);
    requests::audit(&mut text, context.audit.sender());
    storage::drives(&mut text, &status, &core_stats);
    storage::indices(&mut text, &status);
    storage::safety(&mut text, &status);
    storage::jobs_and_remotes(&mut text, &status);
    storage::tenants(&mut text, &context.catalog.snapshot(), &usage);
    Response::ok().body(text::CONTENT_TYPE, text.0.into_bytes())
}
