//! The parts of a node that the commands, the status, the metrics and the console all work on.

use std::cell::RefCell;
use std::rc::Rc;

use serde::Serialize;

use super::core_stats::CoreStatsMailbox;
use super::drive_returns::DriveReturns;
use super::host_operations::HostOperations;
use super::progress::ProgressGauge;
use crate::audit;
use crate::catalog::{Catalog, Remote};
use crate::runtime::Semaphore;
use crate::runtime::clock::Instant;
use crate::store::Store;

/// The URLs that the node listens at.
#[derive(Clone, Serialize)]
pub struct Endpoints {
    pub s3: String,
    pub tls: Option<String>,
    pub admin: Option<String>,
}

/// The state that exists only while a node is serving.
pub struct Running {
    /// When the node began to serve.
    pub since: Instant,
    pub endpoints: Endpoints,
    pub cores: CoreStatsMailbox,
}

/// The node as `admin` sees it. It lives on the core that owns the catalog.
pub struct AdminContext {
    pub catalog: Rc<Catalog>,
    pub store: Rc<Store>,
    pub host: Rc<dyn HostOperations>,
    pub drive_returns: Rc<DriveReturns>,
    pub audit: Rc<audit::Log>,
    /// `None` if a stopped node was opened just to run one command.
    pub running: Option<Running>,
    /// One for each [`JobKind`](crate::schema::JobKind).
    pub gauges: [RefCell<ProgressGauge>; 2],
    /// Held by the commands that change the array's configuration or the remotes in several steps, so that
    /// they don't interleave.
    pub change_lock: Semaphore,
}

impl AdminContext {
    /// For the code behind the admin port, which only a running node has.
    pub fn running(&self) -> &Running {
        self.running.as_ref().expect("only a node that serves has an admin port")
    }

    pub fn remotes(&self) -> Vec<Remote> {
        self.catalog.snapshot().remotes().map(|entry| entry.remote.clone()).collect()
    }
}
