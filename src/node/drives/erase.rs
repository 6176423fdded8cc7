//! `penstock format`: makes devices blank, so that a first start or `drive add` will accept them.

use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use bytesize::ByteSize;

use super::initialize::Geometry;
use super::probe::{DriveContent, OpenDrive, Probe, cannot_use, is_same_drive, open_blocking};
use crate::device::OpenMode;
use crate::node::error::{Context, Error};
use crate::runtime::Executor;

async fn open(path: PathBuf, force: bool) -> Result<OpenDrive, Error> {
    let kind = std::fs::metadata(&path).map_err(|error| cannot_use(&path, error))?.file_type();
    if !kind.is_block_device() && !kind.is_char_device() {
        return Err(cannot_use(
            &path,
            "it is not a device; `penstock serve --drive PATH` makes a file by itself",
        ));
    }
    let opened =
        open_blocking(path.clone(), OpenMode::Write).await.map_err(|error| cannot_use(&path, error))?;
    let min = Geometry::min_capacity(1);
    if opened.max_size < min {
        let cause =
            format!("it has {}, and a drive needs at least {}", ByteSize(opened.max_size), ByteSize(min));
        return Err(cannot_use(&path, cause));
    }
    if !force {
        let probe = Probe::read(path, opened.clone()).await?;
        if matches!(&probe.content, DriveContent::Formatted(_, superblock) if superblock.value.config.is_formatted)
        {
            return Err(cannot_use(&probe.path, "it holds a Penstock node's data; --force erases that"));
        }
        probe.ensure_blank()?;
    }
    Ok(opened)
}

/// Erases the devices, and calls `report` with each one's path, size and kind. All are checked first, so one
/// refusal means that none is erased. Even with `force`, a device that is mounted or in use is refused.
pub fn erase(
    paths: Vec<PathBuf>,
    force: bool,
    mut report: impl FnMut(PathBuf, u64, &str) + 'static,
) -> Result<(), Error> {
    Executor::new(0, 0).context("cannot start")?.run(async move {
        let mut devices = Vec::new();
        for (at, path) in paths.iter().enumerate() {
            if paths[..at].iter().any(|earlier| is_same_drive(earlier, path)) {
                return Err(cannot_use(path, "it is given twice"));
            }
            devices.push(open(path.clone(), force).await?);
        }
        for (path, OpenDrive { device, max_size }) in paths.into_iter().zip(devices) {
            device.erase().await.context(format_args!("cannot format {}", path.display()))?;
            report(path, max_size, device.info().kind);
        }
        Ok(())
    })
}
