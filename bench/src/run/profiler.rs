//! `perf record` on a server, for as long as this value lives.

use std::process::{Child, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};
use rustix::process::{Pid, Signal, kill_process};

use crate::machine::{Machine, isolated_command};

const ATTACH_TIME: Duration = Duration::from_millis(400);

pub struct Profiler(Child);

impl Profiler {
    pub fn attach(machine: &Machine, pid: u32, name: &str) -> Result<Self> {
        let mut command = isolated_command(&machine.find("perf")?, &[machine.client_core], &machine.dir);
        command.args(["record", "-g", "--no-buildid-cache", "--pid", &pid.to_string()]);
        let mut perf = command.arg(format!("--output={name}.perf")).stdout(Stdio::null()).spawn()?;
        std::thread::sleep(ATTACH_TIME);
        ensure!(perf.try_wait()?.is_none(), "perf record could not attach to the server");
        Ok(Self(perf))
    }
}

impl Drop for Profiler {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.0), Signal::INT);
        let _ = self.0.wait();
    }
}
