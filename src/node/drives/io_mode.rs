//! Each drive's path and kind of I/O, for the banner and the warnings at a start.

use std::path::PathBuf;

use crate::array::{Array, Member};
use crate::device::DeviceInfo;
use crate::node::data_dir::{DataDirectory, Identity};

pub const POLL_ADVICE: &str = "that needs a raw NVMe device, and the kernel parameter nvme.poll_queues";

pub struct DriveState {
    pub path: Option<PathBuf>,
    /// `None` if the drive is out of service.
    pub info: Option<DeviceInfo>,
}

impl DriveState {
    pub fn of_all(directory: &DataDirectory, array: &Array) -> Vec<Self> {
        let (mut paths, view) = (Identity::drive_paths(directory), array.view());
        let state = |member: &Member| Self {
            path: paths.remove(&member.serial),
            info: view
                .drives
                .get(&member.id)
                .filter(|_| member.is_working())
                .map(|drive| drive.device.info()),
        };
        view.membership().members.iter().map(state).collect()
    }

    /// Logs each way in which the drive is slower or less safe than it could be.
    pub fn warn(&self, is_polling: bool) {
        let (Some(path), Some(info)) = (&self.path, &self.info) else { return };
        info.warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", path.display()));
        if is_polling && !info.is_pollable {
            tracing::warn!("{} is not polled: {POLL_ADVICE}", path.display());
        } else if is_polling && info.polls_block_device {
            tracing::warn!(
                "{} is read and written through its block device, since polled passthrough can crash this kernel; \
                run Linux 6.12 or later, or leave --io-poll out",
                path.display()
            );
        }
    }
}
