//! Decides what to do after a read, a write or a deallocation has failed.
//!
//! For a block device, the kernel retries a command and tries other paths to the drive. For a passthrough
//! command it does neither, so the node must. A flush is never repeated, and does not come here.

use std::io;
use std::time::Duration;

use rustix::io::Errno;

use super::identify::Controller;
use super::status::Status;

/// As many retries as the kernel makes by default. More would delay a read that the object's other copies
/// could serve.
const MAX_RETRIES: u32 = 5;
/// How long retries go on for a drive that says that it needs time. The kernel waits as long for one command.
const MAX_TOTAL_WAIT: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(2);
/// The pause doubles this often, to about a second. A drive may ask for a longer one.
const MAX_DOUBLINGS: u32 = 9;

#[derive(Debug, PartialEq)]
pub(super) enum NextStep {
    RetryAfter(Duration),
    /// Repeat the operation through the block device, which waits for a controller that is being reset, and
    /// tries the namespace's other paths.
    UseBlockDevice,
    Fail,
}

/// Whether the kernel refused a command before the drive saw it. A multipath namespace does so while it has
/// no path, and a security module may forbid commands on a ring.
pub(super) fn was_not_sent(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidInput, PermissionDenied, WouldBlock};
    matches!(error.kind(), InvalidInput | PermissionDenied | WouldBlock)
}

/// The retries of one command so far.
#[derive(Default)]
pub(super) struct Retries {
    count: u32,
    waited: Duration,
}

impl Retries {
    pub(super) fn after(&mut self, error: &io::Error, controller: &Controller) -> NextStep {
        let Some(status) = Status::of(error) else {
            // A controller reset cancels the commands in flight, and a ring cancels those for which it has no
            // worker.
            let was_cancelled = matches!(Errno::from_io_error(error), Some(Errno::INTR | Errno::CANCELED));
            return if was_cancelled || was_not_sent(error) {
                NextStep::UseBlockDevice
            } else {
                NextStep::Fail
            };
        };
        if status.forbids_retry() {
            return NextStep::Fail;
        } else if status.is_path_error() {
            return NextStep::UseBlockDevice;
        }
        let asked = status.retry_delay(&controller.retry_delays);
        let pause = asked.max(FIRST_PAUSE * (1 << self.count.min(MAX_DOUBLINGS)));
        let needs_time = status.is_busy() || !asked.is_zero();
        if (self.count >= MAX_RETRIES && !needs_time) || self.waited + pause > MAX_TOTAL_WAIT {
            return NextStep::Fail;
        }
        (self.count, self.waited) = (self.count + 1, self.waited + pause);
        NextStep::RetryAfter(pause)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For a command that always fails with `error`: the pauses in milliseconds, and the last step.
    fn retry_history(error: io::Error) -> (Vec<u128>, NextStep) {
        let controller = Controller {
            transfer_limit: 0,
            has_volatile_cache: true,
            can_deallocate: true,
            retry_delays: [100, 4000, 31_000].map(Duration::from_millis),
        };
        let (mut retries, mut pauses) = (Retries::default(), Vec::new());
        loop {
            match retries.after(&error, &controller) {
                NextStep::RetryAfter(pause) => pauses.push(pause.as_millis()),
                end => return (pauses, end),
            }
        }
    }

    fn status(field: usize) -> io::Error {
        Status::check(field).unwrap_err()
    }

    #[test]
    fn a_media_error_is_retried_briefly_and_one_with_dnr_not_at_all() {
        assert_eq!(retry_history(status(0x0281)), (vec![2, 4, 8, 16, 32], NextStep::Fail));
        for field in [0x4281, 0x4082, 0x4821, 0x4300, 0x4000] {
            assert_eq!(retry_history(status(field)), (vec![], NextStep::Fail), "{field:#x}");
        }
    }

    #[test]
    fn a_drive_that_is_not_ready_gets_half_a_minute() {
        for field in [0x0021, 0x0082] {
            let (pauses, end) = retry_history(status(field));
            assert!((29_000..=30_000).contains(&pauses.iter().sum::<u128>()), "{pauses:?}");
            assert_eq!(end, NextStep::Fail);
        }
    }

    #[test]
    fn no_retry_comes_before_the_delay_that_the_drive_asks_for() {
        assert_eq!(retry_history(status(0x0806)).0[..8], [100, 100, 100, 100, 100, 100, 128, 256]);
        assert_eq!(retry_history(status(0x1006)), (vec![4000; 7], NextStep::Fail));
        assert_eq!(retry_history(status(0x1806)), (vec![], NextStep::Fail));
    }

    #[test]
    fn path_errors_and_commands_that_were_cancelled_or_not_sent_go_to_the_block_device() {
        let of_paths = [0x300, 0x302, 0x303, 0x360, 0x370, 0x371].map(status);
        let of_kernel =
            [Errno::INTR, Errno::CANCELED, Errno::INVAL, Errno::AGAIN, Errno::ACCESS].map(io::Error::from);
        for error in of_paths.into_iter().chain(of_kernel) {
            assert_eq!(retry_history(error), (vec![], NextStep::UseBlockDevice));
        }
        assert_eq!(retry_history(Errno::IO.into()), (vec![], NextStep::Fail));
    }
}
