//! Measures how quickly a drive answers, with a few small operations on a sector that holds nothing.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::array::activity::IoClass;
use crate::array::drive::Drive;
use crate::array::header_zone::probe_offset;
use crate::array::io_queue::IoQueue;
use crate::device::{Device, Fault, SECTOR};
use crate::runtime::{Buffer, SharedBuffer, clock};

/// A drive that is limited to some operations a second lets the first few through at once, so a probe repeats
/// its operations this often.
const REPETITIONS: u32 = 6;

/// One sector of one drive. Each probe takes the next, so that probes that run at once don't overlap.
pub(super) struct Probe {
    device: Device,
    offset: u64,
}

impl Probe {
    pub fn new(drive: &Drive) -> Self {
        Self { device: drive.device.clone(), offset: probe_offset(drive.probes.fetch_add(1, Relaxed)) }
    }

    pub fn read(&self) -> impl Future<Output = Result<(), Fault>> + use<> {
        let (device, offset) = (self.device.clone(), self.offset);
        async move { device.read_bytes(offset, SECTOR).await.map(drop) }
    }

    fn write(&self) -> impl Future<Output = Result<(), Fault>> + use<> {
        let (device, offset) = (self.device.clone(), self.offset);
        async move { device.write(offset, &SharedBuffer::new(Buffer::padded(&[0])), 0..SECTOR).await }
    }

    fn flush(&self) -> impl Future<Output = Result<(), Fault>> + use<> {
        let device = self.device.clone();
        async move { device.flush().await }
    }

    /// Gives a drive that is in service something to do. Its `queue` measures that, as it does all operations.
    pub async fn exercise(self, queue: &Rc<IoQueue>) -> Result<(), Fault> {
        for _ in 0..REPETITIONS {
            queue.run(IoClass::Read, || self.read()).await?;
            queue.run(IoClass::Write, || self.write()).await?;
            queue.run(IoClass::Write, || self.flush()).await?;
        }
        Ok(())
    }

    /// Returns the time that a read takes on average, or a write or flush if that is longer. This bypasses
    /// the queues, so it works on a suspended drive too, and waits for as long as the drive hangs.
    pub async fn measure(self) -> Result<Duration, Fault> {
        let began = clock::now();
        for _ in 0..REPETITIONS {
            self.read().await?;
        }
        let reads_ended = clock::now();
        for _ in 0..REPETITIONS {
            self.write().await?;
            self.flush().await?;
        }
        Ok(reads_ended.since(began).max(clock::now().since(reads_ended) / 2) / REPETITIONS)
    }
}
