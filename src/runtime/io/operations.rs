//! One safe function for each kind of I/O. Each uses the core's ring if it has one. Otherwise sockets use
//! epoll, and files use the blocking pool.
#![allow(unsafe_code)]

use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::rc::Rc;
use std::sync::Arc;

use io_uring::types::{Fd, FsyncFlags};
use io_uring::{opcode, squeue};
use rustix::event::PollFlags;
use rustix::fs::FallocateFlags;
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags, SocketFlags};

use super::engine::{Route, route};
use super::ring::Ring;
use crate::runtime::buffer::{Buffer, SharedBuffer};
use crate::runtime::clock::Instant;
use crate::runtime::threads::run_blocking;

/// Below this size, copying the bytes costs less than the second completion that a zero-copy send has.
const MIN_ZERO_COPY_BYTES: u32 = 32 << 10;

/// Bytes that keep their address when their owner is moved, so that the kernel can use them for a socket
/// while the ring holds the owner. The trait is sealed, because `unsafe` code relies on that.
pub trait StableMemory: std::ops::DerefMut<Target = [u8]> + Unpin + sealed::OnTheHeap + 'static {}
impl StableMemory for Buffer {}
impl StableMemory for Vec<u8> {}

mod sealed {
    pub trait OnTheHeap {}
    impl OnTheHeap for crate::runtime::Buffer {}
    impl OnTheHeap for Vec<u8> {}
}

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Read,
    Write,
}

/// How a read or a write is submitted to a ring.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Submission {
    Plain,
    /// On the core's polled ring, if it has one.
    Polled,
    /// On a kernel worker thread, which may block on whatever the transfer needs.
    Blocking,
}

fn length(bytes: &[u8]) -> u32 {
    u32::try_from(bytes.len()).unwrap_or(u32::MAX)
}

fn ring_fd(fd: &OwnedFd) -> Fd {
    Fd(fd.as_raw_fd())
}

/// Submits an operation that refers to no memory of this process, only to `fd`.
async fn submit_without_buffer(
    ring: Rc<Ring>,
    fd: Arc<OwnedFd>,
    deadline: Option<Instant>,
    entry: impl FnOnce(Fd) -> squeue::Entry,
) -> io::Result<usize> {
    // SAFETY: every caller in this file builds an entry that names only `fd`.
    let operation = unsafe { ring.submit(entry(ring_fd(&fd)), fd, deadline, None) };
    operation.await.0
}

/// Makes one read or write, and returns how many bytes it transferred, which may be fewer than `range` has.
pub(super) async fn transfer(
    fd: Arc<OwnedFd>,
    direction: Direction,
    offset: u64,
    (buffer, range): (SharedBuffer, Range<usize>),
    submission: Submission,
) -> io::Result<usize> {
    let Route::Ring(ring) = route(submission == Submission::Polled) else {
        return Box::pin(transfer_on_blocking_pool(fd, direction, offset, buffer, range)).await;
    };
    let operation = {
        let ((address, len), file) = (buffer.raw_parts(range), ring_fd(&fd));
        let entry = match (direction, buffer.registered_index()) {
            (Direction::Read, Some(index)) => {
                opcode::ReadFixed::new(file, address, len, index).offset(offset).build()
            }
            (Direction::Read, None) => opcode::Read::new(file, address, len).offset(offset).build(),
            (Direction::Write, Some(index)) => {
                opcode::WriteFixed::new(file, address, len, index).offset(offset).build()
            }
            (Direction::Write, None) => opcode::Write::new(file, address, len).offset(offset).build(),
        };
        let entry =
            if submission == Submission::Blocking { entry.flags(squeue::Flags::ASYNC) } else { entry };
        // SAFETY: the entry names a checked range of the buffer, which the operation owns. A shared buffer's
        // bytes don't move, and no reference to them exists.
        unsafe { ring.submit(entry, (fd, buffer), None, None) }
    };
    operation.await.0
}

