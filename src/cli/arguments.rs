//! Parses the arguments, and runs the command that they name.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use super::input::DEFAULT_DATA;
use super::output::{Format, WithJson, print_line};
use super::{accounts, check, drives, hardware, ilm, jobs, manual, remotes, serve, status};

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
        /// A TOML file whose keys are these flags' names. Flags override the file
        #[arg(long, value_name = "FILE")]
        config: Option<PathBuf>,
        #[command(flatten)]
        options: Box<serve::Options>,
    },
    #[command(flatten)]
    Monitoring(status::MonitoringCommand),
    /// Verify everything that a stopped node has stored. Exits with 1 if anything is damaged
    Check {
        /// The path of a drive. Repeatable [default: the paths that the node last used]
        #[arg(long, value_name = "PATH")]
        drive: Vec<PathBuf>,
    },
    #[command(flatten)]
    Hardware(hardware::Hardware),
    #[command(flatten)]
    Accounts(accounts::AccountsCommand),
    /// List, add, drain, replace and rebalance drives
    Drive(WithJson<drives::Drive>),
    /// Apply, run and inspect the policy that places objects on the drives
    Ilm(WithJson<ilm::Ilm>),
    /// Show the progress of healing, the ILM pass and the scrub
    Jobs(Format),
    /// Verify every copy of all data now, repair any damage, and wait. Exits with 1 if damage remains
    Scrub(Format),
    /// Add, test and monitor remotes: other stores that serve as cloud pools or replication targets
    Remote(Box<WithJson<remotes::Remote>>),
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
        // Otherwise a build with the tests would colour its log, since one of their crates turns that feature
        // on.
        .with_ansi(false)
        .log_internal_errors(false)
        .init();
    let directory = data.clone().unwrap_or_else(|| DEFAULT_DATA.into());
    let result = match command {
        Command::Serve { config, options } => {
            serve::run(serve::Options { data, ..*options }, config.as_deref())
        }
        Command::Monitoring(command) => status::run(&directory, command),
        Command::Manual(manual) => manual::run(manual, self::command()),
        Command::Check { drive } => check::run(&directory, drive),
        Command::Hardware(hardware) => hardware::run(&directory, hardware),
        Command::Drive(drive) => drives::run(&directory, drive),
        Command::Ilm(ilm) => ilm::run(&directory, ilm),
        Command::Jobs(format) => jobs::show(&directory, format),
        Command::Scrub(format) => jobs::scrub(&directory, format),
        Command::Remote(remote) => remotes::run(&directory, *remote),
        Command::Accounts(command) => accounts::run(&directory, command),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            print_line(std::io::stderr(), format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}

#[test]
fn every_command_has_examples_that_parse() {
    let root = command();
    assert!(root.get_subcommands().all(|command| command.get_after_help().is_some()));
    for line in manual::all_examples() {
        let refusal =
            root.clone().try_get_matches_from(line.split(' ')).err().filter(clap::Error::use_stderr);
        assert!(refusal.is_none(), "{line}: {refusal:?}");
    }
}
