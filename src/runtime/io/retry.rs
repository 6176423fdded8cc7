//! Retries a file operation that the kernel refused for the moment or interrupted. Such errors are no fault
//! of the drive.
//!
//! Only an idempotent operation may be retried. A flush may not: the kernel reports a lost write to one flush
//! only, so a second flush could succeed although the data is gone.

use std::io;
use std::time::Duration;

use rustix::io::Errno;

use super::operations::Submission;
use crate::runtime::clock;

/// The pause doubles after each attempt, so all pauses add up to about two seconds.
const MAX_ATTEMPTS: u32 = 12;
const FIRST_PAUSE: Duration = Duration::from_millis(1);

/// `ECANCELED` is among these because a ring returns it if it could start no worker thread for the operation.
fn is_transient(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::AGAIN | Errno::INTR | Errno::CANCELED))
}

/// Repeats `attempt` while it fails with a transient error, up to [`MAX_ATTEMPTS`] times, and returns its
/// last result.
pub(super) async fn while_transient<T, Attempt: Future<Output = io::Result<T>>>(
    attempt: impl Fn() -> Attempt,
) -> io::Result<T> {
    for retries in 0..MAX_ATTEMPTS - 1 {
        match attempt().await {
            Err(error) if is_transient(&error) => clock::sleep(FIRST_PAUSE * (1 << retries)).await,
            result => return result,
        }
    }
    attempt().await
}

/// Attempts a read or a write as `first` says, and retries it on a kernel worker if that would have had to
/// block.
///
/// A ring first tries a transfer without waiting for a lock or for a place in the drive's queue. If that
/// fails after part of the transfer has been issued, the kernel may return `EAGAIN` or `EOPNOTSUPP`. A worker
/// may wait.
pub(super) async fn transfer<Attempt: Future<Output = io::Result<usize>>>(
    first: Submission,
    attempt: impl Fn(Submission) -> Attempt,
) -> io::Result<usize> {
    match attempt(first).await {
        Err(error) if is_transient(&error) || error.kind() == io::ErrorKind::Unsupported => {
            Box::pin(while_transient(|| attempt(Submission::Blocking))).await
        }
        result => result,
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::os::fd::OwnedFd;
    use std::sync::Arc;

    use super::*;
    use crate::runtime::io::operations;
    use crate::runtime::{Buffer, Direction, Executor, SharedBuffer};

    /// Retries an operation that fails `failures` times. Returns its final error, and how often it was tried.
    fn outcome(errno: Errno, failures: u32) -> (Option<Errno>, u32) {
        Executor::simulated(0).run(async move {
            let attempts = Cell::new(0);
            let attempt = async || {
                attempts.update(|count| count + 1);
                if attempts.get() > failures { Ok(()) } else { Err(io::Error::from(errno)) }
            };
            let result = while_transient(&attempt).await;
            (result.err().as_ref().and_then(Errno::from_io_error), attempts.get())
        })
    }

    #[test]
    fn a_transfer_that_would_block_is_retried_on_a_kernel_worker() {
        Executor::new(0, 0).unwrap().run(async {
            let mut file = tempfile::tempfile().unwrap();
            io::Write::write_all(&mut file, b"data").unwrap();
            let fd = Arc::new(OwnedFd::from(file));
            for errno in [Errno::AGAIN, Errno::INTR, Errno::OPNOTSUPP, Errno::IO] {
                let buffer = SharedBuffer::new(Buffer::padded(b"none"));
                let attempt = async |submission: Submission| match submission {
                    Submission::Blocking => {
                        operations::transfer(
                            fd.clone(),
                            Direction::Read,
                            0,
                            (buffer.clone(), 0..4),
                            submission,
                        )
                        .await
                    }
                    _ => Err(errno.into()),
                };
                let transferred = transfer(Submission::Plain, &attempt).await.ok();
                let expected = if errno == Errno::IO { (None, b"none") } else { (Some(4), b"data") };
                assert_eq!(
                    (transferred, buffer.copy_out(0..4)),
                    (expected.0, expected.1.to_vec()),
                    "{errno}"
                );
            }
        });
    }

    #[test]
    fn transient_errors_are_retried_up_to_a_limit_and_others_are_not() {
        for errno in [Errno::AGAIN, Errno::INTR, Errno::CANCELED] {
            assert_eq!(outcome(errno, 3), (None, 4));
            assert_eq!(outcome(errno, u32::MAX), (Some(errno), MAX_ATTEMPTS));
        }
        for errno in [Errno::IO, Errno::NOSPC, Errno::TIMEDOUT] {
            assert_eq!(outcome(errno, 3), (Some(errno), 1));
        }
    }
}
