//! The machine's memory, and this process's resource limits.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, capabilities};

/// The machine's, whatever limit this process has.
pub fn total_memory() -> u64 {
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
