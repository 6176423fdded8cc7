//! What one core's thread does, from opening its storage to the clean stop.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use super::barrier::Barrier;
use super::budget::Budget;
use super::data_dir::{Identity, credentials, master_key};
use super::error::{Context, Error};
use super::host::{self, Fallbacks};
use super::host_operations::LocalHost;
use super::listen::{Acceptor, AcceptorEndpoint, BoundPort, Listeners, control_socket};
use super::settings::RequestSettings;
use super::storage::{Storage, StorageBuilder};
use crate::admin::{self, CoreStatsMailbox, CoreStatsSources, Running};
use crate::catalog::Credentials;
use crate::http::{self, Server};
use crate::runtime::{Executor, Listener, Tuning, clock};
use crate::{audit, jobs, s3};

pub const CANNOT_START: &str =
    "cannot set a core up as --io-poll, --sq-poll, --zero-copy-send and --busy-poll say";
const ADMIN_CONNECTIONS: usize = 1024;
const ADMIN_LIMITS: http::Limits =
    http::Limits { request_slots: 64, head_bytes: 1 << 20, document_bytes: 1 << 20 };

/// Everything that the main thread hands to a core's thread.
pub struct CoreThread {
    /// The CPU to pin to. If the core isn't pinned, this is only a label for its thread and its metrics.
    pub cpu: usize,
    pub is_pinned: bool,
    pub budget: Budget,
    /// How many bytes of buffers this core may register with its ring.
    pub lockable: usize,
    pub tuning: Tuning,
    pub fallbacks: Arc<Fallbacks>,
    pub requests: RequestSettings,
    pub storage: StorageBuilder,
    pub acceptor_endpoint: AcceptorEndpoint,
    pub stats_endpoint: admin::CoreStatsEndpoint,
    pub audit: Option<audit::Sender>,
    /// Keeps the cores in step while they start and stop.
    pub barrier: Arc<Barrier>,
    /// The cores wait here while they serve. The main thread is the last party, and arrives to stop them.
    pub stop: Arc<Barrier>,
    pub first_core: Option<FirstCore>,
}

/// What the first core needs for the work that only it does: finishing the start, accepting connections and
/// running the operator's commands.
pub struct FirstCore {
    pub local_host: LocalHost,
    pub credentials: Option<Credentials>,
    /// This start's `--capacity`, to be saved once the storage has opened with it.
    pub capacity: Option<u64>,
    pub listeners: Listeners,
    pub control_listener: Listener,
    /// Tells the main thread that the node is serving.
    pub ready: Sender<()>,
}

impl CoreThread {
    /// The body of the core's thread. Returns when the node has stopped, or has failed to start.
    pub fn run(self) -> Result<(), Error> {
        let pinned = if self.is_pinned { host::pin_this_thread(self.cpu) } else { Ok(()) };
        let executor = pinned.and_then(|()| {
            Executor::tuned(self.budget.arena, self.lockable, self.tuning).context(CANNOT_START)
        });
        let executor = executor.inspect_err(|error| {
            self.barrier.arrive(Some(error));
        })?;
        self.fallbacks.record(&executor);
        executor.run(self.serve())
    }

    async fn serve(self) -> Result<(), Error> {
        let storage = self.storage.open().await?;
        let prepared = match &self.first_core {
            Some(FirstCore { local_host: LocalHost { directory, array }, credentials, capacity, .. }) => {
                let prepared =
                    credentials::create_first_tenant(&storage.catalog, directory, credentials.clone()).await;
                prepared
                    .and(master_key::finish_rotation(directory, &array.view().config))
                    .and(Identity::save_capacity(directory, *capacity))
            }
            None => Ok(()),
        };
        self.barrier.meet(prepared).await?;

        let RequestSettings { idle_timeout, stop_timeout, trusted_proxies, encrypts_all, domains } =
            self.requests;
        let Storage { catalog, store } = &storage;
        let new_server = |limits| Rc::new(Server::new(idle_timeout, trusted_proxies.clone(), limits));
        // The admin port has its own request slots, so that an overloaded node can still be monitored.
        let (server, admin_server) = (new_server(self.budget.http), new_server(ADMIN_LIMITS));
        let audit = audit::Log::new(self.audit);
        let service = s3::Service::new(
            catalog.clone(),
            store.clone(),
            server.clone(),
            audit.clone(),
            encrypts_all,
            domains,
        );
        let service = Rc::new(service);
        jobs::start_lifecycle(catalog.clone(), store.clone());
        jobs::start_maintenance(catalog, store);
        let acceptor = Acceptor::start(self.acceptor_endpoint, server.clone(), service.clone());
        let sources = CoreStatsSources {
            cpu: self.cpu,
            server: server.clone(),
            service: service.clone(),
            store: store.clone(),
        };
        let core_stats = CoreStatsMailbox::start(self.stats_endpoint, sources);

        // Only the first core listens.
        let (mut to_close, mut admin_listener, mut command_runner) = (Vec::new(), None, None);
        let directory = self.first_core.as_ref().map(|first_core| first_core.local_host.directory.clone());
        if let Some(first_core) = self.first_core {
            let mut close_at_stop = |listener: Listener| to_close.push_mut(Rc::new(listener)).clone();
            let (endpoints, Listeners { plain, secure, admin }) =
                (first_core.listeners.endpoints(), first_core.listeners);
            for BoundPort { listener, tls, .. } in [plain].into_iter().chain(secure) {
                acceptor.accept_from(close_at_stop(listener), tls, self.budget.connections);
            }
            let running = Running { since: clock::now(), endpoints, cores: core_stats };
            let control = Rc::new(storage.control(first_core.local_host, audit.clone(), Some(running)));
            control.watch_drives();
            for (BoundPort { listener, tls, .. }, acceptor_endpoint) in
                admin.into_iter().zip(Acceptor::endpoints(1))
            {
                let handler = Rc::new(admin::AdminPort::new(control.clone(), service.clone()));
                let listener = admin_listener.insert(Rc::new(listener)).clone();
                Acceptor::start(acceptor_endpoint, admin_server.clone(), handler).accept_from(
                    listener,
                    tls,
                    ADMIN_CONNECTIONS,
                );
            }
            admin::serve_socket(
                command_runner.insert(control).clone(),
                close_at_stop(first_core.control_listener),
            );
            // Sending fails only if the main thread has already given up on the start.
            let _ = first_core.ready.send(());
        }

        // The node serves until the main thread arrives here. The rest is the stop.
        self.stop.meet(Ok(())).await?;
        to_close.iter().for_each(|listener| listener.close());
        // A socket file that can't be removed does no harm: the next start replaces it.
        let _ = directory.as_ref().map(|directory| directory.remove(control_socket::SOCKET));
        let deadline = clock::now() + stop_timeout;
        admin_server.begin_stopping();
        server.begin_stopping();
        server.close(deadline).await;
        self.barrier.meet(Ok(())).await?;
        // The admin port closes last, so that its readiness check can tell load balancers that the node is
        // stopping.
        admin_listener.inspect(|listener| listener.close());
        admin_server.close(deadline).await;
        if let Some(control) = command_runner {
            control.close().await;
        }
        // Requests on other cores may need this core's shards, so no log closes until every core is idle.
        self.barrier.meet(Ok(())).await?;
        let closed = storage.close_logs().await;
        audit.flush();
        self.barrier.meet(closed).await?;
        self.barrier.meet(if directory.is_some() { storage.record_clean_stop().await } else { Ok(()) }).await
    }
}
