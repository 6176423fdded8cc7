//! The commands for drives, the placement policy and the background jobs.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use serde_json::Value;

use super::inputs::read_text;
use super::manage::WithJson;
use super::options::Size;
use super::records::{self, Format};
use crate::admin::{Command, DriveCommand, DriveRef, IlmCommand, NewDrive};
use crate::node::{Context, Error, execute, execute_for_one};
use crate::placement::MAX_POLICY_BYTES;
use crate::store::{LossCursor, VersionId};

#[derive(Subcommand)]
pub enum Placement {
    /// List, add, drain and replace drives
    Drive(WithJson<Drive>),
    /// Apply, run and question the policy that places objects on the drives
    Ilm(WithJson<Ilm>),
    /// Show how far healing, the ILM pass and the scrub have come
    Jobs(Format),
    /// Verify every copy of everything now, repair what is bad, and wait. Exits with 1 if some stays bad
    Scrub(Format),
}

#[derive(Args)]
pub struct New {
    /// A blank device, a path that doesn't exist, or a drive that has been drained
    path: PathBuf,
    /// How much of it to use [default: all of a device, or the node's --capacity of a file]
    #[arg(long, value_name = "SIZE")]
    capacity: Option<Size>,
}

#[derive(Args)]
pub struct Old {
    /// Its number or its path
    drive: PathBuf,
    /// Return only once it has left the node
    #[arg(long)]
    wait: bool,
}

#[derive(Subcommand)]
pub enum Drive {
    /// Show each drive's state
    List,
    /// Add a drive
    Add(New),
    /// Move everything off a drive, which then leaves the node
    Drain(Old),
    /// Add a drive, and drain one that may be missing or have failed
    Replace {
        #[command(flatten)]
        old: Old,
        #[command(flatten)]
        new: New,
    },
    /// Stop draining a drive, and let the next start take it back if it has failed
    Reinstate {
        /// Its number or its path
        drive: PathBuf,
    },
}

#[derive(Subcommand)]
pub enum Ilm {
    /// Put a policy in force. It returns once the index is as well protected as the policy's best rule
    Apply {
        /// A TOML file, or - for standard input
        file: PathBuf,
        /// Change nothing, and count what would be moved and deleted
        #[arg(long)]
        dry_run: bool,
    },
    /// Print the policy in force
    Show,
    /// Make one whole pass now, and wait for it and for the cloud pools. Exits with 1 if a fault kept it from moving something
    Run {
        /// Confirm that the clock is right after a large jump. What is old by it is then deleted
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

fn absolute(path: &Path) -> Result<PathBuf, Error> {
    std::path::absolute(path).context(path.display())
}

fn named(drive: &Path) -> Result<DriveRef, Error> {
    drive.to_string_lossy().parse().map(DriveRef::Id).or_else(|_| absolute(drive).map(DriveRef::Path))
}

impl New {
    fn resolve(self) -> Result<NewDrive, Error> {
        Ok(NewDrive { path: absolute(&self.path)?, capacity: self.capacity.map(|size| size.0) })
    }
}

fn drive(data: &Path, verb: Drive, json: bool) -> Result<(), Error> {
    let (heading, command) = match verb {
        Drive::List => return records::print_list(&execute(data, Command::Drive(DriveCommand::List))?, json),
        Drive::Add(new) => ("Added.", DriveCommand::Add(new.resolve()?)),
        Drive::Drain(Old { drive, wait }) => (
            if wait { "Drained." } else { "Draining. It leaves `penstock drive list` once it is empty." },
            DriveCommand::Drain { drive: named(&drive)?, wait },
        ),
        Drive::Replace { old: Old { drive, wait }, new } => (
            if wait {
                "Replaced."
            } else {
                "Added. The old drive leaves `penstock drive list` once it is not needed."
            },
            DriveCommand::Replace { drive: named(&drive)?, new: new.resolve()?, wait },
        ),
        Drive::Reinstate { drive } => (
            "Reinstated. If it is not working, the next start takes it back.",
            DriveCommand::Reinstate(named(&drive)?),
        ),
    };
    records::print_one(heading, &execute_for_one(data, Command::Drive(command))?, json)
}

fn ilm(data: &Path, verb: Ilm, json: bool) -> Result<(), Error> {
    let ask = |command| execute_for_one(data, Command::Ilm(command));
    match verb {
        Ilm::Apply { file, dry_run } => {
            let command = IlmCommand::Apply { toml: read_text(&file, MAX_POLICY_BYTES)?, dry_run };
            match dry_run {
                true => records::print_list(&execute(data, Command::Ilm(command))?, json),
                false => records::print_one(
                    "Applied. Objects move in the background: see `penstock jobs`.",
                    &ask(command)?,
                    json,
                ),
            }
        }
        Ilm::Show => match ask(IlmCommand::Show)? {
            record if json => records::print_one("", &record, json),
            record => records::print(
                record["policy"]
                    .as_str()
                    .unwrap_or("# No policy: two copies, or one where there is one drive.\n"),
            ),
        },
        Ilm::Run { trust_clock } => print_pass(&ask(IlmCommand::Run { trust_clock })?, &["failed"], json),
        Ilm::Explain { bucket, key, version_id } => {
            let mut record = ask(IlmCommand::Explain { bucket, key, version: version_id })?;
            let pieces =
                record.as_object_mut().filter(|_| !json).and_then(|fields| fields.shift_remove("pieces"));
            records::print_one("Object", &record, json)?;
            let Some(Value::Array(pieces)) = pieces else { return Ok(()) };
            records::print("\n").and(records::print_list(&pieces, json))
        }
        Ilm::Lost => {
            let (mut losses, mut next) = (Vec::new(), Some(LossCursor::default()));
            while let Some(from) = next {
                let mut page = ask(IlmCommand::Lost(from))?;
                losses.extend(page["losses"].as_array_mut().into_iter().flat_map(std::mem::take));
                next =
                    serde_json::from_value(page["next"].take()).context("cannot read the node's answer")?;
            }
            losses.sort_by_cached_key(|loss| {
                ["bucket", "key"].map(|field| loss[field].as_str().map(String::from))
            });
            records::print_list(&losses, json)
        }
    }
}

fn print_pass(record: &Value, failures: &[&str], json: bool) -> Result<(), Error> {
    records::print_one("The pass has ended.", record, json)?;
    if let Some(fault) = record["pool_fault"].as_str() {
        return Err(Error(format!("a cloud pool holds work up, which will be tried again: {fault}")));
    } else if failures.iter().any(|&field| record[field] != 0) {
        return Err(Error(
            "it could not deal with everything; see `penstock jobs` and `penstock ilm lost`".into(),
        ));
    }
    Ok(())
}

pub fn run(data: &Path, placement: Placement) -> Result<(), Error> {
    match placement {
        Placement::Drive(WithJson { verb, json }) => drive(data, verb, json),
        Placement::Ilm(WithJson { verb, json }) => ilm(data, verb, json),
        Placement::Scrub(Format { json }) => {
            print_pass(&execute_for_one(data, Command::Scrub)?, &["failed", "lost"], json)
        }
        Placement::Jobs(Format { json: true }) => records::print_list(&execute(data, Command::Jobs)?, true),
        Placement::Jobs(_) => execute(data, Command::Jobs)?.into_iter().try_for_each(|mut record| {
            let name =
                record.as_object_mut().and_then(|fields| fields.shift_remove("job")).unwrap_or_default();
            records::print_one(name.as_str().unwrap_or_default(), &record, false)
        }),
    }
}
