//! The figures of one measured phase, and the median of several.

use std::time::Instant;

use anyhow::Result;
use serde::Serialize;

use crate::client::JobStats;
use crate::process_usage::{ProcessTree, own_cpu_time};
use crate::report::{figure, row, table};

pub const MIB: f64 = (1 << 20) as f64;

/// A figure that is not known is NaN, which JSON shows as null.
#[derive(Clone, Serialize)]
pub struct Measurement {
    pub operations_per_second: f64,
    pub mib_per_second: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
    pub p999_ms: f64,
    pub server_cpu_us_per_operation: f64,
    pub server_cpu_percent: f64,
    pub server_peak_mib: f64,
    pub client_cpu_percent: f64,
    /// How many objects there were to read.
    pub objects: u64,
    pub operations: u64,
    pub errors: u64,
    pub wrong_answers: u64,
    pub first_failure: Option<String>,
}

impl Measurement {
    /// Runs `phase`, and measures the CPU time and memory that the server and the client use meanwhile.
    pub fn take(
        server_pid: Option<u32>,
        objects: u64,
        phase: impl FnOnce() -> Result<JobStats>,
    ) -> Result<Self> {
        let server = server_pid.map(ProcessTree::of);
        server.iter().for_each(ProcessTree::reset_peak);
        let server_seconds = || server.as_ref().map_or(f64::NAN, |server| server.cpu_time().as_secs_f64());
        let (server_before, client_before, began) = (server_seconds(), own_cpu_time(), Instant::now());
        let mut stats = phase()?;
        let (server_cpu, client_cpu) = (server_seconds() - server_before, own_cpu_time() - client_before);
        let elapsed = began.elapsed();
        Ok(Self {
            operations_per_second: stats.rate(),
            mib_per_second: stats.bytes as f64 / MIB / stats.elapsed.as_secs_f64(),
            p50_ms: stats.latency_ms(0.5),
            p99_ms: stats.latency_ms(0.99),
            p999_ms: stats.latency_ms(0.999),
            server_cpu_us_per_operation: server_cpu * 1e6 / stats.operations() as f64,
            server_cpu_percent: server_cpu * 100.0 / elapsed.as_secs_f64(),
            server_peak_mib: server.and_then(|server| server.peak_mib().ok()).unwrap_or(f64::NAN),
            client_cpu_percent: client_cpu.div_duration_f64(elapsed) * 100.0,
            objects,
            operations: stats.operations(),
            errors: stats.errors,
            wrong_answers: stats.wrong_answers,
            first_failure: stats.first_failure,
        })
    }

    /// Takes the median of each figure separately. The counts of operations and failures are summed instead.
    pub fn median(rounds: &[Self]) -> Self {
        let middle = |field: fn(&Self) -> f64| median(rounds.iter().map(field));
        let total = |field: fn(&Self) -> u64| rounds.iter().map(field).sum();
        Self {
            operations_per_second: middle(|round| round.operations_per_second),
            mib_per_second: middle(|round| round.mib_per_second),
            p50_ms: middle(|round| round.p50_ms),
            p99_ms: middle(|round| round.p99_ms),
            p999_ms: middle(|round| round.p999_ms),
            server_cpu_us_per_operation: middle(|round| round.server_cpu_us_per_operation),
            server_cpu_percent: middle(|round| round.server_cpu_percent),
            server_peak_mib: middle(|round| round.server_peak_mib),
            client_cpu_percent: middle(|round| round.client_cpu_percent),
            objects: middle(|round| round.objects as f64) as u64,
            operations: total(|round| round.operations),
            errors: total(|round| round.errors),
            wrong_answers: total(|round| round.wrong_answers),
            first_failure: rounds.iter().find_map(|round| round.first_failure.clone()),
        }
    }

    /// A Markdown table with one row for each measurement. `labels` gives the headings of the first columns,
    /// separated by `|`, and each line's label fills those columns.
    pub fn table<'a>(labels: &str, lines: impl IntoIterator<Item = (String, &'a Self)>) -> String {
        let heading = format!(
            "{labels} | Operations/s | MiB/s | p50 ms | p99 ms | p99.9 ms | Server µs/op | Server CPU % \
             | Peak MiB | Client CPU % | Objects | Errors | Wrong"
        );
        table(&heading, lines.into_iter().map(|(label, measurement)| measurement.row(label)))
    }

    fn row(&self, label: String) -> String {
        let figures = [
            self.operations_per_second,
            self.mib_per_second,
            self.p50_ms,
            self.p99_ms,
            self.p999_ms,
            self.server_cpu_us_per_operation,
            self.server_cpu_percent,
            self.server_peak_mib,
            self.client_cpu_percent,
        ];
        let counts = [self.objects, self.errors, self.wrong_answers].map(|count| count.to_string());
        row([label].into_iter().chain(figures.map(figure)).chain(counts))
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().filter(|value| !value.is_nan()).collect();
    values.sort_by(f64::total_cmp);
    match values.len() {
        0 => f64::NAN,
        len => values[(len - 1) / 2].midpoint(values[len / 2]),
    }
}
