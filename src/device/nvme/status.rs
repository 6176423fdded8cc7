//! The status with which a controller ends a command.

use std::io;
use std::time::Duration;

/// The status as Linux reports it: the completion's status field without the phase bit.
#[derive(Debug, thiserror::Error)]
#[error("{} (NVMe status {:#05x})", self.meaning(), self.code())]
pub(super) struct Status(u16);

const COMMAND_INTERRUPTED: u16 = 0x021;
const CAPACITY_EXCEEDED: u16 = 0x081;
const NAMESPACE_NOT_READY: u16 = 0x082;
const DO_NOT_RETRY: u16 = 0x4000;

impl Status {
    /// Turns a command's result into an `io::Error` that holds the status, unless the result is zero.
    pub(super) fn check(result: usize) -> io::Result<()> {
        let status = Self(result as u16);
        match status.code() {
            _ if result == 0 => Ok(()),
            CAPACITY_EXCEEDED => Err(io::Error::new(io::ErrorKind::StorageFull, status)),
            _ => Err(io::Error::other(status)),
        }
    }

    pub(super) fn of(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }

    pub(super) fn forbids_retry(&self) -> bool {
        self.0 & DO_NOT_RETRY != 0
    }

    /// The delay that the drive asks for. The two Command Retry Delay bits choose one of the controller's
    /// three `times`, or none.
    pub(super) fn retry_delay(&self, times: &[Duration; 3]) -> Duration {
        usize::from((self.0 >> 11) & 3).checked_sub(1).map_or(Duration::ZERO, |choice| times[choice])
    }

    pub(super) fn is_busy(&self) -> bool {
        [COMMAND_INTERRUPTED, NAMESPACE_NOT_READY].contains(&self.code())
    }

    pub(super) fn is_path_error(&self) -> bool {
        self.code() >> 8 == 3
    }

    /// The Status Code Type in bits 8 to 10, and the Status Code in the low byte.
    fn code(&self) -> u16 {
        self.0 & 0x7ff
    }

    fn meaning(&self) -> &'static str {
        match self.code() {
            0x001 => "the drive doesn't know the command",
            0x002 => "the drive found a field of the command invalid",
            0x004 => "the data could not be moved between the drive and memory",
            0x005 => "the drive is losing power",
            0x006 => "the drive had an internal error",
            0x007 | 0x008 => "the command was aborted",
            0x00b => "the namespace has been removed or has another format",
            0x015 | 0x286 => "the drive denies access, and may be locked",
            0x01c | 0x01d => "the drive is being sanitized, or that has failed",
            0x020 | 0x182 => "the drive is write-protected, as it also becomes when it is worn out",
            COMMAND_INTERRUPTED => "the drive interrupted the command",
            0x080 => "the blocks lie past the end of the namespace",
            CAPACITY_EXCEEDED => "the namespace is thinly provisioned, and has no more room",
            NAMESPACE_NOT_READY => "the namespace is not ready",
            0x083 => "another host has reserved the namespace",
            0x084 => "the namespace is being formatted",
            0x280 => "the drive could not write the data",
            0x281 => "the drive could not recover the data",
            0x282..=0x284 => "the data failed the drive's protection check",
            0x287 => "the blocks have not been written, and the drive is set to refuse reads of those",
            0x200..0x300 => "the drive had a media error",
            0x300..0x400 => "the path to the drive has failed",
            0x700.. => "the drive had an error that only its maker defines",
            _ => "the drive refused the command",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flags_do_not_hide_a_code() {
        let error = |status| Status::check(status).unwrap_err();
        assert!(Status::check(0).is_ok());
        assert_eq!(error(0x6281).to_string(), "the drive could not recover the data (NVMe status 0x281)");
        assert_eq!(error(0x4081).kind(), io::ErrorKind::StorageFull);
    }
}