async fn transfer_on_blocking_pool(
    fd: Arc<OwnedFd>,
    direction: Direction,
    offset: u64,
    buffer: SharedBuffer,
    range: Range<usize>,
) -> io::Result<usize> {
    let (address, len) = buffer.raw_parts(range);
    let address = address.expose_provenance();
    run_blocking(buffer, move || {
        let (fd, address) = (fd.as_raw_fd(), std::ptr::with_exposed_provenance_mut(address));
        // SAFETY: the address and length are a checked range of the buffer. `run_blocking` keeps the buffer
        // alive, and no reference to its bytes exists.
        let transferred = unsafe {
            match direction {
                Direction::Read => libc::pread64(fd, address, len as usize, offset as i64),
                Direction::Write => libc::pwrite64(fd, address, len as usize, offset as i64),
            }
        };
        usize::try_from(transferred).map_err(|_| io::Error::last_os_error())
    })
    .await
}

/// A command for the driver of a device, as `IORING_OP_URING_CMD` takes it.
pub struct DriverCommand {
    pub operation: u32,
    pub bytes: [u8; 80],
    /// The buffer that `bytes` point into. It is kept alive until the command completes.
    pub buffer: Option<SharedBuffer>,
    /// Whether to tell the driver that `buffer` is registered with the ring, if it is.
    pub is_fixed: bool,
}

/// Submits a passthrough command, or returns `None` on a core without a ring.
///
/// # Safety
///
/// The driver must touch no memory but the command's buffer.
pub(super) unsafe fn command(
    fd: Arc<OwnedFd>,
    DriverCommand { operation, bytes, buffer, is_fixed }: DriverCommand,
    is_pollable: bool,
) -> Option<impl Future<Output = io::Result<usize>>> {
    let Route::Ring(ring) = route(is_pollable) else { return None };
    let index = buffer.as_ref().filter(|_| is_fixed).and_then(SharedBuffer::registered_index);
    let entry = opcode::UringCmd80::new(ring_fd(&fd), operation).cmd(bytes).buf_index(index).build();
    // SAFETY: the caller promises that the driver touches only the buffer, which the operation owns. A shared
    // buffer's bytes don't move, and no reference to them exists.
    let operation = unsafe { ring.submit(entry, (fd, buffer), None, None) };
    Some(async { operation.await.0 })
}

pub(super) async fn sync_data(fd: Arc<OwnedFd>) -> io::Result<()> {
    let entry = |fd| opcode::Fsync::new(fd).flags(FsyncFlags::DATASYNC).build();
    match route(false) {
        Route::Ring(ring) => submit_without_buffer(ring, fd, None, entry).await.map(drop),
        Route::Epoll(_) => Box::pin(run_blocking((), move || Ok(rustix::fs::fdatasync(fd)?))).await,
    }
}

pub(super) async fn fallocate(
    fd: Arc<OwnedFd>,
    offset: u64,
    len: u64,
    mode: FallocateFlags,
) -> io::Result<()> {
    let entry = |fd| opcode::Fallocate::new(fd, len).offset(offset).mode(mode.bits() as i32).build();
    match route(false) {
        Route::Ring(ring) => submit_without_buffer(ring, fd, None, entry).await.map(drop),
        Route::Epoll(_) => {
            Box::pin(run_blocking((), move || Ok(rustix::fs::fallocate(fd, mode, offset, len)?))).await
        }
    }
}

/// Waits until `fd` has one of the `wanted` events, and returns its events.
pub async fn ready(fd: Arc<OwnedFd>, wanted: PollFlags, deadline: Option<Instant>) -> io::Result<PollFlags> {
    match route(false) {
        Route::Ring(ring) => {
            let entry = |fd| opcode::PollAdd::new(fd, wanted.bits().into()).build();
            Ok(PollFlags::from_bits_retain(submit_without_buffer(ring, fd, deadline, entry).await? as u16))
        }
        Route::Epoll(epoll) => Box::pin(epoll.ready(&fd, wanted, deadline)).await,
    }
}

