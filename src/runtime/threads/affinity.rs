//! Reads and sets the CPUs on which a thread may run.
//!
//! The CPU sets of `libc`, `rustix` and `io-uring` hold 1,024 CPUs. A kernel that could have more, even if
//! only by hot-plugging, refuses to fill such a set. So this module makes the system calls itself, with a
//! longer mask.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use libc::c_ulong;

/// How many CPUs a mask holds. Linux itself can be built for at most 8,192.
pub const MAX_CPUS: usize = 65_536;
const BITS: usize = c_ulong::BITS as usize;
const IORING_REGISTER_IOWQ_AFF: libc::c_uint = 17;

type Mask = [c_ulong; MAX_CPUS / BITS];

fn check_result(result: libc::c_long) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn thread_affinity() -> io::Result<Mask> {
    let mut mask: Mask = [0; _];
    // SAFETY: the call writes no more than the size that it is given.
    check_result(unsafe {
        libc::syscall(libc::SYS_sched_getaffinity, 0, size_of::<Mask>(), mask.as_mut_ptr())
    })?;
    Ok(mask)
}

/// The CPUs on which this thread may run, in ascending order.
pub fn allowed_cpus() -> io::Result<Vec<usize>> {
    let mask = thread_affinity()?;
    Ok((0..MAX_CPUS).filter(|cpu| mask[cpu / BITS] & (1 << (cpu % BITS)) != 0).collect())
}

/// Restricts this thread to `cpus`, each of which must be below [`MAX_CPUS`]. It fails if the process may run
/// on none of them.
pub fn set_thread_affinity(cpus: &[usize]) -> io::Result<()> {
    let mut mask: Mask = [0; _];
    cpus.iter().for_each(|cpu| mask[cpu / BITS] |= 1 << (cpu % BITS));
    // SAFETY: the call reads no more than the size that it is given.
    check_result(unsafe { libc::syscall(libc::SYS_sched_setaffinity, 0, size_of::<Mask>(), mask.as_ptr()) })
}

/// Restricts the ring's kernel worker threads, which carry out the flushes, to this thread's CPUs.
pub fn set_ring_worker_affinity(ring: &impl AsRawFd) -> io::Result<()> {
    let (mask, ring) = (thread_affinity()?, ring.as_raw_fd());
    // SAFETY: the call reads no more than the size that it is given.
    check_result(unsafe {
        libc::syscall(
            libc::SYS_io_uring_register,
            ring,
            IORING_REGISTER_IOWQ_AFF,
            mask.as_ptr(),
            size_of::<Mask>(),
        )
    })
}
