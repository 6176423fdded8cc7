//! Builds and sends NVMe commands.
//!
//! The drive moves as many bytes as a command says, whatever the size of its buffer. So every command is
//! built in this file, from its buffer and from the block size that the drive has reported.
#![allow(unsafe_code)]

use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd};

use rustix::ioctl::{Opcode, opcode};

use super::identify::{Controller, Format, Page};
use super::status::Status;
use crate::runtime::{Buffer, Direction, DriverCommand, File, SharedBuffer, run_blocking};

/// The size of `nvme_passthru_cmd` and `nvme_uring_cmd` in `<linux/nvme_ioctl.h>`, which have the same
/// layout.
type Words = [u32; 18];

const NAMESPACE_ID: Opcode = opcode::none(b'N', 0x40);
const ADMIN_IOCTL: Opcode = opcode::read_write::<Words>(b'N', 0x41);
const IO_IOCTL: Opcode = opcode::read_write::<Words>(b'N', 0x43);
const IO_ON_RING: Opcode = opcode::read_write::<Words>(b'N', 0x80);

const FLUSH: u8 = 0x00;
const WRITE: u8 = 0x01;
const READ: u8 = 0x02;
const IDENTIFY: u8 = 0x06;
const DATASET_MANAGEMENT: u8 = 0x09;
const DEALLOCATE: u32 = 1 << 2;
/// The last page of the address space, which no process can map.
const UNMAPPABLE: usize = usize::MAX - 4095;

#[derive(Clone, Copy)]
struct Command {
    opcode: u8,
    namespace: u32,
    address: usize,
    len: u32,
    /// The command's dwords 10 to 12.
    arguments: [u32; 3],
}

impl Command {
    fn new(opcode: u8, namespace: u32, (address, len): (*mut u8, u32), arguments: [u32; 3]) -> Self {
        Self { opcode, namespace, address: address.expose_provenance(), len, arguments }
    }

    fn bytes(self) -> [u8; 80] {
        let mut bytes = [0; 80];
        bytes[0] = self.opcode;
        bytes[4..8].copy_from_slice(&self.namespace.to_ne_bytes());
        bytes[24..32].copy_from_slice(&(self.address as u64).to_ne_bytes());
        bytes[36..40].copy_from_slice(&self.len.to_ne_bytes());
        bytes[40..52].copy_from_slice(self.arguments.map(u32::to_ne_bytes).as_flattened());
        bytes
    }

    /// # Safety
    ///
    /// The command's buffer must be valid, and as long as the command's arguments say.
    unsafe fn run_blocking(self, file: &File, request: Opcode) -> io::Result<()> {
        // SAFETY: the caller vouches for the buffer, and the 80 bytes cover the structure that the ioctl
        // reads.
        let result =
            unsafe { libc::ioctl(file.as_fd().as_raw_fd(), request as _, self.bytes().as_mut_ptr()) };
        Status::check(usize::try_from(result).map_err(|_| io::Error::last_os_error())?)
    }
}

/// The open character device of a namespace.
pub(super) struct Namespace {
    pub file: File,
    id: u32,
    format: Format,
}

impl Namespace {
    /// Sends Identify for the namespace and for its controller. This uses an ioctl and blocks, because from a
    /// ring a namespace's device accepts only I/O commands.
    pub(super) fn identify(file: File) -> io::Result<(Self, Controller)> {
        // SAFETY: the request has no argument.
        let id = unsafe { libc::ioctl(file.as_fd().as_raw_fd(), NAMESPACE_ID as _) };
        let id = u32::try_from(id).map_err(|_| io::Error::last_os_error())?;
        let fetch = |namespace, structure| {
            let mut page: Page = [0; _];
            let command = Command::new(IDENTIFY, namespace, (page.as_mut_ptr(), 4096), [structure, 0, 0]);
            // SAFETY: Identify writes 4096 bytes, which is the size of `page`.
            unsafe { command.run_blocking(&file, ADMIN_IOCTL) }.map(|()| page)
        };
        let (format, controller) = (Format::parse(&fetch(id, 0)?)?, Controller::parse(&fetch(0, 1)?));
        Ok((Self { file, id, format }, controller))
    }

    /// Fails if the kernel would refuse this process a command that the drive needs. This blocks.
    ///
    /// Without `CAP_SYS_ADMIN` the kernel decides for each opcode, by the drive's log of supported commands
    /// and their effects. Deallocate is not needed, since the block device can discard instead.
    pub(super) fn check_permission(&self, controller: &Controller, will_write: bool) -> io::Result<()> {
        let commands = [
            (READ, "Read", true),
            (WRITE, "Write", will_write),
            (FLUSH, "Flush", will_write && controller.has_volatile_cache),
        ];
        match commands.into_iter().find(|&(opcode, _, is_needed)| is_needed && !self.may_send(opcode)) {
            Some((_, name, _)) => {
                Err(io::Error::new(io::ErrorKind::PermissionDenied, format!("{name} is not permitted")))
            }
            None => Ok(()),
        }
    }

    pub(super) fn may_deallocate(&self) -> bool {
        self.may_send(DATASET_MANAGEMENT)
    }

