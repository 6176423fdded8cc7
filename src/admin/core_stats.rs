//! Asks each core for its counters. They are its own, so counting costs a request no lock and no atomic.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::join_all;

use crate::drive::{DriveId, IoStats};
use crate::http::Server;
use crate::runtime::clock;
use crate::runtime::mailbox::{self, Mailbox};
use crate::s3::{RequestStats, Service};
use crate::store::Store;

pub struct CoreStats {
    pub cpu: usize,
    pub cpu_time: Duration,
    pub connections: usize,
    pub requests_in_progress: usize,
    pub shed_clients: u64,
    pub dropped_connections: u64,
    pub received_bytes: u64,
    pub sent_bytes: u64,
    /// In use, and in all.
    pub transfer_blocks: (usize, usize),
    pub requests: RequestStats,
    pub drives: BTreeMap<DriveId, IoStats>,
}

/// What one core reports on.
pub struct CoreStatsSources {
    pub cpu: usize,
    pub server: Rc<Server>,
    pub service: Rc<Service>,
    pub store: Rc<Store>,
}

pub type CoreStatsEndpoint = mailbox::Endpoint<(), CoreStats>;

pub struct CoreStatsMailbox(Rc<Mailbox<(), CoreStats>>);

impl CoreStatsMailbox {
    pub fn endpoints(cores: usize) -> Vec<CoreStatsEndpoint> {
        const CREDITS: usize = 4;
        mailbox::connect(cores, CREDITS)
    }

    /// Starts to answer for this core.
    pub fn start(
        endpoint: CoreStatsEndpoint,
        CoreStatsSources { cpu, server, service, store }: CoreStatsSources,
    ) -> Self {
        let mailbox = Mailbox::new(endpoint);
        mailbox.serve(move |()| {
            std::future::ready(CoreStats {
                cpu,
                cpu_time: clock::cpu_time(),
                connections: server.connections(),
                requests_in_progress: server.requests_in_progress(),
                shed_clients: server.shed_clients(),
                dropped_connections: server.counters.dropped_connections.get(),
                received_bytes: server.counters.received_bytes.get(),
                sent_bytes: server.counters.sent_bytes.get(),
                transfer_blocks: store.transfer_blocks(),
                requests: service.request_stats(),
                drives: store.drives().io_stats(),
            })
        });
        Self(mailbox)
    }

    pub(super) fn count(&self) -> usize {
        self.0.cores().len()
    }

    pub(super) async fn collect(&self) -> Vec<CoreStats> {
        join_all(self.0.cores().map(|core| self.0.call(core, ()))).await
    }
}

pub(super) fn total_request_stats(core_stats: &[CoreStats]) -> RequestStats {
    let mut total = RequestStats::default();
    core_stats.iter().for_each(|core| total += &core.requests);
    total
}
