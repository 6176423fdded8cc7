//! Every metric, with its name and meaning. Dashboards rely on these, so one is never renamed.

mod serving;
mod storage;
mod text;

use super::{Control, Running};
use crate::http::Response;
use crate::runtime::clock;
use text::Text;

impl Control {
    pub(super) async fn metrics(&self, running: &Running) -> Response {
        let (reports, condition) = (running.cores.reports().await, self.condition().await);
        let usage = self.store.usage(None).await;
        let mut text = Text::default();
        text.family("build_info", "Always 1.").add(&[("version", &env!("CARGO_PKG_VERSION"))], 1);
        let uptime = clock::now().since(running.since).as_secs();
        text.family("uptime_seconds", "Time since the node began to serve.").add(&[], uptime);
        let jump =
            self.catalog.clock_jump().filter(|jump| jump.is_ahead).map_or(0, |jump| jump.distance.as_secs());
        text.family(
            "clock_jump_seconds",
            "How far the clock has jumped ahead, while deletions by age wait for that.",
        )
        .add(&[], jump);
        serving::requests(&mut text, &reports);
        serving::cores(&mut text, &reports);
        serving::audit(&mut text, self.audit.sender());
        storage::drives(&mut text, &condition, &reports);
        storage::indices(&mut text, &condition);
        storage::safety(&mut text, &condition);
        storage::backlogs(&mut text, &condition);
        storage::tenants(&mut text, &self.catalog.snapshot(), &usage);
        Response::ok().body(text::CONTENT_TYPE, text.0.into_bytes())
    }
}
