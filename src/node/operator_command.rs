//! Delivers an operator's command. A running node gets it through its control socket. If the node is stopped,
//! this process opens the storage itself for as long as the command takes.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::Value;
use zeroize::Zeroizing;

use super::barrier::Barrier;
use super::budget::Budget;
use super::data_dir::{DataDirectory, Identity, audit_log, master_key};
use super::drives::{Discovery, DriveSettings};
use super::error::{Context, Error};
use super::host_operations::LocalHost;
use super::listen::control_socket;
use super::storage;
use crate::admin::{Command, Operator, Reply};
use crate::audit::{self, Writer};
use crate::device::OpenMode;
use crate::jobs;
use crate::runtime::Executor;

/// The memory budget for opening a stopped node.
const MEMORY: u64 = 256 << 20;
/// How long to keep trying while the data directory is locked but nothing listens on the socket. That happens
/// while a node starts or stops, and while another command has the stopped node open.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

/// Runs `command` on the node in `data`. Returns a JSON object for each thing that it listed or changed.
pub fn execute(data: &Path, command: Command) -> Result<Vec<Value>, Error> {
    deliver(data, command)?.map_err(Error)
}

/// Like [`execute`], for a command whose reply is a single object.
pub fn execute_for_one(data: &Path, command: Command) -> Result<Value, Error> {
    Ok(execute(data, command)?.pop().unwrap_or_default())
}

fn deliver(data: &Path, command: Command) -> Result<Reply, Error> {
    let began = Instant::now();
    if !data.exists() {
        return Err(no_node(data));
    }
    loop {
        if let Some(directory) = DataDirectory::open_unless_in_use(data)? {
            return execute_on_stopped_node(directory, command);
        }
        match control_socket::connect(data) {
            Ok(socket) => {
                return send(socket, &command)
                    .context("the node did not answer, so the command may or may not have taken effect");
            }
            Err(error)
                if error.kind() == io::ErrorKind::PermissionDenied || began.elapsed() > CONNECT_TIMEOUT =>
            {
                return Err(error).context(format_args!(
                    "{} is in use, but its control socket can't be reached",
                    data.display()
                ));
            }
            Err(_) => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}

fn no_node(data: &Path) -> Error {
    Error(format!(
        "there is no node in {}; create it with `penstock serve`, or give another --data",
        data.display()
    ))
}

fn send(mut socket: UnixStream, command: &Command) -> io::Result<Reply> {
    socket.write_all(&Zeroizing::new(serde_json::to_vec(command)?))?;
    socket.shutdown(Shutdown::Write)?;
    let mut reply = Vec::new();
    socket.read_to_end(&mut reply)?;
    Ok(serde_json::from_slice(&reply)?)
}

fn execute_on_stopped_node(directory: DataDirectory, command: Command) -> Result<Reply, Error> {
    if matches!(command, Command::Jobs) {
        return Ok(Err("the node is not running, and so neither are its jobs".into()));
    }
    let identity = Identity::read(&directory)?.ok_or_else(|| no_node(&directory.file("")))?;
    // The directory's lock must outlive the executor, whose writes may still be in flight.
    let locked = Arc::new(directory);
    let directory = locked.clone();
    let writer = audit_log::open_for_command(&directory)?;
    let audit = audit::Log::new(writer.as_ref().map(Writer::sender));
    let executor = Executor::new(0, 0).context("cannot start")?;
    executor.run(async move {
        let settings = DriveSettings { capacity: identity.capacity, ..DriveSettings::default() };
        let volume = Discovery::new(&directory, &settings, OpenMode::Write).await?.prepare(None).await?;
        let budget = Budget::new(MEMORY, 1, volume.shard_count());
        let storage =
            storage::builders(&volume, budget, &Arc::new(Barrier::new(1)), 1).remove(0).open().await?;
        master_key::finish_rotation(&directory, &volume.array.view().config)?;
        if command.needs_jobs() {
            jobs::start_maintenance(&storage.catalog, &storage.store);
        }
        let control = storage.control(LocalHost { directory, array: volume.array }, audit.clone(), None);
        let reply = control.execute(command, Operator::Local(rustix::process::geteuid().as_raw())).await;
        audit.flush();
        storage.close_logs().await?;
        storage.record_clean_stop().await.map(|()| reply)
    })
}
