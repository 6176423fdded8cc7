//! The backend for an NVMe namespace that gets its commands through its character device.

use std::io;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::fs::{self, Mode};

use super::identify::Controller;
use super::namespace::Namespace;
use super::retry::{NextStep, Retries, was_not_sent};
use crate::device::block::BlockDrive;
use crate::device::info::DeviceInfo;
use crate::device::open_mode::OpenMode;
use crate::device::sysfs;
use crate::device::units::SECTOR;
use crate::runtime::{Arena, Direction, File, SharedBuffer, clock, kernel_version};

/// The first kernel on which passthrough commands are polled. Older ones keep a command's polling cookie and
/// its completion callback in one field, and Linux 6.1 crashes once a core has found another core's
/// completion on a shared queue.
const POLLS_COMMANDS_SINCE: (u32, u32) = (6, 12);
/// The first kernel that lets a process without `CAP_SYS_ADMIN` send I/O commands.
const UNPRIVILEGED_COMMANDS_SINCE: (u32, u32) = (6, 2);
const MAX_DEALLOCATION_BYTES: u64 = 1 << 30;

pub struct NvmeDrive {
    namespace: Namespace,
    controller: Controller,
    /// The namespace's block device. The kernel can't open a character device exclusively, so this one is
    /// opened exclusively in its place. It also takes over the operations that passthrough can't do.
    pub sibling: BlockDrive,
    pub size: u64,
    pub transfer_limit: usize,
    /// Checked here, because the kernel lets root send writes through a device that it opened only for
    /// reading.
    is_writable: bool,
    /// Whether the kernel has refused a transfer from a registered (fixed) buffer. Linux 6.1 counts all the
    /// pages up to the end of the registered piece against the drive's limit. Once this is set, transfers
    /// that could meet that limit are sent as from ordinary buffers.
    overcounts_fixed_buffers: AtomicBool,
}

/// How a namespace was opened.
pub enum Opened {
    Passthrough(NvmeDrive),
    /// The fallback, for a process that the kernel does not let send NVMe commands.
    BlockDevice(BlockDrive),
}

/// Fails with `PermissionDenied` if this process may not send every command that it would need.
fn identify(fd: OwnedFd, mode: OpenMode) -> io::Result<(Namespace, Controller)> {
    let (namespace, mut controller) = Namespace::identify(File::new(fd))?;
    namespace.check_permission(&controller, mode != OpenMode::Read)?;
    controller.can_deallocate &= namespace.may_deallocate();
    Ok((namespace, controller))
}

/// Checks whether a node run by this process's user could use passthrough on the namespace. It writes
/// nothing, and takes no lock.
pub fn try_passthrough(path: &Path) -> io::Result<()> {
    identify(fs::open(path, OpenMode::Write.flags(), Mode::empty())?, OpenMode::Write).map(drop)
}

/// Advice for the operator when the kernel refuses the node's NVMe commands.
pub fn passthrough_advice() -> &'static str {
    if kernel_version() < UNPRIVILEGED_COMMANDS_SINCE {
        "give the node CAP_SYS_ADMIN, or run Linux 6.2 or later"
    } else {
        "give the node CAP_SYS_ADMIN: others may send only commands that `nvme effects-log` shows as supported and plain"
    }
}

