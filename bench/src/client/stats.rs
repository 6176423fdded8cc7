//! The operations, latencies and failures of one job. Failures count towards neither rate nor latency.

use std::time::Duration;

use anyhow::{Result, bail};

use super::error::WrongAnswer;

#[derive(Default)]
pub struct JobStats {
    pub elapsed: Duration,
    pub bytes: u64,
    pub errors: u64,
    pub wrong_answers: u64,
    pub first_failure: Option<String>,
    latencies: Vec<Duration>,
}

impl JobStats {
    /// `outcome` holds the bytes of object data that the operation moved.
    pub fn record(&mut self, outcome: Result<u64>, latency: Duration) {
        match outcome {
            Ok(bytes) => {
                self.bytes += bytes;
                self.latencies.push(latency);
            }
            Err(error) => {
                *if error.is::<WrongAnswer>() { &mut self.wrong_answers } else { &mut self.errors } += 1;
                self.first_failure.get_or_insert_with(|| format!("{error:#}"));
            }
        }
    }

    /// Adds only the failures of a job that ran beside this one.
    pub fn add_failures(&mut self, other: Self) {
        self.errors += other.errors;
        self.wrong_answers += other.wrong_answers;
        self.first_failure = self.first_failure.take().or(other.first_failure);
    }

    /// Adds a job that ran after this one.
    pub fn append(&mut self, mut later: Self) {
        self.elapsed += later.elapsed;
        self.bytes += later.bytes;
        self.latencies.append(&mut later.latencies);
        self.add_failures(later);
    }

    pub fn require_no_failures(self) -> Result<Self> {
        if let Some(failure) = &self.first_failure {
            bail!("{} operations failed; the first: {failure}", self.errors + self.wrong_answers);
        }
        Ok(self)
    }

    pub fn operations(&self) -> u64 {
        self.latencies.len() as u64
    }

    pub fn rate(&self) -> f64 {
        self.operations() as f64 / self.elapsed.as_secs_f64()
    }

    /// The latency that `share` of the operations stayed within, by nearest rank.
    pub fn latency_ms(&mut self, share: f64) -> f64 {
        self.latencies.sort_unstable();
        let rank = (share * self.latencies.len() as f64).ceil() as usize;
        self.latencies.get(rank.saturating_sub(1)).map_or(f64::NAN, |latency| latency.as_secs_f64() * 1e3)
    }
}
