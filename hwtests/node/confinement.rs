//! Restricts a command's process, as a container or a strict host would.
#![allow(unsafe_code)]

use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
use rustix::process::{Resource, Rlimit, setrlimit};
use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set, set_no_new_privs};

fn checked(result: libc::c_int) -> io::Result<()> {
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn step(code: u32, k: u32, jt: u8, jf: u8) -> libc::sock_filter {
    libc::sock_filter { code: code as u16, jt, jf, k }
}

/// Makes io_uring's three system calls fail with EPERM, as Docker's default seccomp profile does.
pub fn without_rings(command: &mut Command) -> &mut Command {
    let filter = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0, 0),
        step(BPF_JMP | BPF_JGE | BPF_K, libc::SYS_io_uring_setup as u32, 0, 2),
        step(BPF_JMP | BPF_JGT | BPF_K, libc::SYS_io_uring_register as u32, 1, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32, 0, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0, 0),
    ];
    with_filter(command, filter)
}

/// Makes `sched_getaffinity` fail with EINVAL for a mask of fewer than 8,192 bits, as a kernel with that many
/// possible CPUs does.
pub fn with_many_possible_cpus(command: &mut Command) -> &mut Command {
    const SECOND_ARGUMENT: u32 = 24;
    let filter = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0, 0),
        step(BPF_JMP | BPF_JEQ | BPF_K, libc::SYS_sched_getaffinity as u32, 0, 3),
        step(BPF_LD | BPF_W | BPF_ABS, SECOND_ARGUMENT, 0, 0),
        step(BPF_JMP | BPF_JGE | BPF_K, 8192 / 8, 1, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ERRNO | libc::EINVAL as u32, 0, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0, 0),
    ];
    with_filter(command, filter)
}

fn with_filter<const N: usize>(command: &mut Command, mut filter: [libc::sock_filter; N]) -> &mut Command {
    // SAFETY: the closure only makes system calls, and the filter program outlives the `prctl` that reads it.
    unsafe {
        command.pre_exec(move || {
            set_no_new_privs(true)?;
            let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
            checked(libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program))
        })
    }
}

pub fn with_locked_memory(command: &mut Command, bytes: u64) -> &mut Command {
    // SAFETY: the closure only makes system calls.
    unsafe {
        command.pre_exec(move || {
            // CAP_IPC_LOCK would lift the limit. Only root has that capability, and only root can drop it.
            let _ = remove_capability_from_bounding_set(CapabilitySet::IPC_LOCK);
            Ok(setrlimit(Resource::Memlock, Rlimit { current: Some(bytes), maximum: Some(bytes) })?)
        })
    }
}

pub fn without_huge_pages(command: &mut Command) -> &mut Command {
    // SAFETY: the closure only makes a system call, which reads no memory.
    unsafe {
        command.pre_exec(|| checked(libc::prctl(libc::PR_SET_THP_DISABLE, 1usize, 0usize, 0usize, 0usize)))
    }
}
