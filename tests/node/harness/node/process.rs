//! Starts, stops and kills a node, and runs other `penstock` processes on its data directory.

use std::fs::{self, File};
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::harness::drive::Drive;
use crate::harness::host::usable_cores;
use crate::harness::s3::{ACCESS_KEY, Client, Request, SECRET_KEY};
use crate::harness::wait::eventually;

const BANNER: &str = "Penstock is serving S3 at http://127.0.0.1:";

/// Each test that has a node holds this lock: shared, or exclusively if it needs the machine to itself. A
/// test must make any further node with `Node::another`, because taking the lock twice can deadlock.
static HOST: RwLock<()> = RwLock::new(());

enum HostLock {
    Shared {
        _guard: RwLockReadGuard<'static, ()>,
    },
    Exclusive {
        _guard: RwLockWriteGuard<'static, ()>,
    },
    /// Another node of the same test holds the lock.
    Borrowed,
}

/// How a process ended, and what it printed.
#[derive(Debug)]
pub struct Exit {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

/// A child process that is killed when dropped.
struct Process(Child);

impl Process {
    fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A node in a scratch directory of its own, running or stopped. It dereferences to a `Client` for its S3
/// port.
///
/// Dropping it kills the process and removes the directory, and fails the test if the node has panicked.
pub struct Node {
    process: Option<Process>,
    client: Client,
    flags: Vec<String>,
    pub data: PathBuf,
    scratch: TempDir,
    _host_lock: HostLock,
}

impl Node {
    /// A running node with one bucket, `bucket`.
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    pub fn start_with(flags: &[&str]) -> Self {
        let mut node = Self::unstarted();
        node.first_start(flags);
        node
    }

    pub fn start_versioned() -> Self {
        let node = Self::start();
        node.set_versioning("Enabled");
        node
    }

    /// A running node whose `bucket` has Object Lock enabled.
    pub fn start_locked() -> Self {
        let mut node = Self::unstarted();
        node.serve(&[]);
        node.send(Request::new("PUT", "/bucket").header("x-amz-bucket-object-lock-enabled", true))
            .expect(200);
        node
    }

    pub fn unstarted() -> Self {
        Self::new(HostLock::Shared { _guard: HOST.read().unwrap_or_else(PoisonError::into_inner) })
    }

    /// Like `unstarted`, but waits until no other test has a node, and keeps the other tests waiting.
    pub fn unstarted_exclusive() -> Self {
        Self::new(HostLock::Exclusive { _guard: HOST.write().unwrap_or_else(PoisonError::into_inner) })
    }

    /// Another node for the same test, not yet started.
    pub fn another(&self) -> Self {
        Self::new(HostLock::Borrowed)
    }

    fn new(host_lock: HostLock) -> Self {
        // The system's temporary directory is often in memory, and drives need O_DIRECT.
        let scratch = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let data = scratch.path().join("data");
        Self {
            process: None,
            client: Client { port: 0, tls: None },
            flags: Vec::new(),
            data,
            scratch,
            _host_lock: host_lock,
        }
    }

    /// Starts the node and creates `bucket`.
    pub fn first_start(&mut self, flags: &[&str]) {
        self.serve(flags);
        self.call("PUT", "/bucket").expect(200);
    }

    /// Starts the node, and remembers `flags` for `restart`.
    pub fn serve(&mut self, flags: &[&str]) {
        self.flags = flags.iter().map(|flag| flag.to_string()).collect();
        self.launch(&mut self.serve_command(flags));
    }

    /// Runs a `serve` command, and returns once the node is ready.
    pub fn launch(&mut self, command: &mut Command) {
        self.begin_start(command);
        self.await_banner();
    }

    /// Runs a `serve` command, and returns at once.
    pub fn begin_start(&mut self, command: &mut Command) {
        assert!(self.process.is_none(), "the node is running already");
        self.process = Some(self.spawn(command, "serve"));
    }

    pub fn await_banner(&mut self) {
        let mut process = self.process.take().expect("the node is starting");
        eventually("the node prints its banner", || {
            assert!(!process.has_ended(), "the node did not start");
            self.stdout().contains('\n')
        });
        let banner = self.stdout();
        let port = banner.lines().next().and_then(|line| line.strip_prefix(BANNER)?.parse().ok());
        self.client.port = port.unwrap_or_else(|| panic!("no endpoint in {banner:?}"));
        self.process = Some(process);
    }

    pub fn kill(&mut self) {
        let mut process = self.process.take().expect("the node is running");
        assert!(!process.has_ended(), "the node had died already");
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.process.as_ref().expect("the node is running").0)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    pub fn send_sighup(&self) {
        self.signal(Signal::HUP);
    }

