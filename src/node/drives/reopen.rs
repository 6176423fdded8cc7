//! Looks for a drive that has gone away, while the node runs.

use std::fs::File;
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;
use std::time::Duration;

use super::probe::open_blocking;
use crate::array::{Member, Serial, Superblock};
use crate::device::{Device, OpenMode, sysfs};
use crate::node::data_dir::{DataDirectory, Identity};
use crate::runtime::run_blocking;

/// A file that has been written to more recently than this may still be being copied into place.
const MIN_FILE_AGE: Duration = Duration::from_secs(2);

/// Opens the member's drive, if it is at the path where it was last seen. Returns it with its
/// capacity.
pub async fn reopen(
    directory: &DataDirectory,
    Member { serial, capacity, .. }: Member,
) -> Option<(Device, u64)> {
    let path = Identity::drive_paths(directory).remove(&serial)?;
    let examined = path.clone();
    if !run_blocking((), move || Ok(holds_drive(&examined, serial))).await.ok()? {
        return None;
    }
    let opened = open_blocking(path, OpenMode::WriteNoWait).await.ok()?;
    let limit = Identity::read(directory).ok()??.capacity.filter(|_| !opened.device.info().is_device);
    Some((opened.device, capacity.or(limit).unwrap_or(u64::MAX).min(opened.max_size)))
}

/// Whether `path` holds that drive. It takes no lock, since the path may by now lead to something else, such
/// as the drive's replacement. This blocks.
fn holds_drive(path: &Path, serial: Serial) -> bool {
    let block_device = sysfs::is_nvme_namespace(path).then(|| sysfs::nvme_sibling(path)).flatten();
    let path = block_device.as_deref().unwrap_or(path);
    let is_ready = path.metadata().is_ok_and(|status| {
        let age = status.modified().ok().and_then(|time| time.elapsed().ok());
        // A file from the future is taken to be old, or it would have to wait for the clock.
        status.file_type().is_block_device()
            || (status.is_file() && age.is_none_or(|age| age >= MIN_FILE_AGE))
    });
    let peek = |file: File| Superblock::peek(|offset, sector| file.read_exact_at(sector, offset).is_ok());
    is_ready && File::open(path).ok().and_then(peek).is_some_and(|found| found.serial == serial)
}
