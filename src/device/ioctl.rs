//! The block device ioctls that `rustix` has no function for.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsFd;

use rustix::ioctl::{Getter, NoArg, Opcode, Setter, ioctl, opcode};

const BLKRRPART: Opcode = opcode::none(0x12, 95);
const BLKGETSIZE64: Opcode = opcode::read::<usize>(0x12, 114);
const BLKDISCARD: Opcode = opcode::none(0x12, 119);

/// The device's size in bytes. Unlike `lseek`, this takes no lock that a discard on a hung device may hold.
pub(super) fn size(device: impl AsFd) -> io::Result<u64> {
    // SAFETY: the request writes one 64-bit number.
    Ok(unsafe { ioctl(device, Getter::<BLKGETSIZE64, u64>::new()) }?)
}

pub(super) fn discard(device: impl AsFd, offset: u64, len: u64) -> io::Result<()> {
    // SAFETY: the request reads two 64-bit numbers.
    Ok(unsafe { ioctl(device, Setter::<BLKDISCARD, _>::new([offset, len])) }?)
}

pub(super) fn reread_partitions(device: impl AsFd) -> io::Result<()> {
    // SAFETY: the request has no argument.
    Ok(unsafe { ioctl(device, NoArg::<BLKRRPART>::new()) }?)
}
