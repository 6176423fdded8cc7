//! The life of one core's thread.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use super::accept::{self, Dealer};
use super::barrier::Barrier;
use super::budget::Budget;
use super::credentials::{self, Credentials};
use super::data_directory::DataDirectory;
use super::storage::Share;
use super::{Context, Error, host};
use crate::admin::Admin;
use crate::http::Server;
use crate::runtime::{Executor, Listener};
use crate::s3;

/// How long the requests in progress get to finish when the node is stopped.
const STOP_PATIENCE: Duration = Duration::from_secs(10);
const ADMIN_CONNECTIONS: usize = 256;

pub struct Core {
    pub cpu: usize,
    pub budget: Budget,
    pub lockable: usize,
    pub idle_timeout: Duration,
    pub share: Share,
    pub port: accept::Port,
    /// Of the cores.
    pub barrier: Arc<Barrier>,
    /// Of the cores and the main thread, which arrives to stop them.
    pub stop: Arc<Barrier>,
    pub duties: Option<Duties>,
}

/// What only the first core does.
pub struct Duties {
    pub directory: Arc<DataDirectory>,
    pub credentials: Option<Credentials>,
    pub listener: Listener,
    pub admin_listener: Option<Listener>,
    pub ready: Sender<()>,
}

impl Core {
    pub fn run(self) -> Result<(), Error> {
        let executor = host::pin_this_thread(self.cpu)
            .and_then(|()| Executor::new(self.budget.arena, self.lockable).context(host::RING_ADVICE));
        let executor = executor.inspect_err(|error| {
            self.barrier.arrive(Some(error));
        })?;
        if let Some(arena) =
            executor.arena().filter(|arena| self.duties.is_some() && arena.registered() < arena.size())
        {
            let (registered, size) = (arena.registered() >> 10, arena.size() >> 10);
            tracing::info!(
                "{registered} of a core's {size} KiB of buffers are registered with its ring; raise `ulimit -l` to save some CPU"
            );
        }
        executor.run(self.serve())
    }

    async fn serve(self) -> Result<(), Error> {
        let storage = self.share.open().await?;
        let established = match &self.duties {
            Some(duties) => {
                credentials::establish(&storage.catalog, &duties.directory, duties.credentials.clone()).await
            }
            None => Ok(()),
        };
        self.barrier.meet(established).await?;

        let server = Rc::new(Server::new(self.idle_timeout));
        let dealer = Dealer::start(
            self.port,
            server.clone(),
            Rc::new(s3::Service::new(storage.catalog.clone(), storage.store.clone())),
        );
        let mut listeners = Vec::new();
        if let Some(duties) = self.duties {
            listeners.extend([duties.listener].into_iter().chain(duties.admin_listener).map(Rc::new));
            dealer.deal(listeners[0].clone(), self.budget.connections);
            for (listener, port) in listeners[1..].iter().zip(accept::ports(1)) {
                Dealer::start(port, server.clone(), Rc::new(Admin)).deal(listener.clone(), ADMIN_CONNECTIONS);
            }
            // The main thread is waiting for this, or has gone.
            let _ = duties.ready.send(());
        }

        self.stop.meet(Ok(())).await?;
        listeners.iter().for_each(|listener| listener.close());
        server.stop(STOP_PATIENCE).await;
        // Another core's requests may still need this one's shards.
        self.barrier.meet(Ok(())).await?;
        self.barrier.meet(storage.seal().await).await
    }
}
