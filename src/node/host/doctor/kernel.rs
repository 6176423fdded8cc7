//! The kernel's version, its rings, its huge pages, and this process's limits.

use std::io;

use bytesize::ByteSize;
use rustix::process::Resource;

use super::observation::Observation;
use crate::device::sysfs::attribute;
use crate::node::budget::MAX_ARENA;
use crate::node::host::cpus::cpu_count;
use crate::node::host::limits::{lockable_bytes, raise_limit};
use crate::runtime::{Executor, Tuning, kernel_version};

const MIN_KERNEL: (u32, u32) = (6, 1);
const MIN_DESCRIPTORS: u64 = 65_536;
const HUGE_PAGES: &str = "/sys/kernel/mm/transparent_hugepage/enabled";

pub(super) fn examine() -> Vec<Observation> {
    [version()].into_iter().chain(rings()).chain([locked_memory(), descriptors(), huge_pages()]).collect()
}

fn version() -> Observation {
    let release = rustix::system::uname().release().to_string_lossy().into_owned();
    let is_old = kernel_version() < MIN_KERNEL;
    Observation::new("kernel", format!("Linux {release}")).fix_if(is_old, "install Linux 6.1 or later")
}

/// What the operator can do when creating a ring fails with `error`.
pub fn ring_advice(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::OutOfMemory => "raise `ulimit -l`, or LimitMEMLOCK= in the service",
        io::ErrorKind::InvalidInput => "install Linux 6.1 or later",
        _ if attribute::<u8>("/proc/sys/kernel/io_uring_disabled").is_some_and(|level| level > 0) => {
            "sysctl kernel.io_uring_disabled=0"
        }
        _ => {
            "allow io_uring_setup, io_uring_enter and io_uring_register in the seccomp profile; \
            in Docker, with --security-opt seccomp=FILE"
        }
    }
}

fn rings() -> Vec<Observation> {
    let ring = match Executor::new(0, 0).as_ref().map(Executor::ring_error) {
        Ok(None) => Observation::new("io_uring", "in use"),
        Ok(Some(error)) | Err(error) => {
            let state = format!("refused: {error}; epoll and helper threads are used instead");
            return vec![Observation::new("io_uring", state).fix_if(true, ring_advice(error))];
        }
    };
    let off = Tuning::default();
    let options = [
        ("--io-poll", Tuning { io_poll: true, ..off }),
        ("--sq-poll", Tuning { sq_poll: true, ..off }),
        ("--zero-copy-send", Tuning { zero_copy: true, ..off }),
        ("--busy-poll", Tuning { busy_poll: Some(1), ..off }),
    ];
    // These flags are optional, so one that the kernel lacks is reported without a fix.
    let try_out = |(flag, tuning)| match Executor::tuned(0, lockable_bytes(), tuning) {
        Ok(_) => Observation::new(flag, "the kernel has it"),
        Err(error) => Observation::new(flag, format!("not available: {error}")),
    };
    [ring].into_iter().chain(options.map(try_out)).collect()
}

fn locked_memory() -> Observation {
    let (lockable, wanted) = (lockable_bytes(), MAX_ARENA * cpu_count());
    let state = match lockable {
        usize::MAX => "no limit, so every buffer is registered".into(),
        _ => format!(
            "{} of up to {} of buffers can be registered",
            ByteSize(lockable as u64),
            ByteSize(wanted as u64)
        ),
    };
    let fix = "prlimit --memlock=unlimited --pid $$ as root, or LimitMEMLOCK=infinity in the service";
    Observation::new("locked memory", state).fix_if(lockable < wanted, fix)
}

fn descriptors() -> Observation {
    let limit = raise_limit(Resource::Nofile).unwrap_or(u64::MAX);
    let fix = "prlimit --nofile=1048576 --pid $$ as root, or LimitNOFILE=1048576 in the service";
    Observation::new("open files", format!("up to {limit}")).fix_if(limit < MIN_DESCRIPTORS, fix)
}

pub fn huge_pages() -> Observation {
    let lacking = |cause, fix: &str| {
        Observation::new("huge pages", format!("{cause}, so buffers lie on small pages")).fix_if(true, fix)
    };
    let status = attribute::<String>("/proc/self/status").unwrap_or_default();
    match attribute::<String>(HUGE_PAGES) {
        None => {
            lacking("the kernel shows none", "run a kernel with CONFIG_TRANSPARENT_HUGEPAGE, and mount /sys")
        }
        Some(modes) if modes.contains("[never]") => {
            lacking("turned off", &format!("echo madvise > {HUGE_PAGES}"))
        }
        Some(_) if status.contains("THP_enabled:\t0") => lacking(
            "turned off for this process",
            "start the node from one that has not set PR_SET_THP_DISABLE",
        ),
        Some(_) => Observation::new("huge pages", "transparent, and asked for"),
    }
}
