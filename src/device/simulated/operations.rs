//! The operations of a simulated drive, which the node's I/O reaches through `Backend`.

use std::future::pending;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use super::drive::SimulatedDrive;
use super::speed::OperationKind;
use super::state::{Change, Sector};
use crate::device::{DeviceInfo, SECTOR};
use crate::runtime::{SharedBuffer, clock};

fn sectors_of(offset: u64, len: u64) -> Range<u64> {
    offset / SECTOR as u64..(offset + len) / SECTOR as u64
}

impl SimulatedDrive {
    pub(in crate::device) fn size(&self) -> u64 {
        self.state().size * SECTOR as u64
    }

    pub(in crate::device) fn info(&self) -> DeviceInfo {
        DeviceInfo { is_device: self.state().provisioned.is_none(), ..DeviceInfo::default() }
    }

    pub(in crate::device) fn is_gone(&self) -> bool {
        self.state().unplugged != self.opened_after
    }

    fn ensure_present(&self) -> io::Result<()> {
        if self.is_gone() { Err(io::Error::from_raw_os_error(libc::ENODEV)) } else { Ok(()) }
    }

    /// Counts the beginning or the end of an operation. Once the machine has frozen, this never returns.
    async fn step(&self, offset: u64) {
        let has_stopped = {
            let mut machine = self.machine();
            machine.operations += 1;
            let micros = clock::now().since(clock::Instant::default()).as_micros() as u64;
            machine.fingerprint =
                (machine.fingerprint ^ offset ^ micros.rotate_left(32)).wrapping_mul(0x100_0000_01b3);
            machine.has_stopped().then(|| machine.stop_watcher.take())
        };
        if let Some(watcher) = has_stopped {
            watcher.into_iter().for_each(Waker::wake);
            pending::<()>().await;
        }
    }

    async fn take_time(&self, offset: u64, kind: OperationKind) {
        if self.state().timing.holds(kind) {
            while self.state().timing.holds(kind) {
                clock::sleep(Duration::from_millis(50)).await;
            }
            let lateness = {
                let state = &mut *self.state();
                state.timing.lateness.mul_f64(state.random.f64())
            };
            if kind == OperationKind::Change {
                self.state().timing.late_changes += 1;
                clock::sleep(lateness).await;
                self.state().timing.late_changes -= 1;
            }
        }
        let throttled = self.state().timing.throttle();
        let micros = {
            let random = &mut self.state().random;
            let longest = if random.u8(..20) == 0 { 5000 } else { 200 };
            random.u64(1..longest)
        };
        clock::sleep(throttled + Duration::from_micros(micros)).await;
        self.step(offset).await;
    }

    pub(in crate::device) async fn read(
        &self,
        offset: u64,
        buffer: &SharedBuffer,
        range: Range<usize>,
    ) -> io::Result<()> {
        self.step(offset).await;
        self.take_time(offset, OperationKind::Read).await;
        self.ensure_present()?;
        if offset + range.len() as u64 > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut state = self.state();
        state.traffic.read_bytes += range.len() as u64;
        state.fails(|failure_rates| failure_rates.read)?;
        for (number, at) in sectors_of(offset, range.len() as u64).zip(range.step_by(SECTOR)) {
            buffer.copy_in(at, state.visible.get(&number).map_or(&[0; SECTOR], |sector| &**sector));
        }
        Ok(())
    }

    pub(in crate::device) async fn write(
        &self,
        offset: u64,
        buffer: &SharedBuffer,
        range: Range<usize>,
    ) -> io::Result<()> {
        let bytes = buffer.copy_out(range);
        let contents = bytes.as_chunks().0.iter().map(|sector| Arc::new(*sector)).collect();
        self.apply_change(offset, bytes.len() as u64, Some(contents)).await
    }

    pub(in crate::device) async fn discard(&self, offset: u64, len: u64) -> io::Result<()> {
        self.apply_change(offset, len, None).await
    }

