//! Measures one core's I/O on the drive, and fio's through the same kernel interface. No figure is asserted.

use std::cell::Cell;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use super::harness::{MIB, open_and_run, random_bytes, with_drive};
use super::subject;
use crate::device::{Device, OpenMode, SECTOR, sysfs};
use crate::runtime::Direction::{self, Read, Write};
use crate::runtime::{Buffer, SharedBuffer, join_all};

const MAX_TEST_AREA: u64 = 4 << 30;
const DURATION: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
struct Job {
    title: &'static str,
    direction: Direction,
    is_random: bool,
    len: usize,
    depth: usize,
}

const JOBS: [Job; 5] = [
    Job {
        title: "Writes of 128 KiB, in order, 32 deep",
        direction: Write,
        is_random: false,
        len: 128 << 10,
        depth: 32,
    },
    Job {
        title: "Reads of 128 KiB, in order, 32 deep",
        direction: Read,
        is_random: false,
        len: 128 << 10,
        depth: 32,
    },
    Job { title: "Random reads of 4 KiB, 64 deep", direction: Read, is_random: true, len: SECTOR, depth: 64 },
    Job {
        title: "Random reads of 4 KiB, one at a time",
        direction: Read,
        is_random: true,
        len: SECTOR,
        depth: 1,
    },
    Job {
        title: "Random writes of 4 KiB, 64 deep",
        direction: Write,
        is_random: true,
        len: SECTOR,
        depth: 64,
    },
];

/// Runs the job in the first `area` bytes of the drive, and returns the bytes per second. `is_done` is given
/// the bytes moved so far.
async fn measure(device: &Device, job: Job, area: u64, is_done: impl Fn(u64) -> bool) -> f64 {
    let (began, moved, len) = (Instant::now(), Cell::new(0), job.len as u64);
    let worker = async || {
        let buffer = SharedBuffer::new(Buffer::padded(&random_bytes(job.len)));
        while !is_done(moved.get()) {
            let next = moved.replace(moved.get() + len);
            let offset = if job.is_random { fastrand::u64(..area / len) * len } else { next % area };
            match job.direction {
                Read => device.read(offset, &buffer, 0..job.len).await.unwrap(),
                Write => device.write(offset, &buffer, 0..job.len).await.unwrap(),
            }
        }
    };
    join_all((0..job.depth).map(|_| worker())).await;
    moved.get() as f64 / began.elapsed().as_secs_f64()
}

fn fio(path: &Path, job: Job, area: u64, is_passthrough: bool) -> f64 {
    let side = if job.direction == Read { "read" } else { "write" };
    let arguments = format!(
        "--name=job --size={area} --rw={}{side} --bs={} --iodepth={} --hipri={} --norandommap --time_based \
        --runtime={} --output-format=json",
        if job.is_random { "rand" } else { "" },
        job.len,
        job.depth,
        u8::from(subject::polls()),
        DURATION.as_secs()
    );
    let engine = if is_passthrough {
        "--ioengine=io_uring_cmd --cmd_type=nvme"
    } else {
        "--ioengine=io_uring --direct=1"
    };
    // fio takes a colon for the start of another name.
    let name = format!("--filename={}", path.display()).replace(':', "\\:");
    let output =
        Command::new("fio").args(engine.split(' ')).args(arguments.split(' ')).arg(name).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    report["jobs"][0][side]["bw_bytes"].as_f64().unwrap()
}

#[test]
#[ignore = "it is a measurement"]
fn beside_fio() {
    with_drive(|path| {
        // Write the whole area first: a drive answers a read of unwritten blocks without going to its flash.
        let (area, kind) = open_and_run(&path, OpenMode::Create, async |device| {
            let max_size = if device.info().is_device { device.size().unwrap() } else { 1 << 30 };
            let area = MAX_TEST_AREA.min(max_size / MIB * MIB);
            device.provision(0, area).await.unwrap();
            measure(&device, JOBS[0], area, |moved| moved >= area).await;
            let info = device.info();
            (area, if info.polls_block_device && subject::polls() { "block device" } else { info.kind })
        });
        let is_passthrough = kind.contains("NVMe");
        let is_block = std::fs::metadata(&path).unwrap().file_type().is_block_device();
        let for_fio =
            sysfs::nvme_sibling(&path).filter(|_| !is_passthrough && !is_block).unwrap_or(path.clone());
        println!("\n\n{:40}{:>16}{:>12}{:>8}", format!("{kind}, MiB/s"), "Penstock", "fio", "Ratio");
        for job in JOBS {
            let own = open_and_run(&path, OpenMode::Write, async move |device| {
                let began = Instant::now();
                measure(&device, job, area, |_| began.elapsed() > DURATION).await
            });
            let [own, fio] = [own, fio(&for_fio, job, area, is_passthrough)].map(|rate| rate / MIB as f64);
            println!("{:40}{own:16.1}{fio:12.1}{:8.2}", job.title, own / fio);
        }
    });
}