pub(super) async fn accept(fd: Arc<OwnedFd>) -> io::Result<OwnedFd> {
    match route(false) {
        Route::Ring(ring) => {
            let (address, len) = (std::ptr::null_mut(), std::ptr::null_mut());
            let entry = |fd| opcode::Accept::new(fd, address, len).flags(libc::SOCK_CLOEXEC).build();
            let accepted = submit_without_buffer(ring, fd, None, entry).await?;
            // SAFETY: the kernel has just created this descriptor, so nothing else owns it.
            Ok(unsafe { OwnedFd::from_raw_fd(accepted as i32) })
        }
        Route::Epoll(epoll) => {
            rustix::io::ioctl_fionbio(&fd, true)?;
            let accept = || rustix::net::accept_with(&fd, SocketFlags::CLOEXEC);
            epoll.call_when_ready(&fd, PollFlags::IN | PollFlags::RDHUP, None, accept).await
        }
    }
}

pub(super) async fn receive<M: StableMemory>(
    fd: Arc<OwnedFd>,
    mut memory: M,
    range: Range<usize>,
    deadline: Instant,
) -> (io::Result<usize>, M) {
    let bytes = &mut memory[range];
    match route(false) {
        Route::Ring(ring) => {
            let entry = opcode::Recv::new(ring_fd(&fd), bytes.as_mut_ptr(), length(bytes));
            // SAFETY: the entry names a checked range of a `StableMemory`, whose bytes never move.
            let operation = unsafe { ring.submit(entry.build(), (fd, memory), Some(deadline), None) };
            let (received, (_, memory)) = operation.await;
            (received, memory)
        }
        Route::Epoll(epoll) => {
            let receive = || Ok(rustix::net::recv(&fd, &mut *bytes, RecvFlags::DONTWAIT)?.0);
            (Box::pin(epoll.call_when_ready(&fd, PollFlags::IN, Some(deadline), receive)).await, memory)
        }
    }
}

pub(super) async fn send<M: StableMemory>(
    fd: Arc<OwnedFd>,
    memory: M,
    range: Range<usize>,
    flags: SendFlags,
    deadline: Instant,
) -> (io::Result<usize>, M) {
    let (bytes, flags) = (&memory[range], flags | SendFlags::NOSIGNAL);
    match route(false) {
        Route::Ring(ring) => {
            let entry =
                opcode::Send::new(ring_fd(&fd), bytes.as_ptr(), length(bytes)).flags(flags.bits() as i32);
            // SAFETY: the entry names a checked range of a `StableMemory`, whose bytes never move.
            let operation = unsafe { ring.submit(entry.build(), (fd, memory), Some(deadline), None) };
            let (sent, (_, memory)) = operation.await;
            (sent, memory)
        }
        Route::Epoll(epoll) => {
            let send = || rustix::net::send(&fd, bytes, flags | SendFlags::DONTWAIT);
            (Box::pin(epoll.call_when_ready(&fd, PollFlags::OUT, Some(deadline), send)).await, memory)
        }
    }
}