    async fn apply_change(&self, offset: u64, len: u64, contents: Option<Vec<Sector>>) -> io::Result<()> {
        self.step(offset).await;
        self.ensure_present()?;
        let sectors = sectors_of(offset, len);
        let serial = {
            let mut state = self.state();
            let overlaps =
                |other: &Change| other.sectors.start < sectors.end && sectors.start < other.sectors.end;
            assert!(
                !state.in_flight.iter().any(overlaps),
                "two changes of sectors {sectors:?} are in flight"
            );
            if contents.is_some() {
                assert_eq!(state.unprovisioned(&sectors), 0, "sectors {sectors:?} are not provisioned");
                state.traffic.written_bytes += len;
            } else {
                state.provisioned.iter_mut().for_each(|ranges| ranges.remove(&sectors));
                state.traffic.discards += 1;
            }
            let serial = self.machine().operations;
            state.in_flight.push(Change { serial, sectors, contents });
            serial
        };
        self.take_time(offset, OperationKind::Change).await;

        let present = self.ensure_present();
        let state = &mut *self.state();
        let change =
            state.in_flight.extract_if(.., |change| change.serial == serial).next().expect("it is in flight");
        present?;
        let is_lost = change.contents.is_some()
            && state.lose_write_in.take().is_some_and(|left| {
                state.lose_write_in = left.checked_sub(1);
                left == 0
            });
        // A write that fails may have happened all the same.
        let result = state.fails(|failure_rates| failure_rates.write);
        if !is_lost && (result.is_ok() || state.random.bool()) {
            change.apply(&mut state.visible);
            state.unflushed.push(change);
        }
        result
    }

    pub(in crate::device) async fn flush(&self) -> io::Result<()> {
        self.step(0).await;
        let covered = {
            let state = self.state();
            state.flushed + state.unflushed.len()
        };
        self.take_time(0, OperationKind::Flush).await;
        self.ensure_present()?;
        let state = &mut *self.state();
        if let Err(error) = state.fails(|failure_rates| failure_rates.flush) {
            // The cache is gone, and a later flush will succeed without it.
            state.lose_unflushed();
            self.machine().has_failed_a_flush = true;
            return Err(error);
        }
        let count = covered.saturating_sub(state.flushed);
        state.unflushed.drain(..count).for_each(|change| change.apply(&mut state.durable));
        state.flushed += count;
        Ok(())
    }

    pub(in crate::device) async fn provision(&self, offset: u64, len: u64) -> io::Result<()> {
        self.take_time(offset, OperationKind::Change).await;
        self.ensure_present()?;
        let sectors = sectors_of(offset, len);
        let limit = self.state().file_system_limit;
        let missing = self.state().unprovisioned(&sectors) * SECTOR as u64;
        if missing > 0 && limit.is_some_and(|limit| self.provisioned_bytes() + missing > limit) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let mut state = self.state();
        state.size = state.size.max(sectors.end);
        state.provisioned.iter_mut().for_each(|ranges| ranges.insert(sectors.clone()));
        Ok(())
    }
}

mod tests {
    use super::*;
    use crate::runtime::{Buffer, Executor};

    #[test]
    fn a_power_cut_keeps_what_was_flushed_and_drops_keeps_or_tears_the_rest() {
        let mut outcomes = std::collections::BTreeSet::new();
        for seed in 0..60 {
            let drive = SimulatedDrive::new(seed);
            let bytes = Executor::simulated(0).run(async move {
                drive.provision(0, 2 * SECTOR as u64).await.unwrap();
                let filled = |byte| SharedBuffer::new(Buffer::padded(&[byte; 2 * SECTOR]));
                drive.write(0, &filled(1), 0..SECTOR).await.unwrap();
                drive.flush().await.unwrap();
                drive.write(SECTOR as u64, &filled(2), 0..SECTOR).await.unwrap();
                drive.cut_power();
                let read = filled(9);
                drive.read(0, &read, 0..2 * SECTOR).await.unwrap();
                read.into_buffer().to_vec()
            });
            let (flushed, unflushed) = bytes.split_at(SECTOR);
            assert_eq!(flushed, [1; SECTOR]);
            outcomes.insert((unflushed.contains(&0), unflushed.contains(&2)));
        }
        assert!(outcomes.into_iter().eq([(false, true), (true, false), (true, true)]));
    }
}
