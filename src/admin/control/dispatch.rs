//! Runs one command: hands it to the file for its family, and audits the result.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use serde_json::{Value, json};
use slab::Slab;

use super::audit_record::{self, AuditRecord, Operator};
use super::command::{Command, Reply};
use super::{catalog_json, drives, ilm, jobs, remotes};
use crate::admin::context::{AdminContext, Running};
use crate::admin::drive_returns::DriveReturns;
use crate::admin::host_operations::HostOperations;
use crate::admin::status::{self, job_json};
use crate::audit;
use crate::catalog::{Catalog, Edit};
use crate::runtime::{Semaphore, Signal, spawn};
use crate::schema::JobKind;
use crate::store::Store;

/// How long a stop waits for commands in progress. A command that takes longer is waiting for a pass, which
/// the next start resumes.
const STOP_TIMEOUT: Duration = Duration::from_secs(1);

/// Runs the operator's commands, and writes a line to the audit log for each.
pub struct Control {
    pub context: AdminContext,
    /// The commands that are running, so that a stop can audit those that it interrupts.
    in_progress: RefCell<Slab<(Operator, AuditRecord)>>,
    command_ended: Signal,
    token_listener: RefCell<Option<Box<dyn Fn()>>>,
}

impl Control {
    pub fn new(
        catalog: Rc<Catalog>,
        store: Rc<Store>,
        host: Rc<dyn HostOperations>,
        audit: Rc<audit::Log>,
        running: Option<Running>,
    ) -> Self {
        let (gauges, in_progress, command_ended, token_listener) = Default::default();
        let change_lock = Semaphore::new(1);
        let drive_returns = DriveReturns::new(store.clone(), host.clone());
        let context =
            AdminContext { catalog, store, host, drive_returns, audit, running, gauges, change_lock };
        Self { context, in_progress, command_ended, token_listener }
    }

    /// Starts taking back the drives that recover or reappear.
    pub fn watch_drives(&self) {
        spawn(self.context.drive_returns.clone().run());
    }

    /// Has `listener` called whenever the console's token is replaced, so that the console can end its
    /// sessions.
    pub fn on_console_token_replaced(&self, listener: impl Fn() + 'static) {
        self.token_listener.replace(Some(Box::new(listener)));
    }

    /// Runs `command`, and records in the audit log that `operator` did so.
    pub async fn execute(&self, command: Command, operator: Operator) -> Reply {
        let number = self.in_progress.borrow_mut().insert((operator, AuditRecord::of(&command)));
        let reply = self.dispatch(command).await;
        if let Some((operator, record)) = self.in_progress.borrow_mut().try_remove(number) {
            audit_record::write(
                &self.context,
                operator,
                record,
                reply.as_ref().err().map(|message| (400, &message[..])),
            );
        }
        self.command_ended.notify();
        reply
    }

    /// Waits briefly for the commands in progress, and then audits each that is left as having been
    /// interrupted.
    pub async fn close(&self) {
        self.command_ended.wait_until_timeout(STOP_TIMEOUT, || self.in_progress.borrow().is_empty()).await;
        for (_, (operator, record)) in self.in_progress.take() {
            audit_record::write(
                &self.context,
                operator,
                record,
                Some((503, "the node stopped before the command ended")),
            );
        }
    }

    /// The console's URL and token. Creates a new token if there is none, or if `rotate` asks for it.
    fn console_login_details(&self, rotate: bool) -> Result<Value, String> {
        let context = &self.context;
        let token = match context.host.console_token()?.filter(|_| !rotate) {
            Some(token) => token,
            None => context
                .host
                .replace_console_token()
                .inspect(|_| self.token_listener.borrow().iter().for_each(|notify| notify()))?,
        };
        let url = context.running.as_ref().and_then(|running| running.endpoints.admin.as_ref());
        Ok(json!({"url": url, "token": *token}))
    }

    async fn dispatch(&self, command: Command) -> Reply {
        let context = &self.context;
        let usage = match command {
            Command::Tenants | Command::Edit(Edit::ChangeTenant { .. }) => context.store.usage(None).await,
            _ => Default::default(),
        };
        let snapshot = || context.catalog.snapshot();
        match command {
            Command::Tenants => Ok(snapshot()
                .tenants()
                .map(|tenant| catalog_json::tenant(&snapshot(), tenant, &usage))
                .collect()),
            Command::Keys(tenant) => catalog_json::of_tenants(&snapshot(), tenant, catalog_json::keys),
            Command::Users(tenant) => catalog_json::of_tenants(&snapshot(), tenant, catalog_json::users),
            Command::Groups(tenant) => catalog_json::of_tenants(&snapshot(), tenant, catalog_json::groups),
            Command::RotateMasterKey => {
                let _guard = context.change_lock.acquire().await;
                Ok(vec![json!({"master_key": context.host.rotate_master_key().await?.to_string_lossy()})])
            }
            Command::Drive(command) => drives::execute(context, command).await,
            Command::Ilm(command) => ilm::execute(context, command).await,
            Command::Remote(command) => remotes::execute(context, command).await,
            Command::Jobs => Ok(status::job_statuses(context).await.iter().map(job_json).collect()),
            Command::Status => Ok(vec![status::report(context).await]),
            Command::Console { rotate } => Ok(vec![self.console_login_details(rotate)?]),
            Command::Scrub => jobs::run_pass(context, JobKind::Scrub).await,
            Command::Edit(edit) => {
                let changed = context.catalog.edit(edit).await.map_err(|error| error.to_string())?;
                Ok(Vec::from_iter(changed.and_then(|entry| catalog_json::entry(&snapshot(), &entry, &usage))))
            }
        }
    }
}
