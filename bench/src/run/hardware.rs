//! What the server's core and the drive can do on their own: scalar MD5, and fio's figures.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::digest::Md5;
use crate::machine::{Machine, isolated_command, output_of};
use crate::measurement::MIB;

/// A title, and fio's pattern, block size, queue depth and writes between flushes.
/// The writes come last, so that the reads find the file as it was laid out.
const FIO_JOBS: [(&str, &str, &str, u32, u32); 6] = [
    ("Random reads of 4 KiB, 64 deep", "randread", "4k", 64, 0),
    ("Random reads of 4 KiB, one at a time", "randread", "4k", 1, 0),
    ("Sequential reads of 256 KiB, 64 deep", "read", "256k", 64, 0),
    ("Sequential writes of 256 KiB, 64 deep", "write", "256k", 64, 0),
    ("Random writes of 4 KiB, 64 deep", "randwrite", "4k", 64, 0),
    ("Writes of 4 KiB, each flushed", "write", "4k", 1, 1),
];

#[derive(Serialize)]
pub struct DriveFigure {
    pub title: &'static str,
    pub operations_per_second: f64,
    pub mib_per_second: f64,
}

/// Repeats `pass`, which handles `bytes`, for `duration`.
pub fn mib_per_second(bytes: usize, duration: Duration, mut pass: impl FnMut()) -> f64 {
    let (began, mut total) = (Instant::now(), 0);
    while total == 0 || began.elapsed() < duration {
        pass();
        total += bytes;
    }
    total as f64 / MIB / began.elapsed().as_secs_f64()
}

/// One stream, over a buffer that stays in cache.
pub fn scalar_md5_mib_per_second(duration: Duration) -> f64 {
    let (bytes, mut md5) = (vec![1; 256 << 10], Md5::default());
    mib_per_second(bytes.len(), duration, || black_box(&mut md5).update(black_box(&bytes)))
}

pub fn drive_figures(machine: &Machine, file_bytes: u64, duration: Duration) -> Result<Vec<DriveFigure>> {
    let (fio, directory) = (machine.find("fio")?, machine.scratch()?);
    let run = |(title, pattern, block, depth, flush): (&'static str, &str, &str, u32, u32)| {
        let arguments = format!(
            "--name=drive --filename=drive --size={file_bytes} --direct=1 --ioengine=io_uring --rw={pattern} \
             --bs={block} --iodepth={depth} --fdatasync={flush} --time_based --runtime={}ms --output-format=json",
            duration.as_millis().max(1)
        );
        let output = output_of(
            isolated_command(&fio, &[machine.server_core], directory.path()).args(arguments.split(' ')),
        )?;
        let report: serde_json::Value =
            serde_json::from_slice(&output).context("cannot read fio's report")?;
        let side = &report["jobs"][0][if pattern.ends_with("read") { "read" } else { "write" }];
        let number = |name: &str| side[name].as_f64().with_context(|| format!("fio reported no {name}"));
        Ok(DriveFigure {
            title,
            operations_per_second: number("iops")?,
            mib_per_second: number("bw_bytes")? / MIB,
        })
    };
    FIO_JOBS.into_iter().map(run).collect()
}
