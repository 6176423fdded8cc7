//! Collects each core's counters through a mailbox. Only its own core touches a counter, so counting costs a
//! request no lock and no atomic operation.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use crate::array::{DriveId, IoStats};
use crate::http::Server;
use crate::runtime::mailbox::{self, Mailbox};
use crate::runtime::{clock, join_all};
use crate::s3::{RequestStats, Service};
use crate::store::Store;

/// A copy of one core's counters. Totals run from the node's start.
pub struct CoreStats {
    pub cpu: usize,
    pub cpu_time: Duration,
    pub connections: usize,
    pub requests_in_progress: usize,
    pub shed_clients: u64,
    pub dropped_connections: u64,
    pub received_bytes: u64,
    pub sent_bytes: u64,
    /// The blocks of memory for transfers: how many are in use, and the limit.
    pub transfer_blocks: (usize, usize),
    pub requests: RequestStats,
    pub drives: BTreeMap<DriveId, IoStats>,
}

/// Where one core's counters are kept.
pub struct CoreStatsSources {
    pub cpu: usize,
    pub server: Rc<Server>,
    pub service: Rc<Service>,
    pub store: Rc<Store>,
}

pub type CoreStatsEndpoint = mailbox::Endpoint<(), CoreStats>;

/// Answers requests for this core's counters, and can collect those of all cores.
pub struct CoreStatsMailbox(Rc<Mailbox<(), CoreStats>>);

impl CoreStatsMailbox {
    pub fn endpoints(cores: usize) -> Vec<CoreStatsEndpoint> {
        const CREDITS: usize = 4;
        mailbox::connect(cores, CREDITS)
    }

    /// Starts answering the other cores' requests for this core's counters.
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
                transfer_blocks: (
                    store.transfer_memory().used_blocks(),
                    store.transfer_memory().total_blocks(),
                ),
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
