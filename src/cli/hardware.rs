//! `penstock format` and `penstock doctor`.

use std::io::stdout;
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use clap::Subcommand;

use super::output::{Format, print_line};
use crate::node::{self, Error, Observation};

#[derive(Subcommand)]
pub enum Hardware {
    /// Make block devices or NVMe namespaces blank, for a first `serve --drive` or for `drive add`
    Format {
        #[arg(required = true, value_name = "DEVICE")]
        devices: Vec<PathBuf>,
        /// Erase a device even if it holds a partition table, a file system or a node's data. A device in use is still refused
        #[arg(long)]
        force: bool,
    },
    /// Show what this host gives a node, what is missing and how to fix it. Changes nothing
    Doctor {
        /// The drives to examine [default: the node's drives, or else every NVMe namespace]
        #[arg(value_name = "DRIVE")]
        drives: Vec<PathBuf>,
        #[command(flatten)]
        format: Format,
    },
}

pub fn run(data: &Path, command: Hardware) -> Result<(), Error> {
    match command {
        Hardware::Format { devices, force } => node::erase(devices, force, |path, size, kind| {
            print_line(
                stdout(),
                format_args!("{} is blank and ready: {}, {kind}", path.display(), ByteSize(size)),
            )
        }),
        Hardware::Doctor { drives, format: Format { json } } => {
            let observations = node::examine(data, drives);
            print_line(
                stdout(),
                if json { format!("{:#}", serde_json::json!(observations)) } else { report(&observations) },
            );
            Ok(())
        }
    }
}

fn report(observations: &[Observation]) -> String {
    const MAX_TOPIC_WIDTH: usize = 28;
    let width = observations
        .iter()
        .map(|one| one.topic.len())
        .filter(|&len| len <= MAX_TOPIC_WIDTH)
        .max()
        .unwrap_or(0);
    let line = |Observation { topic, state, fix }: &Observation| match fix {
        None => format!("ok       {topic:width$}  {state}\n"),
        Some(fix) => format!("MISSING  {topic:width$}  {state}\n         {:width$}  fix: {fix}\n", ""),
    };
    let missing = observations.iter().filter(|one| one.fix.is_some()).count();
    format!(
        "{}\n{missing} thing(s) to fix. Nothing was changed.",
        observations.iter().map(line).collect::<String>()
    )
}
