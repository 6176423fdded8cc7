//! Starts a node from its settings, and stops it.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Resource;

use super::barrier::Barrier;
use super::budget::Budget;
use super::core_thread::{CANNOT_START, CoreThread, FirstCore};
use super::data_dir::{DataDirectory, audit_log, credentials, master_key};
use super::drives::{Discovery, DriveSettings, DriveState, POLL_ADVICE, Volume};
use super::error::{Context, Error};
use super::host::{self, Fallbacks, Resources, Size, Topology};
use super::host_operations::LocalHost;
use super::listen::{Acceptor, control_socket};
use super::settings::{Cpus, Settings};
use super::storage;
use crate::admin::{CoreStatsMailbox, Endpoints};
use crate::array::Array;
use crate::audit::Writer;
use crate::device::OpenMode;
use crate::http::Certificate;
use crate::runtime::{Executor, Tuning};

/// How long a stop waits for a drive that has been found hung. That is enough for the node to take the drive
/// out of service, if it can do without it.
const HUNG_DRIVE_TIMEOUT: Duration = Duration::from_secs(4);

/// A node that is serving. The public fields describe it for the banner.
pub struct Node {
    pub address: SocketAddr,
    pub endpoints: Endpoints,
    pub drives: Vec<DriveState>,
    /// Whether every core uses io_uring, and none has fallen back to epoll.
    pub has_rings: bool,
    pub tuning: Tuning,
    pub master_key: PathBuf,
    pub credentials_file: Option<PathBuf>,
    pub shards: u16,
    pub memory: u64,
    cores: usize,
    /// Each core sends its result here as it ends. The threads are not joined, because the kernel doesn't let
    /// a thread exit while it has a write in flight on a hung drive.
    results: mpsc::Receiver<Result<(), Error>>,
    array: Arc<Array>,
    certificate: Option<Arc<Certificate>>,
    stop: Arc<Barrier>,
    /// Declared before `_directory`, so that it is dropped first. The directory's lock is what keeps a
    /// command on the stopped node from writing to the audit log at the same time.
    _audit: Option<Writer>,
    _directory: Arc<DataDirectory>,
}

impl Node {
    /// Binds the ports, opens or formats the drives, and starts a thread for each core. Returns once the node
    /// is serving.
    pub fn start(settings: Settings) -> Result<Self, Error> {
        let (topology, allowed, tuning) =
            (Topology::new(Path::new("/")), host::allowed_cpus()?, settings.tuning);
        let are_cpus_explicit = settings.cpus != Cpus::Allowed;
        let cpus = match settings.cpus {
            Cpus::Allowed => allowed.clone(),
            Cpus::Physical => topology.one_for_each_core(&allowed),
            Cpus::Listed(cpus) => cpus,
        };
        let resources = Resources::of_this_process();
        let size = resources.size(cpus.len(), are_cpus_explicit, settings.memory)?;
        resources.warnings(&size).iter().for_each(|warning| tracing::warn!("{warning}"));
        let Size { memory, is_pinned, .. } = size;
        if !is_pinned {
            tracing::info!(
                "the CPU quota or the memory is enough for {} core(s) on {} CPUs, so they are not pinned; --cores pins them",
                size.cores,
                cpus.len()
            );
        }
        let is_memory_tight = Budget::is_tight(memory, size.cores);
        if is_memory_tight {
            host::limit_allocator_overhead();
        }
        host::raise_limit(Resource::Nofile);
        let lockable = host::lockable_bytes() / size.cores;

        let certificate = settings.listeners.certificate()?;
        let directory = Arc::new(DataDirectory::create(&settings.data)?);
        let listeners = settings.listeners.open(certificate.clone())?;
        let (address, endpoints) = (listeners.plain.address, listeners.endpoints());
        let audit = audit_log::start(&directory, settings.audit, Budget::audit_queue(memory))?;
        let capacity = settings.drives.capacity;
        let volume = open_drives(directory.clone(), settings.drives, settings.shards, tuning, lockable)?;

        let (shards, local_host) =
            (volume.shard_count(), LocalHost { directory: directory.clone(), array: volume.array.clone() });
        let devices =
            DriveState::of_all(&directory, &volume.array).into_iter().filter_map(|drive| drive.info);
        let drive_numa_nodes = Vec::from_iter(devices.filter_map(|device| device.numa_node));
        let mut cpus =
            if is_pinned { topology.best_first(&cpus, &drive_numa_nodes) } else { (0..size.cores).collect() };
        cpus.truncate(size.cores);
        let fallbacks = Arc::new(Fallbacks::default());
        let budget = Budget::new(memory, cpus.len(), shards);
        let (barrier, stop) = (Arc::new(Barrier::new(cpus.len())), Arc::new(Barrier::new(cpus.len() + 1)));
        let (ready, is_ready) = mpsc::channel();
        let mut first_core = Some(FirstCore {
            local_host,
            credentials: settings.credentials,
            capacity,
            listeners,
            control_listener: control_socket::listen(&directory)?,
            ready,
        });
        let mailboxes = Acceptor::endpoints(cpus.len()).zip(CoreStatsMailbox::endpoints(cpus.len()));
        let parts = storage::builders(&volume, budget, &barrier, cpus.len()).into_iter().zip(mailboxes);
        let (result_sender, results) = mpsc::channel();
        let spawned = cpus.iter().zip(parts).map(|(&cpu, (storage, (acceptor_endpoint, stats_endpoint)))| {
            let sq_cpu =
                (tuning.sq_poll && is_pinned).then(|| topology.spare_sibling(cpu, &cpus, &allowed)).flatten();
            let (tuning, fallbacks) = (Tuning { sq_cpu, ..tuning }, fallbacks.clone());
            let (barrier, stop, requests) = (barrier.clone(), stop.clone(), settings.requests.clone());
            let core = CoreThread {
                cpu,
                is_pinned,
                budget,
                lockable,
                tuning,
                fallbacks,
                requests,
                storage,
                acceptor_endpoint,
                stats_endpoint,
                audit: audit.as_ref().map(Writer::sender),
                barrier,
                stop,
                first_core: first_core.take(),
            };
            let result_sender = result_sender.clone();
            thread::Builder::new()
                .name(format!("core-{cpu}"))
                .spawn(move || result_sender.send(core.run()))
                .context("cannot start a thread")
        });
        let cores = spawned.collect::<Result<Vec<_>, _>>()?.len();
        drop(result_sender);
        if is_ready.recv().is_err() {
            let first_error = results.iter().fold(Ok(()), Result::and);
            return Err(first_error.expect_err("the first core ends unready only with an error"));
        }
        let drives = DriveState::of_all(&directory, &volume.array);
        drives.iter().for_each(|drive| drive.warn(tuning.io_poll));
        fallbacks.log(!is_memory_tight);
        let (master_key, credentials_file) =
            (directory.file(master_key::FILE), credentials::file(&directory));
        Ok(Self {
            address,
            endpoints,
            certificate,
            drives,
            has_rings: fallbacks.every_core_has_a_ring(),
            tuning,
            master_key,
            credentials_file,
            shards,
            memory,
            cores,
            results,
            array: volume.array,
            stop,
            _audit: audit,
            _directory: directory,
        })
    }

