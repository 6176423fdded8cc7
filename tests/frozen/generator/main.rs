//! Writes a store that has every structure, and freezes it in `tests/frozen/stores`:
//! `cargo test --test freeze -- FORMAT`. It needs `faketime` and GNU tar.

#[allow(dead_code, unused_imports)]
#[path = "../mod.rs"]
mod frozen;
#[allow(dead_code, unused_imports)]
#[path = "../../node/harness/mod.rs"]
mod harness;

mod buckets;
mod objects;
mod packing;
mod recorder;
mod remotes;
mod scenario;

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use jiff::Timestamp;

use frozen::UnpackedStore;
use frozen::transcript::RecordedStep;

const MEMORY: &str = "256MiB";
const SHARDS: &str = "2";
/// The store is written with the clock set to this time, so that no upload, receipt, lock or key has expired
/// when a test opens it.
const WHEN: &str = "3000-01-01T00:00:00Z";

fn main() -> ExitCode {
    // `cargo bench` and `cargo test --all-targets` run this too.
    let Some(format) = std::env::args().nth(1).and_then(|format| format.parse().ok()) else {
        println!("To freeze a store: cargo test --test freeze -- FORMAT");
        return ExitCode::SUCCESS;
    };
    let path = frozen::archive(format);
    if path.exists() {
        eprintln!("{} exists, and a frozen store is never replaced", path.display());
        return ExitCode::FAILURE;
    }
    let seconds_early = WHEN.parse::<Timestamp>().unwrap().as_second() - Timestamp::now().as_second();
    if seconds_early > 0 {
        let mut again = Command::new("faketime");
        again.args(["--exclude-monotonic", "-m", "-f", &format!("+{}", seconds_early + 3600)]);
        eprintln!("cannot run faketime: {}", again.args(std::env::args()).exec());
        return ExitCode::FAILURE;
    }

    let recorder = scenario::write();
    assert_eq!(
        frozen::Image::read(&recorder.node.data).superblock_version,
        format,
        "the node writes another format"
    );
    let (stage, draft) = (packing::stage(&recorder), recorder.node.scratch("draft.tar.zst"));
    fs::write(&draft, packing::pack(&stage, 1)).unwrap();

    // Record the output from an unpacked copy, which is the store as a test will find it.
    let mut store = UnpackedStore::new(recorder.node.another(), &draft);
    let mut records = Vec::<RecordedStep>::new();
    for (mut record, expected) in recorder.steps {
        record.output = store.run_step(&record.step, record.is_brief);
        let is_expected = expected.iter().all(|end| record.output.iter().any(|line| line.ends_with(end)));
        assert!(is_expected, "no {expected:?} in the output of {:?}: {:#?}", record.step, record.output);
        records.push(record);
    }
    store.node.stop_and_verify();
    fs::write(stage.join("transcript.json"), serde_json::to_vec_pretty(&records).unwrap()).unwrap();

    let archive = packing::pack(&stage, 19);
    File::create_new(&path).unwrap().write_all(&archive).unwrap();
    println!("{}: {} steps, {} bytes", path.display(), records.len(), archive.len());
    ExitCode::SUCCESS
}
