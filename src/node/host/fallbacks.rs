//! Logs which fast paths a starting node had to do without, once each, and how to get them.

use std::sync::OnceLock;

use super::doctor::{self, Observation};
use crate::runtime::Executor;

/// Shared by the cores. Each field is a message, set by the first core that meets the problem.
#[derive(Default)]
pub struct Fallbacks {
    ring: OnceLock<String>,
    buffers: OnceLock<String>,
}

impl Fallbacks {
    pub fn record(&self, executor: &Executor) {
        if let Some(error) = executor.ring_error() {
            self.ring.get_or_init(|| {
                let advice = doctor::ring_advice(error);
                format!("io_uring is refused: {error}. Epoll and helper threads are used instead, which are slower; {advice}")
            });
        } else if let Some(arena) = executor.arena().filter(|arena| arena.registered() < arena.size()) {
            let (registered, size) = (arena.registered() >> 10, arena.size() >> 10);
            self.buffers.get_or_init(|| {
                format!("{registered} of a core's {size} KiB of buffers are registered with its ring; raise `ulimit -l` to save some CPU")
            });
        }
    }

    pub fn every_core_has_a_ring(&self) -> bool {
        self.ring.get().is_none()
    }

    pub fn log(&self, wants_huge_pages: bool) {
        self.ring.get().inspect(|text| tracing::warn!("{text}"));
        self.buffers.get().inspect(|text| tracing::info!("{text}"));
        let huge_pages = wants_huge_pages.then(doctor::huge_pages);
        for Observation { topic, state, fix } in huge_pages.into_iter().chain([doctor::instructions()]) {
            fix.inspect(|fix| tracing::info!("{topic}: {state}; {fix}"));
        }
    }
}
