//! Penstock's benchmark: an S3 load generator, and the commands that start servers and measure them with it.
//!
//! A *cell* is one workload. A *peer* is another S3 server. The *floor* is a minimal server without S3, which
//! shows what the machine allows. `docs/performance.md` has the method.

// Three of the server's modules are compiled into this program, because the benchmark measures that very code.
// The library keeps them private, and only a part of each is used here.

// MD5 on one stream is the limit for a single upload, and `compare` measures it on many.
#[allow(dead_code, unused_imports)]
#[path = "../../src/digest/mod.rs"]
mod digest;
// `compare` measures the erasure code.
#[cfg(feature = "compare")]
#[allow(dead_code)]
#[path = "../../src/placement/erasure/mod.rs"]
mod erasure;
// The floor serves on the same executor and io_uring code as Penstock.
#[allow(dead_code, unused_imports)]
#[path = "../../src/runtime/mod.rs"]
mod runtime;

mod arguments;
mod client;
#[cfg(feature = "compare")]
mod compare;
mod floor;
mod interrupt;
mod load;
mod machine;
mod measurement;
mod process_usage;
mod replicate;
mod report;
mod run;
mod scale;
mod select;
mod server;
mod soak;
mod width;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use machine::{Machine, MachineOptions};

// The same allocator as the server's, so that the floor is comparable.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Measures Penstock, with the server pinned to one core and the client to another.
///
/// Build both first: cargo build --release --workspace
///
/// Add --features penstock-bench/compare for the `compare` command.
#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    machine: MachineOptions,
}

#[derive(Subcommand)]
enum Command {
    /// Measure Penstock beside the floor and the peers, and write results.md, .json and .svg to DIR
    Run(run::Options),
    /// Run every cell briefly, on tiny data, and fail on any error or wrong byte. Asserts no timing
    Smoke,
    /// Run one workload against any S3 endpoint, or against a server started for it
    Load(load::Options),
    /// Measure memory, PUTs, restarts and listings as Penstock grows to millions of objects, and write
    /// scale.md and .json to DIR
    Scale(scale::Options),
    /// Compare a node of 12 drives and 64 shards with one of 2 drives and 4 shards
    Width(width::Options),
    /// Run queries over CSV and Parquet, beside the `duckdb` command with one thread
    Select(select::Options),
    /// Drain a backlog of replication to a second Penstock
    Replicate(replicate::Options),
    /// Keep a node under a mixed load, verify every answer, and fail if its memory, descriptors or space grow
    Soak(soak::Options),
    /// Serve as the floor. The other commands start it themselves
    #[command(hide = true)]
    Floor(floor::Options),
    /// Compare our MD5 lanes with md5-many, our erasure code with reed-solomon-simd, and our runtime with compio
    #[cfg(feature = "compare")]
    Compare(compare::Options),
    /// Serve as one of the responders that `compare` measures
    #[cfg(feature = "compare")]
    #[command(hide = true)]
    Respond(compare::responders::Options),
}

fn main() -> ExitCode {
    match execute(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn execute(arguments: Arguments) -> Result<()> {
    let machine = || interrupt::watch().and_then(|()| Machine::new(arguments.machine));
    match arguments.command {
        Command::Run(options) => run::run(options, &machine()?),
        Command::Smoke => run::smoke(&machine()?),
        Command::Load(options) => load::run(options, &machine()?),
        Command::Scale(options) => scale::run(options, &machine()?),
        Command::Width(options) => width::measure(&options, &machine()?).map(|report| print!("{report}")),
        Command::Select(options) => select::run(options, &machine()?),
        Command::Replicate(options) => replicate::run(options, &machine()?),
        Command::Soak(options) => soak::run(options, &machine()?),
        Command::Floor(options) => floor::serve(options),
        #[cfg(feature = "compare")]
        Command::Compare(options) => compare::run(options, &machine()?),
        #[cfg(feature = "compare")]
        Command::Respond(options) => compare::responders::serve(options),
    }
}
