//! A drive in memory, for tests, that behaves as badly as the interface allows.
//!
//! Operations take a random time, so they end in any order. A power cut drops, reorders and tears every write
//! that no flush has covered. The drive also panics at two mistakes that a real one would punish only now and
//! then: writes that overlap while in flight, and writes to space that was not provisioned.

use std::collections::BTreeMap;
use std::future::{pending, poll_fn};
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};
use std::time::Duration;

use super::backend::Backend;
use super::handle::Device;
use super::info::DeviceInfo;
use super::simulated_extents::SectorRanges;
use super::simulated_machine::Machine;
use super::simulated_speed::{OperationKind, Timing};
use super::units::SECTOR;
use crate::runtime::{SharedBuffer, clock};

pub use super::simulated_speed::Speed;

/// The unit in which a write can tear.
const TEAR_UNIT: usize = 512;

type Sector = Arc<[u8; SECTOR]>;

/// Sectors by number. An absent sector reads as zeros.
type Sectors = BTreeMap<u64, Sector>;

/// The probability, from 0 to 1, that an operation of each kind fails.
#[derive(Clone, Copy, Default)]
pub struct FailureRates {
    pub read: f64,
    pub write: f64,
    pub flush: f64,
}

/// What a drive has been asked to do.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub read_bytes: u64,
    pub written_bytes: u64,
    pub discards: u64,
}

/// A write or a discard.
#[derive(Clone)]
struct Change {
    serial: u64,
    sectors: Range<u64>,
    /// `None` for a discard.
    contents: Option<Vec<Sector>>,
}

#[derive(Default)]
struct State {
    random: fastrand::Rng,
    /// What is sure to survive a power cut.
    durable: Sectors,
    /// What a read returns.
    visible: Sectors,
    in_flight: Vec<Change>,
    /// Changes that have ended but are not durable yet, in the order in which they ended.
    unflushed: Vec<Change>,
    /// How many changes have left `unflushed` so far.
    flushed: usize,
    /// In sectors. A file grows as it is provisioned.
    size: u64,
    /// `None` for a device, in which every sector can always be written.
    provisioned: Option<SectorRanges>,
    traffic: Traffic,
    file_system_limit: Option<u64>,
    failure_rates: FailureRates,
    /// How many writes come before the one that is silently lost.
    lose_write_in: Option<u64>,
    timing: Timing,
    /// How often the drive has been unplugged.
    unplugged: u64,
}

/// A handle to a simulated drive. Clones refer to the same drive, which outlives the nodes that use it.
#[derive(Clone, Default)]
pub struct SimulatedDrive {
    state: Arc<Mutex<State>>,
    machine: Arc<Mutex<Machine>>,
    /// For the handle of an open device: how often the drive had been unplugged when it was opened.
    opened_after: u64,
}

fn sectors_of(offset: u64, len: u64) -> Range<u64> {
    offset / SECTOR as u64..(offset + len) / SECTOR as u64
}

impl Change {
    fn apply(&self, to: &mut Sectors) {
        match &self.contents {
            Some(contents) => to.extend(self.sectors.clone().zip(contents.iter().cloned())),
            None => to.extract_if(self.sectors.clone(), |_, _| true).for_each(drop),
        }
    }

    fn apply_torn(&self, to: &mut Sectors, random: &mut fastrand::Rng) {
        let Some(contents) = &self.contents else {
            return to.extract_if(self.sectors.clone(), |_, _| random.bool()).for_each(drop);
        };
        for (number, new) in self.sectors.clone().zip(contents) {
            let old = Arc::make_mut(to.entry(number).or_insert_with(|| Arc::new([0; SECTOR])));
            let pieces = old.chunks_mut(TEAR_UNIT).zip(new.chunks(TEAR_UNIT));
            pieces.filter(|_| random.bool()).for_each(|(old, new)| old.copy_from_slice(new));
        }
    }
}

impl State {
    fn fails(&mut self, chance: fn(&FailureRates) -> f64) -> io::Result<()> {
        if self.random.f64() < chance(&self.failure_rates) {
            Err(io::Error::from_raw_os_error(libc::EIO))
        } else {
            Ok(())
        }
    }

