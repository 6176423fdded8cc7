//! Carries out an operator's commands.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use slab::Slab;
use zeroize::Zeroizing;

use super::console::Logins;
use super::gauge::Gauge;
use super::trail::Deed;
use super::{Cores, DriveCommand, IlmCommand, NewDrive, Operator, RemoteCommand, jobs, reports};
use crate::audit;
use crate::catalog::{Catalog, Edit};
use crate::drive::{DriveId, Serial};
use crate::runtime::clock::Instant;
use crate::runtime::{Semaphore, Signal};
use crate::store::{JobKind, Store};

/// How long a stop waits for commands. One that takes longer waits for a pass, which the next start takes up.
const STOP_PATIENCE: Duration = Duration::from_secs(1);

/// A list is of the named tenant's, or else of every tenant's.
#[derive(Serialize, Deserialize)]
pub enum Command {
    Edit(Edit),
    Tenants,
    Keys(Option<String>),
    Users(Option<String>),
    Groups(Option<String>),
    RotateMasterKey,
    Drive(DriveCommand),
    Ilm(IlmCommand),
    Remote(RemoteCommand),
    Jobs,
    Scrub,
    Status,
    Console { rotate: bool },
}

impl Command {
    /// Whether it waits for a pass, so that a stopped node must run its jobs for it.
    pub fn needs_jobs(&self) -> bool {
        use DriveCommand::{Drain, Replace};
        matches!(
            self,
            Self::Scrub
                | Self::Ilm(IlmCommand::Run { .. })
                | Self::Remote(RemoteCommand::Remove { .. })
                | Self::Drive(Drain { wait: true, .. } | Replace { wait: true, .. })
        )
    }
}

/// The records that were asked for or changed, or else a message for the operator.
pub type Reply = Result<Vec<Value>, String>;

/// What the commands need of the node's files.
pub trait HostOperations {
    /// Gives the path of the new key.
    fn rotate_master_key(&self) -> LocalBoxFuture<'_, Result<PathBuf, String>>;

    fn add_drive(&self, new: NewDrive) -> LocalBoxFuture<'_, Result<DriveId, String>>;

    /// The node's `--data`, as an absolute path.
    fn data_directory(&self) -> PathBuf;

    /// Where each drive is, or last was.
    fn drive_paths(&self) -> BTreeMap<Serial, PathBuf>;

    fn console_token(&self) -> Result<Option<Zeroizing<String>>, String>;

    fn replace_console_token(&self) -> Result<Zeroizing<String>, String>;
}

/// The URLs that the node listens at.
#[derive(Clone, Serialize)]
pub struct Endpoints {
    pub s3: String,
    pub tls: Option<String>,
    pub admin: Option<String>,
}

/// What only a node that serves has.
pub struct Running {
    pub since: Instant,
    pub endpoints: Endpoints,
    pub cores: Cores,
}

/// It belongs on the core that keeps the catalog.
pub struct Control {
    pub(super) catalog: Rc<Catalog>,
    pub(super) store: Rc<Store>,
    pub(super) host: Box<dyn HostOperations>,
    pub(super) audit: Rc<audit::Log>,
    pub(super) running: Option<Running>,
    pub(super) logins: Logins,
    /// One for each [`JobKind`].
    pub(super) gauges: [RefCell<Gauge>; 2],
    /// For the commands that change the drives' charter or the remotes in several steps.
    pub(super) turn: Semaphore,
    underway: RefCell<Slab<(Operator, Deed)>>,
    ended: Signal,
}

impl Control {
    pub fn new(
        catalog: Rc<Catalog>,
        store: Rc<Store>,
        host: Box<dyn HostOperations>,
        audit: Rc<audit::Log>,
        running: Option<Running>,
    ) -> Self {
        let (logins, gauges, underway, ended) = Default::default();
        Self {
            catalog,
            store,
            host,
            audit,
            running,
            logins,
            gauges,
            turn: Semaphore::new(1),
            underway,
            ended,
        }
    }

    pub(super) fn running(&self) -> &Running {
        self.running.as_ref().expect("only a node that serves has an admin port")
    }

    pub async fn execute(&self, command: Command, operator: Operator) -> Reply {
        let number = self.underway.borrow_mut().insert((operator, Deed::of(&command)));
        let reply = self.carry_out(command).await;
        if let Some((operator, deed)) = self.underway.borrow_mut().try_remove(number) {
            self.record(operator, deed, reply.as_ref().err().map(|message| (400, &message[..])));
        }
        self.ended.notify();
        reply
    }

    /// Gives each command that the stop cuts off its line in the audit log.
    pub async fn close(&self) {
        self.ended.wait_until_timeout(STOP_PATIENCE, || self.underway.borrow().is_empty()).await;
        for (_, (operator, deed)) in self.underway.take() {
            self.record(operator, deed, Some((503, "the node stopped before the command ended")));
        }
    }

    fn console_record(&self, rotate: bool) -> Result<Value, String> {
        let token = match self.host.console_token()?.filter(|_| !rotate) {
            Some(token) => token,
            None => self.host.replace_console_token().inspect(|_| self.logins.end_all())?,
        };
        let url = self.running.as_ref().and_then(|running| running.endpoints.admin.as_ref());
        Ok(json!({"url": url, "token": *token}))
    }

    async fn carry_out(&self, command: Command) -> Reply {
        let usage = match command {
            Command::Tenants | Command::Edit(Edit::ChangeTenant { .. }) => self.store.usage(None).await,
            _ => Default::default(),
        };
        let snapshot = || self.catalog.snapshot();
        match command {
            Command::Tenants => {
                Ok(snapshot().tenants().map(|tenant| reports::tenant(&snapshot(), tenant, &usage)).collect())
            }
            Command::Keys(tenant) => reports::of_tenants(&snapshot(), tenant, reports::keys),
            Command::Users(tenant) => reports::of_tenants(&snapshot(), tenant, reports::users),
            Command::Groups(tenant) => reports::of_tenants(&snapshot(), tenant, reports::groups),
            Command::RotateMasterKey => {
                let _turn = self.turn.acquire().await;
                Ok(vec![json!({"master_key": self.host.rotate_master_key().await?.to_string_lossy()})])
            }
            Command::Drive(command) => self.drive_command(command).await,
            Command::Ilm(command) => self.ilm_command(command).await,
            Command::Remote(command) => self.remote_command(command).await,
            Command::Jobs => Ok(self.job_conditions().await.iter().map(jobs::record).collect()),
            Command::Status => Ok(vec![self.status().await]),
            Command::Console { rotate } => Ok(vec![self.console_record(rotate)?]),
            Command::Scrub => self.run_job(JobKind::Scrub).await,
            Command::Edit(edit) => {
                let changed = self.catalog.edit(edit).await.map_err(|error| error.to_string())?;
                Ok(Vec::from_iter(changed.and_then(|entry| reports::entry(&snapshot(), &entry, &usage))))
            }
        }
    }
}