    /// Finds out whether the kernel permits `opcode`, without running the command.
    ///
    /// The kernel checks the permission before it maps a command's buffer. So a command whose buffer can't be
    /// mapped gets `EACCES` or `EFAULT`, and never reaches the drive. Even if it did, it would change
    /// nothing: its first block lies past the end of any namespace, and it lacks the attribute that
    /// deallocates.
    fn may_send(&self, opcode: u8) -> bool {
        let buffer = (std::ptr::without_provenance_mut(UNMAPPABLE), 4096);
        let command = Command::new(opcode, self.id, buffer, [u32::MAX, !DEALLOCATE, 0]);
        // SAFETY: the kernel refuses the buffer, so no memory is touched.
        let result = unsafe { command.run_blocking(&self.file, IO_IOCTL) };
        !result.is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
    }

    pub(super) fn size(&self) -> u64 {
        self.format.blocks.saturating_mul(1 << self.format.shift)
    }

    /// Sends the command on the core's ring, or by ioctl on a blocking thread if there is no ring for
    /// commands.
    ///
    /// # Safety
    ///
    /// The command must point into `buffer`, at as many bytes as its arguments say.
    async unsafe fn run(
        &self,
        command: Command,
        buffer: Option<SharedBuffer>,
        is_fixed: bool,
    ) -> io::Result<()> {
        let on_ring = DriverCommand {
            operation: IO_ON_RING as _,
            bytes: command.bytes(),
            buffer: buffer.clone(),
            is_fixed,
        };
        let is_transfer = [READ, WRITE].contains(&command.opcode);
        // SAFETY: the caller vouches that the command stays within `buffer`.
        if let Some(completion) = unsafe { self.file.command(on_ring, is_transfer) } {
            return Status::check(completion.await?);
        }
        let file = self.file.clone();
        // SAFETY: as above, and `run_blocking` keeps the buffer alive until the ioctl has returned.
        run_blocking(buffer, move || unsafe { command.run_blocking(&file, IO_IOCTL) }).await
    }

    pub(super) async fn transfer(
        &self,
        direction: Direction,
        offset: u64,
        (buffer, range): (&SharedBuffer, Range<usize>),
        is_fixed: bool,
    ) -> io::Result<()> {
        let (first, count) = (offset >> self.format.shift, range.len() >> self.format.shift);
        let Some(last) = count.checked_sub(1) else { return Ok(()) };
        let last = u16::try_from(last).expect("a transfer is within the drive's limit");
        let opcode = if direction == Direction::Read { READ } else { WRITE };
        let arguments = [first as u32, (first >> 32) as u32, last.into()];
        let command = Command::new(opcode, self.id, buffer.raw_parts(range), arguments);
        // SAFETY: the blocks have no metadata, and together are no longer than the checked range.
        unsafe { self.run(command, Some(buffer.clone()), is_fixed) }.await
    }

    pub(super) async fn flush(&self) -> io::Result<()> {
        let command = Command::new(FLUSH, self.id, (std::ptr::null_mut(), 0), [0; 3]);
        // SAFETY: Flush moves no data.
        unsafe { self.run(command, None, false) }.await
    }

    pub(super) async fn deallocate(&self, offset: u64, len: u32) -> io::Result<()> {
        let (first, count) = (offset >> self.format.shift, len >> self.format.shift);
        let range = [&[0; 4][..], &count.to_le_bytes(), &first.to_le_bytes()].concat();
        // Padded, because some drives read a whole page however few ranges there are.
        let buffer = SharedBuffer::new(Buffer::padded(&range));
        let command =
            Command::new(DATASET_MANAGEMENT, self.id, buffer.raw_parts(0..range.len()), [0, DEALLOCATE, 0]);
        // SAFETY: the command names one range, and the buffer holds one.
        unsafe { self.run(command, Some(buffer), false) }.await
    }
}

#[cfg(test)]
mod tests {
    use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

    use super::*;

    #[test]
    #[ignore = "it needs the virtual machine, and Linux 6.2"]
    fn each_command_is_probed_and_no_data_changes() {
        let path = std::path::PathBuf::from(std::env::var_os("PENSTOCK_ERASE_DRIVE").unwrap());
        let block_device = crate::device::sysfs::nvme_sibling(&path).unwrap();
        std::fs::write(&block_device, [7; 8192]).unwrap();
        let mut sets = capabilities(None).unwrap();
        sets.effective.remove(CapabilitySet::SYS_ADMIN);
        set_capabilities(None, sets).unwrap();

        // Through a descriptor that is only for reading, the kernel permits Read and refuses Write.
        for is_writable in [true, false] {
            let file = std::fs::File::options().read(true).write(is_writable).open(&path).unwrap();
            let (namespace, controller) = Namespace::identify(File::new(file.into())).unwrap();
            namespace.check_permission(&controller, false).unwrap();
            let refusal = namespace.check_permission(&controller, true).err().map(|error| error.to_string());
            assert_eq!(refusal.as_deref(), (!is_writable).then_some("Write is not permitted"));
            assert_eq!(namespace.may_deallocate(), is_writable);
        }
        let mut found = [0; 8192];
        io::Read::read_exact(&mut std::fs::File::open(block_device).unwrap(), &mut found).unwrap();
        assert_eq!(found, [7; 8192]);
    }
}
