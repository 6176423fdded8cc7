//! Combines the shards' progress into one fraction for a job's pass. It never falls during the pass.

use crate::shard::job_state::JobProgress;

/// The fraction of a pass that healing counts for, if there is anything to heal. Healing rewrites data, while
/// the scan that follows it mostly reads the index.
const HEALING_WEIGHT: f64 = 0.9;

/// Remembers the last reading of one job, in order to smooth the next.
#[derive(Default)]
pub struct ProgressGauge {
    /// For each shard, the number of the pass that it was running at the last reading, if any.
    passes: Vec<Option<u64>>,
    /// What `measure` returned at the last reading.
    measured: f64,
    /// The fraction that the last reading reported.
    shown: f64,
}

/// The raw fraction done. It can fall, because clients add objects, and because a drive that comes or goes
/// makes more work.
fn measure(shards: &[JobProgress]) -> f64 {
    let sum = |part: fn(&JobProgress) -> u64| shards.iter().map(part).sum::<u64>() as f64;
    let scanned = sum(|shard| if shard.is_healing || shard.healing.bytes_left > 0 { 0 } else { shard.done })
        / sum(|shard| shard.total).max(1.0);
    let to_heal = sum(|shard| shard.healing.bytes);
    if to_heal == 0.0 {
        return scanned;
    }
    let healed = 1.0 - sum(|shard| shard.healing.bytes_left) / to_heal;
    HEALING_WEIGHT * healed + (1.0 - HEALING_WEIGHT) * scanned
}

impl ProgressGauge {
    /// The fraction of the pass that is done, from 0 to 1, or `None` if no pass is running. Healing that has
    /// to wait, for example for another drive, keeps its fraction.
    pub fn read(&mut self, shards: &[JobProgress]) -> Option<f64> {
        let is_unfinished = |shard: &JobProgress| shard.is_running || shard.healing.bytes_left > 0;
        let passes =
            Vec::from_iter(shards.iter().map(|shard| is_unfinished(shard).then_some(shard.pass_number)));
        let is_same_pass = passes.iter().zip(&self.passes).any(|(now, then)| now.is_some() && now == then);
        let measured = measure(shards);
        if !is_same_pass {
            self.shown = measured;
        } else if measured > self.measured {
            // Once the raw fraction has fallen, the remaining work is spread over what remains of the scale.
            self.shown += (1.0 - self.shown) * (measured - self.measured) / (1.0 - self.measured);
        }
        (self.passes, self.measured) = (passes, measured);
        self.passes.iter().any(Option::is_some).then_some(self.shown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scanning(number: u64, done: u64) -> JobProgress {
        JobProgress {
            pass_number: number,
            is_running: done < 100,
            done,
            total: 100,
            ..JobProgress::default()
        }
    }

    fn percent(gauge: &mut ProgressGauge, shards: &[JobProgress]) -> Option<u8> {
        gauge.read(shards).map(|fraction| (100.0 * fraction).round() as u8)
    }

    #[test]
    fn healing_counts_bytes_however_many_scans_it_takes() {
        let mut gauge = ProgressGauge::default();
        let mut read = |is_healing, bytes_left, done| {
            let mut shard = JobProgress { is_healing, ..scanning(1, done) };
            (shard.healing.bytes, shard.healing.bytes_left) = (1000, bytes_left);
            percent(&mut gauge, &[shard])
        };
        let shown = [read(true, 1000, 99), read(true, 500, 50), read(false, 0, 0), read(false, 0, 50)];
        assert_eq!(shown, [0, 45, 90, 95].map(Some));
    }

    #[test]
    fn healing_keeps_its_progress_while_it_waits_and_when_another_drive_is_lost() {
        let mut gauge = ProgressGauge::default();
        let mut read = |is_running, bytes, bytes_left| {
            let mut shard = JobProgress { is_running, is_healing: is_running, ..scanning(1, 50) };
            (shard.healing.bytes, shard.healing.bytes_left) = (bytes, bytes_left);
            percent(&mut gauge, &[shard])
        };
        let shown = [read(true, 100, 60), read(false, 100, 60), read(true, 200, 160), read(true, 200, 80)];
        assert_eq!(shown, [36, 36, 36, 64].map(Some));
    }

    #[test]
    fn a_restarted_scan_keeps_its_progress_and_a_new_pass_starts_from_zero() {
        let mut gauge = ProgressGauge::default();
        let mut read =
            |shards: [_; 2]| percent(&mut gauge, &shards.map(|(number, done)| scanning(number, done)));
        assert_eq!(read([(1, 100), (1, 20)]), Some(60));
        assert_eq!(read([(2, 0), (1, 0)]), Some(60));
        assert_eq!(read([(2, 50), (1, 50)]), Some(80));
        assert_eq!(read([(3, 10), (2, 10)]), Some(10));
        assert_eq!(read([(3, 100), (2, 100)]), None);
    }
}