/// Sends some of `range`, without a copy if the ring allows that and the range is large enough. After a
/// zero-copy send has returned, the ring keeps a clone of the buffer until the peer has acknowledged the
/// bytes.
pub(super) async fn send_shared(
    fd: Arc<OwnedFd>,
    buffer: SharedBuffer,
    range: Range<usize>,
    deadline: Instant,
) -> io::Result<usize> {
    let ((address, len), flags) = (buffer.raw_parts(range), libc::MSG_NOSIGNAL);
    match route(false) {
        Route::Ring(ring) => {
            let operation = {
                let use_zero_copy = len >= MIN_ZERO_COPY_BYTES && ring.may_send_zero_copy(&buffer);
                let index = buffer.registered_index().filter(|_| use_zero_copy);
                let entry = match index {
                    Some(_) => {
                        opcode::SendZc::new(ring_fd(&fd), address, len).buf_index(index).flags(flags).build()
                    }
                    None => opcode::Send::new(ring_fd(&fd), address, len).flags(flags).build(),
                };
                let zero_copy_buffer = index.map(|_| buffer.clone());
                // SAFETY: the entry names a checked range of the buffer, whose bytes neither move nor change.
                unsafe { ring.submit(entry, (fd, buffer), Some(deadline), zero_copy_buffer) }
            };
            operation.await.0
        }
        Route::Epoll(epoll) => {
            let send = || {
                // SAFETY: the address and length are a checked range of `buffer`, which outlives the call.
                let sent = unsafe {
                    libc::send(fd.as_raw_fd(), address.cast(), len as usize, flags | libc::MSG_DONTWAIT)
                };
                usize::try_from(sent)
                    .map_err(|_| Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO))
            };
            Box::pin(epoll.call_when_ready(&fd, PollFlags::OUT, Some(deadline), send)).await
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::{TcpListener, TcpStream};
    use std::os::unix::net::UnixStream;
    use std::time::Duration;

    use futures_util::FutureExt;

    use super::*;
    use crate::runtime::{Arena, Executor, Tuning, clock};

    fn pair() -> (Arc<OwnedFd>, UnixStream) {
        let (ours, theirs) = UnixStream::pair().unwrap();
        (Arc::new(ours.into()), theirs)
    }

    #[test]
    fn a_dropped_operation_keeps_its_buffer_until_it_completes() {
        Executor::new(1, 0).unwrap().run(async {
            let (fd, _peer) = pair();
            let mut buffers: Vec<_> = std::iter::from_fn(|| Buffer::from_arena(Arena::LARGE)).collect();
            let mut last = buffers.pop().unwrap();
            last.set_len(8);
            let deadline = clock::now() + Duration::from_secs(600);
            assert!(receive(fd, last, 0..8, deadline).now_or_never().is_none());
            assert!(Buffer::from_arena(Arena::LARGE).is_none());
            while Buffer::from_arena(Arena::LARGE).is_none() {
                assert!(clock::now() < deadline);
                clock::sleep(Duration::from_millis(1)).await;
            }
        });
    }

    #[test]
    fn a_missed_deadline_loses_no_bytes() {
        Executor::new(1, 0).unwrap().run(async {
            let (fd, mut peer) = pair();
            let (result, memory) = receive(fd.clone(), vec![0; 4], 0..4, clock::now()).await;
            assert_eq!(result.unwrap_err().kind(), io::ErrorKind::TimedOut);
            peer.write_all(b"late").unwrap();
            let (result, memory) = receive(fd, memory, 0..4, clock::now() + Duration::from_secs(60)).await;
            assert_eq!((result.unwrap(), &memory[..]), (4, &b"late"[..]));
        });
    }

    #[test]
    fn a_buffer_of_a_zero_copy_send_is_not_reused_until_the_peer_has_it() {
        let tuning = Tuning { zero_copy: true, ..Tuning::default() };
        // A user's processes share one allowance of locked memory, which other tests may have for a while.
        let attempt = |_| {
            Executor::tuned(1, 1 << 20, tuning)
                .inspect_err(|_| std::thread::sleep(Duration::from_millis(50)))
                .ok()
        };
        (0..1000).find_map(attempt).unwrap().run(async {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            rustix::net::sockopt::set_socket_recv_buffer_size(&listener, 4096).unwrap();
            let ours = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            let (fd, mut peer) = (Arc::new(OwnedFd::from(ours)), listener.accept().unwrap().0);
            let mut buffers: Vec<_> = std::iter::from_fn(|| Buffer::from_arena(Arena::LARGE)).collect();
            // The first is registered.
            let mut first = buffers.swap_remove(0);
            first.extend_from_slice(&[7; Arena::LARGE]);

            let deadline = clock::now() + Duration::from_secs(600);
            let sent = send_shared(fd, SharedBuffer::new(first), 0..Arena::LARGE, deadline).await.unwrap();
            clock::sleep(Duration::from_millis(20)).await;
            assert!(Buffer::from_arena(Arena::LARGE).is_none());
            let mut received = Vec::new();
            peer.read_to_end(&mut received).unwrap();
            assert_eq!(received, vec![7; sent]);
            while Buffer::from_arena(Arena::LARGE).is_none() {
                assert!(clock::now() < deadline);
                clock::sleep(Duration::from_millis(1)).await;
            }
        });
    }
}
