//! `penstock ilm`: applies and inspects the placement policy.

use std::path::{Path, PathBuf};

use clap::Subcommand;
use serde_json::Value;

use super::input::read_text;
use super::jobs::print_pass;
use super::output::{self, WithJson};
use crate::admin::{Command, IlmCommand};
use crate::node::{Context, Error, execute, execute_for_one};
use crate::placement::MAX_POLICY_BYTES;
use crate::schema::VersionId;
use crate::store::LossCursor;

#[derive(Subcommand)]
pub enum Ilm {
    /// Put a policy in force. Returns once the index can survive as many lost drives as the policy's safest rule
    Apply {
        /// A TOML file, or - for standard input
        file: PathBuf,
        /// Change nothing, and count what would be moved and deleted
        #[arg(long)]
        dry_run: bool,
    },
    /// Print the policy in force
    Show,
    /// Apply the policy to every object now, and wait, also for the cloud pools. Exits with 1 if a fault kept an object from moving
    Run {
        /// Confirm that the clock is right after a large jump. Objects that have expired by the new time are then deleted
        #[arg(long)]
        trust_clock: bool,
    },
    /// Show an object's rule, and where each copy is
    Explain {
        bucket: String,
        key: String,
        #[arg(long, value_name = "ID")]
        version_id: Option<VersionId>,
    },
    /// List the objects that can't be read whole
    Lost,
}

pub fn run(data: &Path, WithJson { subcommand, json }: WithJson<Ilm>) -> Result<(), Error> {
    let run_command = |command| execute_for_one(data, Command::Ilm(command));
    match subcommand {
        Ilm::Apply { file, dry_run } => {
            let command = IlmCommand::Apply { toml: read_text(&file, MAX_POLICY_BYTES)?, dry_run };
            match dry_run {
                true => output::print_list(&execute(data, Command::Ilm(command))?, json),
                false => output::print_one(
                    "Applied. Objects move in the background: see `penstock jobs`.",
                    &run_command(command)?,
                    json,
                ),
            }
        }
        Ilm::Show => match run_command(IlmCommand::Show)? {
            item if json => output::print_one("", &item, json),
            item => output::print(
                item["policy"]
                    .as_str()
                    .unwrap_or("# No policy: two copies, or one where there is one drive.\n"),
            ),
        },
        Ilm::Run { trust_clock } => {
            print_pass(&run_command(IlmCommand::Run { trust_clock })?, &["failed"], json)
        }
        Ilm::Explain { bucket, key, version_id } => {
            let mut item = run_command(IlmCommand::Explain { bucket, key, version: version_id })?;
            let pieces =
                item.as_object_mut().filter(|_| !json).and_then(|fields| fields.shift_remove("pieces"));
            output::print_one("Object", &item, json)?;
            let Some(Value::Array(pieces)) = pieces else { return Ok(()) };
            output::print("\n").and(output::print_list(&pieces, json))
        }
        Ilm::Lost => {
            let (mut losses, mut next) = (Vec::new(), Some(LossCursor::default()));
            while let Some(from) = next {
                let mut page = run_command(IlmCommand::Lost(from))?;
                losses.extend(page["losses"].as_array_mut().into_iter().flat_map(std::mem::take));
                next =
                    serde_json::from_value(page["next"].take()).context("cannot read the node's answer")?;
            }
            losses.sort_by_cached_key(|loss| {
                ["bucket", "key"].map(|field| loss[field].as_str().map(String::from))
            });
            output::print_list(&losses, json)
        }
    }
}
