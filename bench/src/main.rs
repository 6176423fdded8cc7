//! Penstock's benchmark.

// The server's own ring and hashes. Its library doesn't export them, and only a part is used here.
#[allow(dead_code, unused_imports)]
#[path = "../../src/digest/mod.rs"]
mod digest;
#[allow(dead_code, unused_imports)]
#[path = "../../src/runtime/mod.rs"]
mod runtime;

mod client;
mod floor;
mod interrupt;
mod load;
mod machine;
mod measurement;
mod report;
mod scale;
mod server;
mod usage;

use std::time::Duration;

use anyhow::{Error, Result, ensure};
use bytesize::ByteSize;
use clap::{Parser, Subcommand};

use machine::{Machine, MachineOptions};

/// Measures Penstock, with the server pinned to one core and the client to another.
///
/// Build both first: cargo build --release --workspace
#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    machine: MachineOptions,
}

#[derive(Subcommand)]
enum Command {
    /// Run one workload against any S3 endpoint, or against a server started for it
    Load(load::Options),
    /// Measure memory, PUTs, restarts and listings as Penstock grows to millions of objects
    Scale(scale::Options),
    /// Serve as the floor. The other commands start it themselves
    #[command(hide = true)]
    Floor(floor::Options),
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let claim = || interrupt::watch().and_then(|()| Machine::claim(arguments.machine));
    match arguments.command {
        Command::Load(options) => load::run(options, &claim()?),
        Command::Scale(options) => scale::run(options, &claim()?),
        Command::Floor(options) => floor::serve(options),
    }
}

fn parse_size(text: &str) -> Result<u64> {
    let ByteSize(bytes) = text.parse().map_err(Error::msg)?;
    ensure!((1..=1 << 50).contains(&bytes), "expected a size between 1 byte and 1PiB");
    Ok(bytes)
}

fn parse_seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}