    fn lose_unflushed(&mut self) {
        let mut changes = std::mem::take(&mut self.unflushed);
        self.flushed += changes.len();
        self.random.shuffle(&mut changes);
        for change in changes {
            match self.random.u8(..5) {
                0 | 1 => change.apply(&mut self.durable),
                2 => change.apply_torn(&mut self.durable, &mut self.random),
                _ => {}
            }
        }
        self.visible = self.durable.clone();
    }

    fn unprovisioned(&self, sectors: &Range<u64>) -> u64 {
        self.provisioned
            .as_ref()
            .map_or(0, |ranges| sectors.end - sectors.start - ranges.count_within(sectors))
    }
}

/// The methods with which a test controls the drive.
impl SimulatedDrive {
    pub fn new(seed: u64) -> Self {
        Self::default().in_same_machine(seed)
    }

    /// Makes a blank drive in the same machine as this one. A machine's drives count their operations
    /// together, and stop together.
    pub fn in_same_machine(&self, seed: u64) -> Self {
        let state = State {
            random: fastrand::Rng::with_seed(seed),
            provisioned: Some(SectorRanges::default()),
            ..State::default()
        };
        Self { state: Arc::new(Mutex::new(state)), machine: self.machine.clone(), opened_after: 0 }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn machine(&self) -> MutexGuard<'_, Machine> {
        self.machine.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Opens the drive as a new process would, with no memory of a failed flush.
    pub fn device(&self) -> Device {
        Device::new(Backend::Simulated(Self { opened_after: self.state().unplugged, ..self.clone() }))
    }

    /// Makes a blank drive a device of that size, in place of a file.
    pub fn make_device(&self, bytes: u64) {
        let state = &mut *self.state();
        (state.size, state.provisioned) = (bytes / SECTOR as u64, None);
    }

    /// Gives a blank drive the content of a file, all of which is provisioned.
    pub fn load(&self, file: &[u8]) {
        let state = &mut *self.state();
        let written = (0..).zip(file.as_chunks().0).filter(|(_, sector)| **sector != [0; SECTOR]);
        state.durable = written.map(|(number, sector)| (number, Arc::new(*sector))).collect();
        (state.visible, state.size) = (state.durable.clone(), (file.len() / SECTOR) as u64);
        state.provisioned.get_or_insert_default().insert(0..state.size);
    }

    /// Makes another drive like this one, in the same machine as `machine`.
    pub fn copy_into(&self, machine: &Self, seed: u64) -> Self {
        let (copy, State { durable, size, provisioned, .. }) =
            (machine.in_same_machine(seed), &*self.state());
        let state = &mut *copy.state();
        (state.durable, state.visible) = (durable.clone(), durable.clone());
        (state.size, state.provisioned) = (*size, provisioned.clone());
        copy.clone()
    }

    /// Returns what the drive has done since the last call.
    pub fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut self.state().traffic)
    }

    /// The memory that the drive's content takes.
    pub fn content_bytes(&self) -> usize {
        self.state().visible.len() * SECTOR
    }

    pub fn set_speed(&self, speed: Speed) {
        self.state().timing.speed = speed;
    }

    /// Lets each write that hangs land up to `lateness` after the drive has begun to answer again.
    pub fn set_lateness(&self, lateness: Duration) {
        self.state().timing.lateness = lateness;
    }

    /// How many writes that have hung are still to land, although the drive answers again.
    pub fn late_changes(&self) -> usize {
        self.state().timing.late_changes
    }

    /// The drive loses its power, and the handles that are open fail from now on. It can be opened again.
    pub fn unplug(&self) {
        let mut state = self.state();
        state.unplugged += 1;
        state.lose_unflushed();
    }

    pub fn set_failure_rates(&self, failure_rates: FailureRates) {
        self.state().failure_rates = failure_rates;
    }

    /// Makes the simulated file system report that it is full once this many bytes are provisioned.
    pub fn limit_file_system(&self, bytes: Option<u64>) {
        self.state().file_system_limit = bytes;
    }

    /// Makes one write, after `writes` others, report success but change nothing.
    pub fn lose_a_write(&self, writes: u64) {
        self.state().lose_write_in = Some(writes);
    }

    pub fn flip_a_bit(&self) {
        let state = &mut *self.state();
        let chosen = state.random.usize(..state.visible.len());
        let (&number, sector) = state.visible.iter_mut().nth(chosen).expect("it was counted");
        // Aim at the first 64 bytes half of the time, since most structures are short and begin their sector.
        let within = if state.random.bool() { 64 } else { SECTOR };
        Arc::make_mut(sector)[state.random.usize(..within)] ^= 1 << state.random.u8(..8);
        state.durable.insert(number, sector.clone());
    }

    /// Fills about this share of the written sectors, chosen at random, with random bytes.
    pub fn corrupt_sectors(&self, share: f64) {
        let state = &mut *self.state();
        for (&number, sector) in &mut state.visible {
            if state.random.f64() < share {
                state.random.fill(Arc::<[u8; SECTOR]>::make_mut(sector));
                state.durable.insert(number, sector.clone());
            }
        }
    }

    /// Returns a function that restores the drive's present content. Nothing may be in flight at either time.
    pub fn snapshot(&self) -> impl FnOnce() + use<> {
        let (drive, image) = (self.clone(), self.state().visible.clone());
        move || {
            let state = &mut *drive.state();
            state.lose_unflushed();
            (state.durable, state.visible) = (image.clone(), image);
        }
    }

    /// Freezes the machine after this many more beginnings or ends of operations. From then on, no operation
    /// begins or ends.
    pub fn stop_after(&self, operations: u64) {
        let mut machine = self.machine();
        machine.stop_at = Some(machine.operations + operations);
    }

    /// Waits until the machine has frozen as `stop_after` asked.
    pub async fn stopped(&self) {
        poll_fn(|context| {
            let mut machine = self.machine();
            machine.stop_watcher = Some(context.waker().clone());
            if machine.has_stopped() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    /// Simulates `kill -9`. Each write in flight may or may not happen. What was written stays readable, but
    /// is no more durable than before.
    pub fn kill_process(&self) {
        let state = &mut *self.state();
        for change in std::mem::take(&mut state.in_flight) {
            if state.random.bool() {
                change.apply(&mut state.visible);
                state.unflushed.push(change);
            }
        }
        (state.timing.next_start, state.timing.late_changes) = Default::default();
        let machine = &mut *self.machine();
        (machine.stop_at, machine.stop_watcher, machine.has_failed_a_flush) = (None, None, false);
    }

    pub fn cut_power(&self) {
        self.kill_process();
        self.state().lose_unflushed();
    }

    /// Whether a flush has failed on any drive of the machine since the process started.
    pub fn has_failed_a_flush(&self) -> bool {
        self.machine().has_failed_a_flush
    }

    pub fn provisioned_bytes(&self) -> u64 {
        let state = self.state();
        (state.size - state.unprovisioned(&(0..state.size))) * SECTOR as u64
    }

    /// Roughly how many operations the machine's drives have completed.
    pub fn operations(&self) -> u64 {
        self.machine().operations / 2
    }

    /// A hash of every operation so far, and of when it happened.
    pub fn fingerprint(&self) -> u64 {
        self.machine().fingerprint
    }
}

/// The operations that the node's I/O reaches, through `Backend`.
impl SimulatedDrive {
    pub(super) fn size(&self) -> u64 {
        self.state().size * SECTOR as u64
    }

    pub(super) fn info(&self) -> DeviceInfo {
        DeviceInfo { is_device: self.state().provisioned.is_none(), ..DeviceInfo::default() }
    }

    pub(super) fn is_gone(&self) -> bool {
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

    pub(super) async fn read(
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

    pub(super) async fn write(
        &self,
        offset: u64,
        buffer: &SharedBuffer,
        range: Range<usize>,
    ) -> io::Result<()> {
        let bytes = buffer.copy_out(range);
        let contents = bytes.as_chunks().0.iter().map(|sector| Arc::new(*sector)).collect();
        self.apply_change(offset, bytes.len() as u64, Some(contents)).await
    }

    pub(super) async fn discard(&self, offset: u64, len: u64) -> io::Result<()> {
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

    pub(super) async fn flush(&self) -> io::Result<()> {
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

    pub(super) async fn provision(&self, offset: u64, len: u64) -> io::Result<()> {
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
