//! What a simulated drive holds, and what a power cut leaves of it.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::extents::SectorRanges;
use super::speed::Timing;
use crate::device::SECTOR;

/// The unit in which a write can tear.
const TEAR_UNIT: usize = 512;

pub(super) type Sector = Arc<[u8; SECTOR]>;

/// Sectors by number. An absent sector reads as zeros.
pub(super) type Sectors = BTreeMap<u64, Sector>;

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
pub(super) struct Change {
    pub serial: u64,
    pub sectors: Range<u64>,
    /// `None` for a discard.
    pub contents: Option<Vec<Sector>>,
}

#[derive(Default)]
pub(super) struct State {
    pub random: fastrand::Rng,
    /// What is sure to survive a power cut.
    pub durable: Sectors,
    /// What a read returns.
    pub visible: Sectors,
    pub in_flight: Vec<Change>,
    /// Changes that have ended but are not durable yet, in the order in which they ended.
    pub unflushed: Vec<Change>,
    /// How many changes have left `unflushed` so far.
    pub flushed: usize,
    /// In sectors. A file grows as it is provisioned.
    pub size: u64,
    /// `None` for a device, in which every sector can always be written.
    pub provisioned: Option<SectorRanges>,
    pub traffic: Traffic,
    pub file_system_limit: Option<u64>,
    pub failure_rates: FailureRates,
    /// How many writes come before the one that is silently lost.
    pub lose_write_in: Option<u64>,
    pub timing: Timing,
    /// How often the drive has been unplugged.
    pub unplugged: u64,
}

impl Change {
    pub fn apply(&self, to: &mut Sectors) {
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
    pub fn fails(&mut self, chance: fn(&FailureRates) -> f64) -> io::Result<()> {
        if self.random.f64() < chance(&self.failure_rates) {
            Err(io::Error::from_raw_os_error(libc::EIO))
        } else {
            Ok(())
        }
    }

    pub fn lose_unflushed(&mut self) {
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

    pub fn unprovisioned(&self, sectors: &Range<u64>) -> u64 {
        self.provisioned
            .as_ref()
            .map_or(0, |ranges| sectors.end - sectors.start - ranges.count_within(sectors))
    }
}
