//! The memory, file descriptors and drive space that a node uses, and the rule that decides whether they
//! grow.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::measurement::{MIB, median};
use crate::process_usage::ProcessTree;
use crate::report::{row, table};

/// How many samples a run takes. It is a multiple of four, because the rule compares quarters of the run.
pub const SAMPLES: u32 = 60;
const TOLERANCE: f64 = 0.05;

/// Each gauge's name, and an amount of growth that is tolerated even if it exceeds [`TOLERANCE`].
pub const GAUGES: [(&str, f64); 3] = [("Resident MiB", 8.0), ("Descriptors", 4.0), ("Drive MiB", 32.0)];

pub type Sample = [f64; GAUGES.len()];

pub fn sample(node: &ProcessTree, drives: &[PathBuf]) -> Result<Sample> {
    let blocks = drives.iter().map(|path| Ok(fs::metadata(path)?.blocks())).sum::<Result<u64>>()?;
    Ok([node.resident_mib()?, node.descriptors()? as f64, (blocks * 512) as f64 / MIB])
}

/// Prints a verdict on each gauge, and fails if one grew.
pub fn require_flat(samples: &[Sample]) -> Result<()> {
    let quarters: Vec<_> = samples.chunks(samples.len() / 4).collect();
    let (mut rows, mut grown) = (Vec::new(), Vec::new());
    for (at, (name, slack)) in GAUGES.into_iter().enumerate() {
        let [second, third, last] =
            [1, 2, 3].map(|quarter| median(quarters[quarter].iter().map(|sample| sample[at])));
        let limit = second + slack.max(second * TOLERANCE);
        grown.extend((last > limit).then_some(name));
        let figures = [second, third, last, limit].map(|value| format!("{value:.1}"));
        let verdict = if last > limit { "**grows**" } else { "flat" };
        rows.push(row([name.into()].into_iter().chain(figures).chain([verdict.into()])));
    }
    println!(
        "\nThe first quarter of the run is its warm-up. A gauge is flat if the last quarter's median exceeds the \
         second's by at most {}%, or by {} if that is more.\n",
        TOLERANCE * 100.0,
        GAUGES.map(|(name, slack)| format!("{slack} ({name})")).join(", "),
    );
    println!("{}", table("Gauge | Second quarter | Third | Last | Limit | Verdict", rows));
    ensure!(grown.is_empty(), "these grew after the warm-up: {}", grown.join(", "));
    Ok(())
}
