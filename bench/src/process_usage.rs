//! The CPU time, memory and descriptors of a process and its descendants.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};

/// A process, and the descendants that it had when this value was made.
pub struct ProcessTree(Vec<u32>);

impl ProcessTree {
    pub fn of(pid: u32) -> Self {
        let mut members = vec![pid];
        for thread in fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten() {
            let children = fs::read_to_string(thread.path().join("children")).unwrap_or_default();
            members
                .extend(children.split_whitespace().flat_map(str::parse).flat_map(|child| Self::of(child).0));
        }
        Self(members)
    }

    /// Counts every thread, also those that have ended and the kernel's io_uring workers.
    pub fn cpu_time(&self) -> Duration {
        self.0.iter().filter_map(|&pid| process_cpu_time(pid)).sum()
    }

    /// The most that was resident since the start or since `reset_peak`, in MiB.
    pub fn peak_mib(&self) -> Result<f64> {
        self.status_mib("VmHWM:")
    }

    pub fn resident_mib(&self) -> Result<f64> {
        self.status_mib("VmRSS:")
    }

    pub fn descriptors(&self) -> Result<usize> {
        self.0.iter().map(|pid| Ok(fs::read_dir(format!("/proc/{pid}/fd"))?.count())).sum()
    }

    fn status_mib(&self, field: &str) -> Result<f64> {
        let read = |pid: &u32| {
            let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
            let line = status.lines().find_map(|line| line.strip_prefix(field))?;
            line.split_whitespace().next()?.parse::<f64>().ok()
        };
        let kib = self.0.iter().filter_map(read).reduce(|sum, kib| sum + kib);
        Ok(kib.context("the server has exited")? / 1024.0)
    }

    pub fn reset_peak(&self) {
        for pid in &self.0 {
            // Where this is not allowed, the peak is that of the process's whole life.
            let _ = fs::write(format!("/proc/{pid}/clear_refs"), "5");
        }
    }
}

#[allow(unsafe_code)]
pub fn process_cpu_time(pid: u32) -> Option<Duration> {
    let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
    // SAFETY: each call writes only to the variable that it is given.
    let read = unsafe {
        libc::clock_getcpuclockid(pid as libc::pid_t, &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

/// The CPU time of this process, and of the children that it has waited for.
#[allow(unsafe_code)]
pub fn own_cpu_time() -> Duration {
    // SAFETY: zeros are a valid `rusage`, and the call writes only to it.
    let children = unsafe {
        let mut usage = std::mem::zeroed::<libc::rusage>();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        [usage.ru_utime, usage.ru_stime]
    };
    let children = children.map(|time| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000));
    children.into_iter().chain(process_cpu_time(std::process::id())).sum()
}
