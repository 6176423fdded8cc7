//! What the machine gives this process: cores, memory and limits.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, capabilities};

use super::{Context, Error};
use crate::runtime::affinity::{self, MAX_CPUS};

pub fn allowed_cpus() -> Result<Vec<usize>, Error> {
    affinity::allowed_cpus().context("cannot read the process's affinity mask")
}

pub fn pin_this_thread(cpu: usize) -> Result<(), Error> {
    affinity::set_thread_affinity(&[cpu])
        .map_err(|_| Error(format!("cannot run on CPU {cpu}: this process has no such CPU; check --cores")))
}

/// The machine's, whichever of them this process may use.
pub fn cpu_count() -> usize {
    let online = std::fs::read_to_string("/sys/devices/system/cpu/online").ok();
    let online = online.and_then(|list| parse_cpu_list(list.trim()).ok());
    online.or_else(|| allowed_cpus().ok()).map_or(1, |cpus| cpus.len())
}

/// A list as the kernel and `taskset` write it, such as `0-3,8`.
pub fn parse_cpu_list(list: &str) -> Result<Vec<usize>, String> {
    let number = |text: &str| text.trim().parse::<usize>().ok().filter(|&cpu| cpu < MAX_CPUS);
    let mut cpus = Vec::new();
    for item in list.split(',') {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let range = number(first).zip(number(last)).filter(|(first, last)| first <= last);
        let (first, last) = range.ok_or_else(|| {
            format!("{item:?} is not a CPU's number or a range of them; a list looks like 0-3,8")
        })?;
        cpus.extend(first..=last);
    }
    cpus.sort_unstable();
    cpus.dedup();
    Ok(cpus)
}

/// The machine's, whatever limit this process has.
pub fn memory() -> u64 {
    let machine = rustix::system::sysinfo();
    machine.totalram * u64::from(machine.mem_unit)
}

/// Raises a limit as far as any process may, and returns it unless there is none.
pub fn raise_limit(resource: Resource) -> Option<u64> {
    let maximum = getrlimit(resource).maximum;
    // The limit read below is the one that counts.
    let _ = setrlimit(resource, Rlimit { current: maximum, maximum });
    getrlimit(resource).current
}

/// Root in any other, as in a rootless container, has every capability, but a ring honours none of them.
fn is_in_initial_user_namespace() -> bool {
    /// The kernel's `PROC_USER_INIT_INO`.
    const INITIAL: u64 = 0xefff_fffd;
    // A kernel without user namespaces has no such file.
    rustix::fs::stat("/proc/self/ns/user").map_or(true, |status| status.st_ino == INITIAL)
}

/// How many bytes of buffers the node may register with its rings.
pub fn lockable_bytes() -> usize {
    let is_exempt = is_in_initial_user_namespace()
        && capabilities(None).is_ok_and(|sets| sets.effective.contains(CapabilitySet::IPC_LOCK));
    // The limit is for all of the user's processes together, and rings count against it too.
    raise_limit(Resource::Memlock).filter(|_| !is_exempt).map_or(usize::MAX, |limit| limit as usize / 4)
}
