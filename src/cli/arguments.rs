//! The command line: arguments, configuration and printing.

mod check;
mod config;
mod hardware;
mod inputs;
mod manage;
mod manual;
mod options;
mod placement;
mod records;
mod remotes;
mod serve;
mod status;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::node::Error;

const DEFAULT_DATA: &str = "./penstock-data";

/// An S3 storage node built on pinned cores, io_uring and O_DIRECT.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// The node's directory, with its master key and its default drive [default: ./penstock-data]
    #[arg(long, global = true, value_name = "DIR", env = "PENSTOCK_DATA", hide_env_values = true)]
    data: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve S3. The first start creates the node
    ///
    /// The first start takes its keys from PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY. Without them it
    /// makes random ones, and writes them to DIR/credentials.env.
    Serve {
        /// A TOML file whose keys are these flags' names. A flag overrules it
        #[arg(long, value_name = "FILE")]
        config: Option<PathBuf>,
        #[command(flatten)]
        options: Box<options::Options>,
    },
    #[command(flatten)]
    Watch(status::Watch),
    /// Verify all that a stopped node has stored. Exits with 1 if anything is damaged
    Check {
        /// Where a drive is now. Repeatable [default: where the node last used them]
        #[arg(long, value_name = "PATH")]
        drive: Vec<PathBuf>,
    },
    #[command(flatten)]
    Hardware(hardware::Hardware),
    #[command(flatten)]
    Manage(manage::Manage),
    #[command(flatten)]
    Placement(placement::Placement),
    /// Add, test and watch the other stores that serve as cloud pools or take replicas
    Remote(Box<manage::WithJson<remotes::Remote>>),
    #[command(flatten)]
    Manual(manual::Manual),
}

fn command() -> clap::Command {
    manual::with_examples(Arguments::command())
}

/// Runs the `penstock` command with the process's arguments.
pub fn main() -> ExitCode {
    let Arguments { data, command } =
        Arguments::from_arg_matches(&command().get_matches()).unwrap_or_else(|error| error.exit());
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .init();
    let directory = data.clone().unwrap_or_else(|| DEFAULT_DATA.into());
    let result = match command {
        Command::Serve { config, options } => {
            serve::run(options::Options { data, ..*options }, config.as_deref())
        }
        Command::Watch(watch) => status::run(&directory, watch),
        Command::Manual(manual) => manual::run(manual, self::command()),
        Command::Check { drive } => check::run(&directory, drive),
        Command::Hardware(hardware) => hardware::run(&directory, hardware),
        Command::Placement(placement) => placement::run(&directory, placement),
        Command::Remote(remote) => remotes::run(&directory, *remote),
        Command::Manage(manage) => manage::run(&directory, manage),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            print(std::io::stderr(), format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}

/// One that is empty counts as unset.
fn variable(name: &str) -> Result<Option<String>, Error> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty());
    value.map(|value| value.into_string().map_err(|_| Error(format!("{name} is not UTF-8")))).transpose()
}

/// Unlike `println!`, it doesn't panic when nobody is reading.
fn print(mut stream: impl Write, line: impl std::fmt::Display) {
    let _ = stream.write_all(format!("{line}\n").as_bytes());
}
