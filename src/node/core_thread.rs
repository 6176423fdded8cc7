//! The life of one core's thread.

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
use crate::http::Server;
use crate::runtime::{Executor, Listener, Tuning, clock};
use crate::{audit, jobs, s3};

pub const CANNOT_START: &str =
    "cannot set a core up as --io-poll, --sq-poll, --zero-copy-send and --busy-poll say";
const ADMIN_CONNECTIONS: usize = 1024;
const ADMIN_SEATS: usize = 64;

pub struct CoreThread {
    /// If the core isn't pinned, this only tells it from the others.
    pub cpu: usize,
    pub is_pinned: bool,
    pub budget: Budget,
    pub lockable: usize,
    pub tuning: Tuning,
    pub fallbacks: Arc<Fallbacks>,
    pub manners: RequestSettings,
    pub share: StorageBuilder,
    pub port: AcceptorEndpoint,
    pub report_port: admin::CoreStatsEndpoint,
    pub audit: Option<audit::Sender>,
    /// Of the cores.
    pub barrier: Arc<Barrier>,
    /// Of the cores and the main thread, which arrives to stop them.
    pub stop: Arc<Barrier>,
    pub duties: Option<FirstCore>,
}

/// What only the first core does.
pub struct FirstCore {
    pub premises: LocalHost,
    pub credentials: Option<Credentials>,
    pub capacity: Option<u64>,
    pub doors: Listeners,
    pub control_listener: Listener,
    pub ready: Sender<()>,
}

impl CoreThread {
    pub fn run(self) -> Result<(), Error> {
        let pinned = if self.is_pinned { host::pin_this_thread(self.cpu) } else { Ok(()) };
        let executor = pinned.and_then(|()| {
            Executor::tuned(self.budget.arena, self.lockable, self.tuning).context(CANNOT_START)
        });
        let executor = executor.inspect_err(|error| {
            self.barrier.arrive(Some(error));
        })?;
        self.fallbacks.note(&executor);
        executor.run(self.serve())
    }

    async fn serve(self) -> Result<(), Error> {
        let storage = self.share.open().await?;
        let established = match &self.duties {
            Some(FirstCore { premises: LocalHost { directory, array }, credentials, capacity, .. }) => {
                let established =
                    credentials::establish(&storage.catalog, directory, credentials.clone()).await;
                established
                    .and(master_key::settle(directory, &array.view().config))
                    .and(Identity::settle_capacity(directory, *capacity))
            }
            None => Ok(()),
        };
        self.barrier.meet(established).await?;

        let RequestSettings { idle_timeout, stop_timeout, trusted_proxies, encrypts_all, domains } =
            self.manners;
        let Storage { catalog, store } = &storage;
        let new_server = |seats| Rc::new(Server::new(idle_timeout, trusted_proxies.clone(), seats));
        // The admin port has seats of its own, so that an overloaded node can still be watched.
        let (server, admin_server) = (new_server(self.budget.request_slots), new_server(ADMIN_SEATS));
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
        let dealer = Acceptor::start(self.port, server.clone(), service.clone());
        let watched = CoreStatsSources {
            cpu: self.cpu,
            server: server.clone(),
            service: service.clone(),
            store: store.clone(),
        };
        let cores = CoreStatsMailbox::start(self.report_port, watched);

        let (mut listeners, mut admin_listener, mut commands) = (Vec::new(), None, None);
        let directory = self.duties.as_ref().map(|duties| duties.premises.directory.clone());
        if let Some(duties) = self.duties {
            let mut keep = |listener: Listener| listeners.push_mut(Rc::new(listener)).clone();
            let (endpoints, Listeners { plain, secure, admin }) = (duties.doors.endpoints(), duties.doors);
            for BoundPort { listener, tls, .. } in [plain].into_iter().chain(secure) {
                dealer.deal(keep(listener), tls, self.budget.connections);
            }
            let running = Running { since: clock::now(), endpoints, cores };
            let control = Rc::new(storage.control(duties.premises, audit.clone(), Some(running)));
            for (BoundPort { listener, tls, .. }, port) in admin.into_iter().zip(Acceptor::endpoints(1)) {
                let handler = Rc::new(admin::AdminPort::new(control.clone(), service.clone()));
                let listener = admin_listener.insert(Rc::new(listener)).clone();
                Acceptor::start(port, admin_server.clone(), handler).deal(listener, tls, ADMIN_CONNECTIONS);
            }
            admin::serve_socket(commands.insert(control).clone(), keep(duties.control_listener));
            // The main thread is waiting for this, or has gone.
            let _ = duties.ready.send(());
        }

        self.stop.meet(Ok(())).await?;
        listeners.iter().for_each(|listener| listener.close());
        // One that is left behind does no harm.
        let _ = directory.as_ref().map(|directory| directory.remove(control_socket::SOCKET));
        let deadline = clock::now() + stop_timeout;
        admin_server.begin_stopping();
        server.begin_stopping();
        server.close(deadline).await;
        self.barrier.meet(Ok(())).await?;
        // Only now, so that it has told load balancers that the node is stopping.
        admin_listener.inspect(|listener| listener.close());
        admin_server.close(deadline).await;
        if let Some(control) = commands {
            control.close().await;
        }
        // Another core's requests may still need this one's shards.
        self.barrier.meet(Ok(())).await?;
        let sealed = storage.close_logs().await;
        audit.flush();
        self.barrier.meet(sealed).await?;
        self.barrier.meet(if directory.is_some() { storage.close().await } else { Ok(()) }).await
    }
}