    pub fn cores(&self) -> usize {
        self.cores
    }

    /// Reads the TLS certificate's files again. New connections get the new certificate, and open ones are
    /// not disturbed.
    pub fn reload_certificate(&self) {
        match self.certificate.as_ref().map(|certificate| certificate.reload()) {
            None => {}
            Some(Ok(())) => tracing::info!("reloaded the TLS certificate"),
            Some(Err(cause)) => tracing::error!("the TLS certificate stays as it was: {cause}"),
        }
    }

    /// Stops the node cleanly. Requests in progress get up to `--stop-timeout` to finish. It fails, and leaves
    /// the cores running, if a hung drive keeps them from closing their logs. The process must then exit.
    pub fn stop(self) -> Result<(), Error> {
        self.stop.arrive(None);
        let (mut result, mut last_without_hung_drive) = (Ok(()), Instant::now());
        loop {
            match self.results.recv_timeout(HUNG_DRIVE_TIMEOUT / 20) {
                Ok(of_core) => result = result.and(of_core),
                Err(mpsc::RecvTimeoutError::Disconnected) => return result,
                Err(mpsc::RecvTimeoutError::Timeout) => {}
            }
            let view = self.array.view();
            let hung = view.hung_drives().chain(view.suspended_in_service()).next();
            match hung {
                None => last_without_hung_drive = Instant::now(),
                Some(id) if last_without_hung_drive.elapsed() > HUNG_DRIVE_TIMEOUT => {
                    // Dropping the node would wait for the cores, and release the directory while they run.
                    std::mem::forget(self);
                    return Err(Error(format!(
                        "drive {id} hangs, so the node stops without closing its logs; the next start recovers them"
                    )));
                }
                Some(_) => {}
            }
        }
    }
}

/// Finds or formats the drives, on a temporary executor.
fn open_drives(
    directory: Arc<DataDirectory>,
    drives: DriveSettings,
    shards: Option<u16>,
    tuning: Tuning,
    lockable: usize,
) -> Result<Volume, Error> {
    // This executor gets the same tuning as the cores, so that an option that the kernel lacks is
    // refused before anything is formatted.
    let lockable = if tuning.zero_copy { lockable } else { 0 };
    Executor::tuned(0, lockable, tuning).context(CANNOT_START)?.run(async move {
        let discovery = Discovery::new(&directory, &drives, OpenMode::Write).await?;
        if tuning.io_poll && !discovery.can_poll() {
            return Err(Error(format!("--io-poll has no drive to poll: {POLL_ADVICE}")));
        } else if drives.capacity.is_some() && discovery.has_only_devices() {
            return Err(Error(
                "--capacity is for files, and these drives are devices; give a partition to use less".into(),
            ));
        }
        discovery.prepare(shards).await
    })
}
