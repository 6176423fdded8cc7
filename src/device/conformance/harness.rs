//! Opens the drive under test, and reads and writes it.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::subject;
use crate::device::{Backend, Device, Fault, OpenMode};
use crate::runtime::{Buffer, Executor, SharedBuffer, Tuning};

pub const MIB: u64 = 1 << 20;
/// The tests write to this many bytes at the drive's start, and to a device's last sector.
const TEST_AREA: u64 = 24 * MIB;

/// Gives the drive's path to `test`, which has the drive to itself.
pub fn with_drive(test: impl FnOnce(PathBuf)) {
    static DRIVE_LOCK: Mutex<()> = Mutex::new(());
    let _guard = DRIVE_LOCK.lock().unwrap_or_else(PoisonError::into_inner);
    match subject::drive() {
        Some(path) => test(path),
        None => {
            // Beside the test program, because the system's temporary directory is often in memory.
            let scratch = tempfile::tempdir_in(std::env::current_exe().unwrap().parent().unwrap()).unwrap();
            test(scratch.path().join("drive"))
        }
    }
}

pub fn open_and_run<T: 'static>(
    path: &Path,
    mode: OpenMode,
    test: impl AsyncFnOnce(Device) -> T + 'static,
) -> T {
    let device = Device::new(Backend::open(path, mode).unwrap());
    assert!(device.info().is_pollable || !subject::polls(), "it has no poll queues");
    let tuning = Tuning { io_poll: subject::polls(), ..Tuning::default() };
    // Under `cargo test`, lock little memory: other tests need their share of the user's limit.
    let lockable = if subject::drive().is_some() { usize::MAX } else { 1 << 20 };
    Executor::tuned(8 << 20, lockable, tuning).unwrap().run(async move {
        if mode != OpenMode::Read {
            device.provision(0, TEST_AREA).await.unwrap();
        }
        test(device).await
    })
}

pub fn on_drive(test: impl AsyncFnOnce(Device) + 'static) {
    with_drive(|path| open_and_run(&path, OpenMode::Create, test));
}

/// Different at each call, so that data left by an earlier run can't pass for these bytes.
pub fn random_bytes(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::fill(&mut bytes);
    bytes
}

pub async fn write(device: &Device, offset: u64, bytes: &[u8]) -> Result<(), Fault> {
    device.write(offset, &SharedBuffer::new(Buffer::padded(bytes)), 0..bytes.len()).await
}

pub async fn read(device: &Device, offset: u64, len: usize) -> Result<Vec<u8>, Fault> {
    let buffer = SharedBuffer::new(Buffer::padded(&vec![0xee; len]));
    device.read(offset, &buffer, 0..len).await.map(|()| buffer.copy_out(0..len))
}

/// Whether the drive has `bytes` at `offset`.
pub async fn holds(device: &Device, offset: u64, bytes: &[u8]) -> bool {
    read(device, offset, bytes.len()).await.unwrap() == bytes
}
