//! A server's process: starting, pausing, killing and stopping it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{Advice, fadvise, syncfs};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::launch::LaunchConfig;
use super::target::{Layout, Target};
use crate::client::{Bodies, Client, Endpoint, Job, Objects, reactor};
use crate::interrupt;
use crate::machine::Machine;

const START_TIMEOUT: Duration = Duration::from_secs(90);
const STOP_TIMEOUT: Duration = Duration::from_secs(60);
pub(super) const LOG: &str = "server.log";
const WARM_UP_OBJECTS: u64 = 64;

pub struct Server {
    pub endpoint: Endpoint,
    pub tls_endpoint: Endpoint,
    command: Command,
    process: Child,
    pub(super) directory: TempDir,
    stray_files: Vec<PathBuf>,
}

impl Server {
    /// Returns once the server has a bucket and has stored a few objects.
    pub fn start(machine: &Machine, target: Target, layout: Layout) -> Result<Self> {
        Self::start_with(machine, target, layout, &[])
    }

    pub fn start_with(machine: &Machine, target: Target, layout: Layout, flags: &[String]) -> Result<Self> {
        let mut server = Self::launch(machine, target.name(), |config| {
            let mut command = config.command(machine, target, layout)?;
            command.args(flags);
            Ok(command)
        })?;
        server.endpoint.computes_etags = target != Target::Floor;
        if target == Target::Garage {
            server.set_up_garage(machine)?;
        }
        server.warm_up()?;
        if layout == Layout::ErasureCoded {
            server.apply_erasure_policy(machine)?;
        }
        Ok(server)
    }

    pub fn warm_up(&mut self) -> Result<()> {
        let objects = Objects::new(Rc::new(Bodies::new(1024, 0)), false, 1);
        self.retry(Duration::from_millis(50), |endpoint| {
            reactor::block_on(Client::new(endpoint).ensure_bucket())?;
            Job::fill(&objects, WARM_UP_OBJECTS).run(endpoint, START_TIMEOUT)?.require_no_failures().map(drop)
        })
    }

    /// Starts a program without waiting for it.
    pub fn launch(
        machine: &Machine,
        name: &str,
        command: impl FnOnce(&LaunchConfig) -> Result<Command>,
    ) -> Result<Self> {
        let directory = machine.scratch()?;
        let config = LaunchConfig::new(directory.path())?;
        let mut command = command(&config)?;
        let log = File::create(directory.path().join(LOG))?;
        command.stdout(log.try_clone()?).stderr(log);
        let process = command.spawn().with_context(|| format!("cannot start {name}"))?;
        Ok(Self {
            stray_files: config.stray_files(),
            endpoint: config.endpoint,
            tls_endpoint: config.tls_endpoint,
            command,
            process,
            directory,
        })
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn pause(&self) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.process), Signal::STOP)?)
    }

    pub fn resume(&self) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.process), Signal::CONT)?)
    }

    /// Sends SIGTERM, and fails unless the server then exits with 0.
    pub fn stop(&mut self) -> Result<()> {
        kill_process(Pid::from_child(&self.process), Signal::TERM)?;
        let began = Instant::now();
        loop {
            if let Some(status) = self.process.try_wait()? {
                ensure!(status.success(), "after SIGTERM the server ended with {status}");
                return Ok(());
            }
            ensure!(began.elapsed() < STOP_TIMEOUT, "the server still runs {STOP_TIMEOUT:?} after SIGTERM");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// Keeps the server's directory from being deleted when the server is dropped.
    pub fn keep_directory(&mut self) -> &Path {
        self.directory.disable_cleanup(true);
        self.directory.path()
    }

    /// Sends SIGKILL and starts the server again, without waiting until it serves.
    pub fn crash_and_restart(&mut self) -> Result<()> {
        self.crash_and_restart_after(|| Ok(()))
    }

    pub(super) fn crash_and_restart_after(&mut self, meanwhile: impl FnOnce() -> Result<()>) -> Result<()> {
        self.process.kill()?;
        self.process.wait()?;
        meanwhile()?;
        self.process = self.command.spawn()?;
        Ok(())
    }

    /// Repeats `attempt` until it succeeds, as it should once the server has started.
    pub fn retry(&mut self, pause: Duration, attempt: impl Fn(&Endpoint) -> Result<()>) -> Result<()> {
        let began = Instant::now();
        while let Err(error) = attempt(&self.endpoint) {
            interrupt::check()?;
            if self.process.try_wait()?.is_some() || began.elapsed() > START_TIMEOUT {
                let program = self.command.get_program().display();
                bail!("{program} did not start: {error:#}\nThe end of its output:\n{}", self.log_tail());
            }
            std::thread::sleep(pause);
        }
        Ok(())
    }

    pub fn log_tail(&self) -> String {
        let log = fs::read_to_string(self.directory.path().join(LOG)).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(10)..].join("\n")
    }

    /// Writes the server's files out and drops them from the page cache, except pages that it has mapped.
    pub fn evict_files(&self) -> Result<()> {
        syncfs(File::open(self.directory.path())?)?;
        evict(self.directory.path());
        Ok(())
    }
}

/// Ignores errors: the server may delete a file at any time.
fn evict(directory: &Path) {
    for path in fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path()) {
        if path.is_dir() {
            evict(&path);
        } else if let Ok(file) = File::open(&path) {
            let _ = fadvise(&file, 0, None, Advice::DontNeed);
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Its data is about to be deleted, so a clean stop would gain nothing.
        let _ = self.process.kill();
        let _ = self.process.wait();
        for path in &self.stray_files {
            let _ = fs::remove_file(path);
        }
    }
}
