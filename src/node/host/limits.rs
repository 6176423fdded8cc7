//! The machine's memory, and this process's resource limits.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, capabilities};

/// The machine's memory in bytes, regardless of any limit on this process.
pub fn total_memory() -> u64 {
    let machine = rustix::system::sysinfo();
    machine.totalram * u64::from(machine.mem_unit)
}

/// Raises a soft limit to its hard limit. Returns the limit now in force, or `None` if it is unlimited.
pub fn raise_limit(resource: Resource) -> Option<u64> {
    let maximum = getrlimit(resource).maximum;
    // A failure is ignored, since the limit is read back below.
    let _ = setrlimit(resource, Rlimit { current: maximum, maximum });
    getrlimit(resource).current
}

/// In any other user namespace, as in a rootless container, root appears to have every capability, but
/// io_uring honours none of them.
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
    // Takes a quarter, since the limit covers all of the user's processes, and the rings themselves count
    // too.
    raise_limit(Resource::Memlock).filter(|_| !is_exempt).map_or(usize::MAX, |limit| limit as usize / 4)
}
