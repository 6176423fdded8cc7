//! Decides from the drives' measurements which of them are hung or slow. It does no I/O.
//!
//! A drive is judged against the others, over several seconds. So drives that are all slow alike are never
//! singled out, and neither is one that happened to be busy while the machine was paused.
//!
//! Slowness is measured as *service time*: how long the drive was busy, divided by the operations that it
//! completed. Latency would mislead. Under full load, the whole queue gathers at whichever drive is a little
//! slower than the rest.

use std::time::Duration;

use crate::array::activity::{Responsiveness, Sample};

/// The time that one sample covers.
pub(super) const INTERVAL: Duration = Duration::from_secs(1);
/// A drive that needs less than this for an operation is never slow, however fast the others are.
pub(super) const MIN_SLOW_SERVICE_TIME: Duration = Duration::from_millis(15);
/// A slow drive needs at least this many times as long as most of the others.
pub(super) const SLOWNESS_FACTOR: u32 = 8;
/// A drive is hung once an operation has waited this long.
const HUNG_AFTER: Duration = Duration::from_secs(5);
/// For how many samples in a row a drive must be behind the others to be an outlier.
const SAMPLES_TO_CONVICT: u32 = 5;
/// Fewer operations than this in a sample may only have been lucky.
const MIN_OPERATIONS: u64 = 4;
/// For how many samples a service time still says something about a drive that has been idle since.
const SERVICE_TIME_LIFETIME: u32 = 3;

/// What has been measured of one drive lately.
#[derive(Default)]
pub(super) struct History {
    latest: Sample,
    /// The last service time of reads and of writes, and how many samples ago it was measured.
    service_times: [Option<(Duration, u32)>; 2],
    /// For how many samples in a row the drive has been behind the others.
    samples_behind: u32,
    /// Whether the drive has been found slow, and has not shown since that it is fast again. Reads avoid a
    /// slow drive, so being idle shows nothing.
    is_slow: bool,
}

impl History {
    pub fn record(&mut self, sample: Sample) {
        self.latest = sample;
        for (known, work) in self.service_times.iter_mut().zip(sample.work) {
            // The cores' busy times overlap, so their sum can be more than the interval.
            let measured = work.busy.min(INTERVAL) / work.completed.clamp(1, u32::MAX.into()) as u32;
            let aged =
                known.map(|(time, age)| (time, age + 1)).filter(|(_, age)| *age < SERVICE_TIME_LIFETIME);
            *known = if work.completed >= MIN_OPERATIONS || work.busy >= INTERVAL / 4 {
                Some((measured, 0))
            } else {
                aged
            };
        }
    }

    /// Whether the drive must be given work soon, or it can't serve as a yardstick for the others.
    pub fn needs_probe(&self) -> bool {
        self.service_times.iter().any(|known| known.is_none_or(|(_, age)| age + 1 == SERVICE_TIME_LIFETIME))
    }

    fn is_stalled(&self) -> bool {
        self.latest.longest_wait >= INTERVAL
    }

    /// The class's service time, if it is long and the drive was busy with the class most of the time.
    fn long_service_time(&self, class: usize) -> Option<Duration> {
        let (time, _) = self.service_times[class]?;
        (time >= MIN_SLOW_SERVICE_TIME && self.latest.work[class].busy >= INTERVAL / 2).then_some(time)
    }

    /// Whether the drive would be an outlier if the others turned out to be fast.
    pub fn is_suspect(&self) -> bool {
        self.is_stalled() || (0..2).any(|class| self.long_service_time(class).is_some())
    }

    /// Whether the drive can be judged only if the speed of every drive is known.
    pub fn needs_comparison(&self) -> bool {
        self.is_suspect() || self.is_slow
    }

    fn is_far_faster_than(&self, class: usize, time: Duration) -> bool {
        self.service_times[class].is_some_and(|(own, _)| own * SLOWNESS_FACTOR <= time)
    }

    /// Whether `other` is far faster than this drive, in the respect in which this drive is suspect.
    pub fn is_behind(&self, other: &Self) -> bool {
        let wait = self.latest.longest_wait;
        let is_slower =
            |class| self.long_service_time(class).is_some_and(|time| other.is_far_faster_than(class, time));
        let waits_longer = self.is_stalled() && (0..2).all(|class| other.is_far_faster_than(class, wait));
        other.latest.longest_wait < INTERVAL.max(wait / 4) && (waits_longer || (0..2).any(is_slower))
    }

    /// Takes note of whether the drive is behind most of the others, and returns its state.
    pub fn judge(&mut self, is_behind_most: bool) -> Verdict {
        self.samples_behind = if is_behind_most { self.samples_behind + 1 } else { 0 };
        let is_outlier = self.samples_behind >= SAMPLES_TO_CONVICT;
        let slow_work = (0..2).filter(|&class| self.long_service_time(class).is_some());
        let completed = slow_work.map(|class| self.latest.work[class].completed).max().unwrap_or(0);
        // A drive that is about to count as hung may still complete an operation now and then.
        let makes_slow_progress =
            completed >= MIN_OPERATIONS || (completed > 0 && self.samples_behind > SAMPLES_TO_CONVICT + 2);
        let blocks_requests = self.latest.longest_wait >= HUNG_AFTER;
        let is_fast = self
            .service_times
            .iter()
            .all(|known| known.is_some_and(|(time, _)| time < MIN_SLOW_SERVICE_TIME));
        let is_like_the_others = self.is_suspect() && !is_behind_most;
        self.is_slow =
            (is_outlier && makes_slow_progress) || (self.is_slow && !is_fast && !is_like_the_others);
        let responsiveness = match self.is_slow {
            _ if blocks_requests && !makes_slow_progress => Responsiveness::Hung,
            true => Responsiveness::Slow,
            false => Responsiveness::Normal,
        };
        Verdict { responsiveness, is_outlier, blocks_requests }
    }
}

pub(super) struct Verdict {
    pub responsiveness: Responsiveness,
    /// Whether the drive has been behind most of the others for several seconds.
    pub is_outlier: bool,
    /// Whether some operation has been waiting for several seconds.
    pub blocks_requests: bool,
}