impl NvmeDrive {
    /// Opens the namespace at `path`, such as `/dev/ng0n1`, and locks it. This blocks.
    pub fn open(path: &Path, mode: OpenMode) -> io::Result<Opened> {
        let fd = fs::open(path, mode.flags(), Mode::empty())?;
        mode.lock(&fd)?;
        let sibling = || {
            let cause =
                "its block device, such as /dev/nvme0n1, must be in /dev too, to show that it isn't mounted";
            sysfs::nvme_sibling(path).ok_or_else(|| io::Error::other(cause))
        };
        let (mut namespace, controller) = match identify(fd, mode) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                let sibling = sibling()?;
                let mut block = BlockDrive::open(&sibling, mode)?;
                block.warnings.push(format!(
                    "the kernel refuses this user's NVMe commands ({error}), so it is used through {}; {}",
                    sibling.display(),
                    passthrough_advice()
                ));
                return Ok(Opened::BlockDevice(block));
            }
            identified => identified?,
        };
        let sibling = BlockDrive::open_exclusively(&sibling()?, mode)?;
        namespace.file.is_pollable = sibling.queue.is_pollable && kernel_version() >= POLLS_COMMANDS_SINCE;
        Ok(Opened::Passthrough(Self {
            size: namespace.size() / SECTOR as u64 * SECTOR as u64,
            transfer_limit: controller.transfer_limit.min(sibling.queue.transfer_limit).min(Arena::LARGE),
            is_writable: mode != OpenMode::Read,
            namespace,
            controller,
            sibling,
            overcounts_fixed_buffers: AtomicBool::new(false),
        }))
    }

    pub fn info(&self) -> DeviceInfo {
        let has_cache = self.controller.has_volatile_cache;
        let kind = if has_cache { "NVMe passthrough" } else { "NVMe passthrough, no volatile cache" };
        let polls_block_device = self.sibling.file.is_pollable && !self.namespace.file.is_pollable;
        DeviceInfo { kind, polls_block_device, ..self.sibling.info() }
    }

    fn ensure_writable(&self) -> io::Result<()> {
        if self.is_writable { Ok(()) } else { Err(io::Error::other("it is open only for reading")) }
    }

    pub async fn transfer(
        &self,
        direction: Direction,
        offset: u64,
        buffer: &SharedBuffer,
        range: Range<usize>,
    ) -> io::Result<()> {
        if !self.namespace.file.is_pollable && self.sibling.file.is_polled_here() {
            return self.sibling.file.transfer(direction, offset, buffer, range).await;
        } else if direction == Direction::Write {
            self.ensure_writable()?;
        }
        let rest_of_piece = Arena::LARGE - buffer.raw_parts(range.clone()).0.addr() % Arena::LARGE;
        let may_be_too_many = rest_of_piece > self.sibling.queue.transfer_limit;
        let command = async || loop {
            let is_fixed = !(may_be_too_many && self.overcounts_fixed_buffers.load(Relaxed));
            match self.namespace.transfer(direction, offset, (buffer, range.clone()), is_fixed).await {
                Err(error) if is_fixed && may_be_too_many && error.kind() == io::ErrorKind::InvalidInput => {
                    self.overcounts_fixed_buffers.store(true, Relaxed)
                }
                result => return result,
            }
        };
        self.with_retries(&command, || self.sibling.file.transfer(direction, offset, buffer, range.clone()))
            .await
    }

    /// Runs `command`, and retries it as `retry` decides. `on_block_device` must do the same work through the
    /// block device, as the fallback.
    async fn with_retries<Command, Fallback>(
        &self,
        command: impl Fn() -> Command,
        on_block_device: impl FnOnce() -> Fallback,
    ) -> io::Result<()>
    where
        Command: Future<Output = io::Result<()>>,
        Fallback: Future<Output = io::Result<()>>,
    {
        let mut retries = Retries::default();
        loop {
            let Err(error) = command().await else { return Ok(()) };
            match retries.after(&error, &self.controller) {
                NextStep::RetryAfter(pause) => clock::sleep(pause).await,
                NextStep::UseBlockDevice => return on_block_device().await,
                NextStep::Fail => return Err(error),
            }
        }
    }

    /// A flush that has reached the drive is never repeated: after a failure, nobody knows what the cache has
    /// lost.
    pub async fn flush(&self) -> io::Result<()> {
        if !self.controller.has_volatile_cache {
            return Ok(());
        }
        match self.namespace.flush().await {
            Err(error) if was_not_sent(&error) => self.sibling.file.sync_data().await,
            result => result,
        }
    }

    pub async fn discard(&self, offset: u64, len: u64) -> io::Result<()> {
        self.ensure_writable()?;
        // Use the kernel's limit, which is also zero for the drives whose Deallocate it knows to be broken.
        let limit = self.sibling.queue.discard_limit.min(MAX_DEALLOCATION_BYTES) as usize / SECTOR * SECTOR;
        if !self.controller.can_deallocate || limit == 0 {
            return self.sibling.discard(offset, len).await;
        }
        for start in (offset..offset + len).step_by(limit) {
            let len = (offset + len - start).min(limit as u64);
            let command = || self.namespace.deallocate(start, len as u32);
            self.with_retries(command, || self.sibling.discard(start, len)).await?;
        }
        Ok(())
    }
}
