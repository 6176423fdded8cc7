//! What the benchmark uses of this machine: two cores, a directory and other programs.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use rustix::process::{Signal, set_parent_process_death_signal};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tempfile::TempDir;

#[derive(clap::Args)]
#[command(next_help_heading = "Machine")]
pub struct MachineOptions {
    /// A directory on the drive to measure. Data goes into a subdirectory, deleted afterwards; reports stay
    #[arg(global = true, long, default_value = "target/bench")]
    dir: PathBuf,
    /// The server's core [default: the first available]
    #[arg(global = true, long, value_name = "CORE")]
    server_core: Option<usize>,
    /// The client's core [default: the last available]
    #[arg(global = true, long, value_name = "CORE")]
    client_core: Option<usize>,
    /// Where penstock, baseline, minio, weed, garage, s5cmd, rclone, duckdb, fio or perf is, if neither beside this program nor on PATH
    #[arg(global = true, long = "program", value_name = "NAME=PATH", value_parser = parse_program)]
    programs: Vec<(String, PathBuf)>,
    /// Penstock's --memory
    #[arg(global = true, long, value_name = "SIZE", default_value = "256MiB")]
    memory: ByteSize,
}

fn parse_program(text: &str) -> Result<(String, PathBuf)> {
    let (name, path) = text.split_once('=').context("expected NAME=PATH")?;
    Ok((name.into(), fs::canonicalize(path)?))
}

pub struct Machine {
    pub dir: PathBuf,
    pub server_core: usize,
    pub client_core: usize,
    pub memory: u64,
    programs: Vec<(String, PathBuf)>,
}

impl Machine {
    /// Chooses the cores, creates the directory, and pins this thread to the client's core.
    pub fn new(options: MachineOptions) -> Result<Self> {
        let allowed = sched_getaffinity(None)?;
        let cores: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).collect();
        let server_core = options.server_core.unwrap_or(cores[0]);
        let client_core = options.client_core.unwrap_or(cores[cores.len() - 1]);
        for core in [server_core, client_core] {
            ensure!(cores.contains(&core), "core {core} is not available; choose from {cores:?}");
        }
        if server_core == client_core {
            eprintln!("warning: the server and the client share core {server_core}");
        }
        sched_setaffinity(None, &core_set(&[client_core]))?;
        fs::create_dir_all(&options.dir)
            .with_context(|| format!("cannot create {}", options.dir.display()))?;
        let dir = fs::canonicalize(&options.dir)?;
        Ok(Self { dir, server_core, client_core, memory: options.memory.0, programs: options.programs })
    }

    /// Looks for a program in `--program`, then beside this executable, then on `PATH`.
    pub fn find(&self, name: &str) -> Result<PathBuf> {
        let named = self.programs.iter().filter(|(known, _)| known == name).map(|(_, path)| path.clone());
        let beside = env::current_exe()?.with_file_name(name);
        let search_path = env::var_os("PATH").unwrap_or_default();
        let on_path = env::split_paths(&search_path).map(|directory| directory.join(name));
        let found = named.chain([beside]).chain(on_path).find(|path| path.is_file());
        let advice = || format!("{name} was not found; put it on PATH or pass --program {name}=PATH");
        Ok(std::path::absolute(found.with_context(advice)?)?)
    }

    pub fn require_space(&self, bytes: u64) -> Result<()> {
        let status = rustix::fs::statvfs(&self.dir)?;
        let (free, needed) = (ByteSize(status.f_bavail * status.f_frsize), ByteSize(bytes));
        ensure!(
            free >= needed,
            "this may write {needed}, and {} has {free} free; pass another --dir",
            self.dir.display()
        );
        Ok(())
    }

    pub fn scratch(&self) -> Result<TempDir> {
        Ok(TempDir::with_prefix_in("data-", &self.dir)?)
    }

    pub fn describe(&self) -> String {
        let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        format!(
            "{}, Linux {}; server on core {}, client on core {}; Penstock with --memory {}",
            model.map_or("unknown processor", |(_, model)| model),
            rustix::system::uname().release().to_string_lossy(),
            self.server_core,
            self.client_core,
            ByteSize(self.memory),
        )
    }
}

fn core_set(cores: &[usize]) -> CpuSet {
    let mut set = CpuSet::new();
    cores.iter().for_each(|&core| set.set(core));
    set
}

/// A command that runs on `cores`, dies with this process, and sees none of the user's settings or keys.
#[allow(unsafe_code)]
pub fn isolated_command(program: &Path, cores: &[usize], home: &Path) -> Command {
    let mut command = Command::new(program);
    command.env_clear().env("PATH", env::var_os("PATH").unwrap_or_default()).env("HOME", home);
    command.env("AWS_EC2_METADATA_DISABLED", "true").current_dir(home).stdin(Stdio::null());
    let cores = core_set(cores);
    let confine = move || {
        set_parent_process_death_signal(Some(Signal::KILL))?;
        Ok(sched_setaffinity(None, &cores)?)
    };
    // SAFETY: the closure makes two system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(confine) };
    command
}

/// Runs `command` to its end, and returns what it printed.
pub fn output_of(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.output()?;
    let (program, complaint) = (command.get_program().display(), String::from_utf8_lossy(&output.stderr));
    ensure!(output.status.success(), "{program} failed ({}): {complaint:.500}", output.status);
    Ok(output.stdout)
}
