//! What the machine and the test's process have to offer: cores, open files, and the rights of root.

use std::thread;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::skip::skip;

/// The CPUs that nodes run on. There are at most two, so that many nodes fit on a large machine.
pub fn usable_cores() -> Vec<usize> {
    let allowed = sched_getaffinity(None).unwrap();
    (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).take(2).collect()
}

/// Whether nodes run on two cores. If they don't, reports that the calling test skips what needs both.
#[track_caller]
pub fn two_cores_or_skip() -> bool {
    let has_two = usable_cores().len() == 2;
    if !has_two {
        skip("this process may use only one core, so nothing is tested across cores", cpus_of_machine() >= 2);
    }
    has_two
}

/// How many CPUs the machine or container has, whatever affinity this process inherited.
fn cpus_of_machine() -> u32 {
    // The kernel cuts a request for every CPU down to those of the cpuset. Only this thread is affected.
    let probe = thread::spawn(|| {
        let mut all = CpuSet::new();
        (0..CpuSet::MAX_CPU).for_each(|cpu| all.set(cpu));
        let _ = sched_setaffinity(None, &all);
        sched_getaffinity(None).unwrap().count()
    });
    probe.join().unwrap()
}

/// Whether the test runs as root. If it doesn't, reports that the calling test skips `what`.
#[track_caller]
pub fn root_or_skip(what: &str) -> bool {
    let is_root = rustix::process::geteuid().is_root();
    if !is_root {
        skip(&format!("only root can {what}"), false);
    }
    is_root
}

/// Lets the test open as many connections as the machine allows.
pub fn raise_open_file_limit() {
    let max = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: max, maximum: max }).unwrap();
}
