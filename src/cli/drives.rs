//! `penstock drive`: lists, adds, drains, replaces and rebalances drives.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::{Args, Subcommand};

use super::input::Size;
use super::output::{self, WithJson};
use crate::admin::{Command, DriveCommand, DriveRef, NewDrive, Setting};
use crate::node::{Context, Error, execute, execute_for_one};

#[derive(Subcommand)]
pub enum Drive {
    /// Show each drive's state
    List,
    /// Add a drive
    Add(NewDriveArgs),
    /// Move everything off a drive, which then leaves the node
    Drain(OldDriveArgs),
    /// Add a new drive and drain an old one, which may be missing or failed
    Replace {
        #[command(flatten)]
        old: OldDriveArgs,
        #[command(flatten)]
        new: NewDriveArgs,
    },
    /// Stop draining a drive, or take a failed drive back into service
    Reinstate {
        /// The drive's number or its path
        drive: PathBuf,
    },
    /// Show, pace or pause the moving of data from the fullest drives to the emptiest
    Rebalance {
        /// The most to move in a second, such as 200MiB, or `auto` to take what clients leave
        #[arg(long, value_name = "SIZE")]
        pace: Option<Pace>,
        /// Move nothing until --resume, even after a restart
        #[arg(long, conflicts_with = "resume")]
        pause: bool,
        /// End a pause
        #[arg(long)]
        resume: bool,
    },
}

/// Bytes a second, or `None` for `auto`.
#[derive(Clone)]
pub struct Pace(Option<u64>);

impl FromStr for Pace {
    type Err = <Size as FromStr>::Err;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(if text.eq_ignore_ascii_case("auto") { None } else { Some(text.parse::<Size>()?.0) }))
    }
}

#[derive(Args)]
pub struct NewDriveArgs {
    /// A blank device, a path that doesn't exist, or a drive that has been drained
    path: PathBuf,
    /// How much of the new drive to use [default: all of a device, or the node's --capacity for a file]
    #[arg(long, value_name = "SIZE")]
    capacity: Option<Size>,
}

#[derive(Args)]
pub struct OldDriveArgs {
    /// The number or the path of the drive to drain
    drive: PathBuf,
    /// Wait until the drive is empty and has left the node
    #[arg(long)]
    wait: bool,
}

fn absolute(path: &Path) -> Result<PathBuf, Error> {
    std::path::absolute(path).context(path.display())
}

fn drive_ref(drive: &Path) -> Result<DriveRef, Error> {
    drive.to_string_lossy().parse().map(DriveRef::Id).or_else(|_| absolute(drive).map(DriveRef::Path))
}

impl NewDriveArgs {
    fn resolve(self) -> Result<NewDrive, Error> {
        Ok(NewDrive { path: absolute(&self.path)?, capacity: self.capacity.map(|size| size.0) })
    }
}

pub fn run(data: &Path, WithJson { subcommand, json }: WithJson<Drive>) -> Result<(), Error> {
    let (heading, command) = match subcommand {
        Drive::List => return output::print_list(&execute(data, Command::Drive(DriveCommand::List))?, json),
        Drive::Add(new) => ("Added.", DriveCommand::Add(new.resolve()?)),
        Drive::Drain(OldDriveArgs { drive, wait }) => (
            if wait { "Drained." } else { "Draining. It leaves `penstock drive list` once it is empty." },
            DriveCommand::Drain { drive: drive_ref(&drive)?, wait },
        ),
        Drive::Replace { old: OldDriveArgs { drive, wait }, new } => (
            if wait {
                "Replaced. This is the new drive."
            } else {
                "Added. The old drive leaves `penstock drive list` once it is not needed."
            },
            DriveCommand::Replace { drive: drive_ref(&drive)?, new: new.resolve()?, wait },
        ),
        Drive::Rebalance { pace, pause, resume } => (
            "Rebalancing",
            DriveCommand::Rebalance {
                is_paused: (pause || resume).then_some(pause),
                bytes_per_second: pace.map(|Pace(value)| Setting { value }),
            },
        ),
        Drive::Reinstate { drive } => (
            "Reinstated. If it is not working yet, the node takes it back once it answers.",
            DriveCommand::Reinstate(drive_ref(&drive)?),
        ),
    };
    output::print_one(heading, &execute_for_one(data, Command::Drive(command))?, json)
}
