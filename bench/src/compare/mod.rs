//! `compare`: our own code against the libraries that could replace it.

mod erasure;
mod md5;
pub mod responders;

use std::num::NonZeroUsize;
use std::time::Duration;

use anyhow::Result;

use crate::arguments::parse_seconds;
use crate::machine::Machine;

#[derive(clap::Args)]
pub struct Options {
    /// Each figure is the median of this many alternating rounds
    #[arg(long, default_value = "5")]
    rounds: NonZeroUsize,
    /// How long a responder is measured in a round. Each other case gets a tenth of it
    #[arg(long, default_value = "1", value_parser = parse_seconds)]
    seconds: Duration,
}

pub fn run(options: Options, machine: &Machine) -> Result<()> {
    println!("{}.\n", machine.describe());
    println!("{}", md5::compare(options.rounds.get(), options.seconds / 10)?);
    println!("{}", erasure::compare(options.rounds.get(), options.seconds / 10)?);
    print!("{}", responders::compare(machine, options.rounds.get(), options.seconds)?);
    Ok(())
}
