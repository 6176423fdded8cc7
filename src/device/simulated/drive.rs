//! The handle with which a test controls a simulated drive.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Duration;

use super::extents::SectorRanges;
use super::machine::Machine;
use super::speed::Speed;
use super::state::{FailureRates, State, Traffic};
use crate::device::{Backend, Device, SECTOR};

/// A handle to a simulated drive. Clones refer to the same drive, which outlives the nodes that use it.
#[derive(Clone, Default)]
pub struct SimulatedDrive {
    state: Arc<Mutex<State>>,
    machine: Arc<Mutex<Machine>>,
    /// For the handle of an open device: how often the drive had been unplugged when it was opened.
    pub(super) opened_after: u64,
}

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

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn machine(&self) -> MutexGuard<'_, Machine> {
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