    pub fn kill_and_restart(&mut self) {
        self.kill();
        self.restart();
    }

    pub fn restart(&mut self) {
        self.launch(&mut self.restart_command());
    }

    /// The `serve` command with the flags that were last given to `Node::serve`.
    pub fn restart_command(&self) -> Command {
        self.serve_command(&self.flags.iter().map(String::as_str).collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        self.expect_clean_exit();
    }

    #[track_caller]
    pub fn expect_clean_exit(&mut self) {
        let mut process = self.process.take().expect("the node is running");
        eventually("the node stops", || process.has_ended());
        assert_eq!(process.0.wait().unwrap().code(), Some(0));
    }

    /// Stops the node. `penstock check` must then find no damage and no leaked space.
    #[track_caller]
    pub fn stop_and_verify(&mut self) {
        self.stop();
        let exit = self.check();
        assert!(exit.status.success(), "{exit:?}");
    }

    pub fn check(&self) -> Exit {
        self.run(self.command("check").arg("--data").arg(&self.data))
    }

    /// Runs a command that must fail without a panic. Its message, in lower case, must contain `word`.
    #[track_caller]
    pub fn expect_refusal(&self, command: &mut Command, word: &str) {
        let exit = self.run(command);
        assert!(exit.status.code().is_some_and(|code| code != 0), "{exit:?}");
        assert!(!exit.stderr.contains("panicked"), "{exit:?}");
        assert!(exit.stderr.to_lowercase().contains(word), "no {word:?} in {exit:?}");
    }

    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_penstock"));
        command.arg(subcommand).current_dir(&self.scratch).stdin(Stdio::null());
        command.env("PENSTOCK_ACCESS_KEY", ACCESS_KEY).env("PENSTOCK_SECRET_KEY", SECRET_KEY);
        command
    }

    /// The `serve` command with `flags`. Unless they say otherwise, the node listens on free ports and has
    /// the same cores, memory and shards on every machine.
    pub fn serve_command(&self, flags: &[&str]) -> Command {
        let cores = usable_cores().iter().map(usize::to_string).collect::<Vec<_>>().join(",");
        let defaults = [
            ["--data", self.data.to_str().unwrap()],
            ["--listen", "127.0.0.1:0"],
            ["--admin-listen", "127.0.0.1:0"],
            ["--cores", &cores],
            ["--memory", crate::MEMORY],
            ["--shards", crate::SHARDS],
        ];
        let mut command = self.command("serve");
        command.args(defaults.iter().filter(|[flag, _]| !flags.contains(flag)).flatten()).args(flags);
        command
    }

    /// A path in the node's scratch directory, which is also the working directory of its commands.
    pub fn scratch(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// The drive of a node that was started without `--drive`.
    pub fn drive(&self) -> Drive {
        Drive(self.data.join("drive"))
    }

    pub fn proc(&self, name: &str) -> PathBuf {
        format!("/proc/{}/{name}", self.pid().as_raw_pid()).into()
    }

    /// What each open descriptor refers to, and the file in `/proc` that describes it.
    pub fn descriptors(&self) -> impl Iterator<Item = (PathBuf, PathBuf)> {
        fs::read_dir(self.proc("fd")).unwrap().flatten().filter_map(|entry| {
            Some((fs::read_link(entry.path()).ok()?, self.proc("fdinfo").join(entry.file_name())))
        })
    }

    pub fn stdout(&self) -> String {
        self.output("serve.out")
    }

    pub fn log(&self) -> String {
        self.output("serve.err")
    }

    /// Runs a command to its end. The test fails if the command starts serving.
    pub fn run(&self, command: &mut Command) -> Exit {
        let mut process = self.spawn(command, "run");
        eventually(&format!("{command:?} ends"), || {
            assert!(!self.output("run.out").contains(BANNER), "{command:?} started a node");
            process.has_ended()
        });
        let status = process.0.wait().unwrap();
        Exit { status, stdout: self.output("run.out"), stderr: self.output("run.err") }
    }

    /// Output goes to files, because a pipe that nobody reads would block the process.
    fn spawn(&self, command: &mut Command, name: &str) -> Process {
        let file = |stream| File::create(self.scratch(name).with_extension(stream)).unwrap();
        Process(command.stdout(file("out")).stderr(file("err")).spawn().unwrap())
    }

    fn output(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.scratch(name)).unwrap_or_default()).into()
    }
}

impl Deref for Node {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let log = self.log();
        if std::thread::panicking() {
            eprintln!("The node's log:\n{log:.4000}");
        } else {
            assert!(!log.contains("panicked"), "the node panicked:\n{log}");
        }
    }
}
