//! Runs the operator's commands on a Penstock under test, and makes it lose drives.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{Server, Target};
use crate::client::{Client, reactor};
use crate::machine::{Machine, isolated_command, output_of};

const POLICY: &str = "[[rule]]\nname = 'all'\nplacement = [{ from_day = 0, erasure = '4+2' }]\n";

pub fn drive_files() -> impl Iterator<Item = String> {
    (0..6).map(|number| format!("drive-{number}"))
}

impl Server {
    /// Runs `penstock LINE --json` on this server, and returns what it printed.
    pub fn run_command(&self, machine: &Machine, line: &str) -> Result<Value> {
        let mut command = self.penstock_command(machine)?;
        command.args(line.split(' ')).args(["--data", "data", "--json"]);
        Ok(serde_json::from_slice(&output_of(&mut command)?)?)
    }

    /// Runs `penstock check` on the stopped node, and returns its findings.
    pub fn check(&self, machine: &Machine) -> Result<String> {
        let output = self.penstock_command(machine)?.args(["check", "--data", "data"]).output()?;
        let [findings, progress] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
        ensure!(output.status.success(), "penstock check failed: {findings:.2000}{progress:.2000}");
        Ok(findings.into_owned())
    }

    fn penstock_command(&self, machine: &Machine) -> Result<Command> {
        Ok(isolated_command(
            &Target::Penstock.program(machine)?,
            &[machine.client_core],
            self.directory.path(),
        ))
    }

    pub fn drive_paths(&self, machine: &Machine) -> Result<Vec<PathBuf>> {
        let path = |drive: &Value| Ok(drive["path"].as_str().context("a drive has no path")?.into());
        self.drives_that_are(machine, "working")?.iter().map(path).collect()
    }

    pub(super) fn apply_erasure_policy(&self, machine: &Machine) -> Result<()> {
        fs::write(self.directory.path().join("ilm.toml"), POLICY)?;
        self.run_command(machine, "ilm apply ilm.toml").map(drop)
    }

    fn drives_that_are(&self, machine: &Machine, state: &str) -> Result<Vec<Value>> {
        let mut drives: Vec<Value> = serde_json::from_value(self.run_command(machine, "drive list")?)?;
        drives.retain(|drive| drive["state"] == state);
        Ok(drives)
    }

    /// Kills the server, deletes one drive's file and starts the server again. Returns the drive's number
    /// once the server serves.
    pub fn lose_a_drive(&mut self, machine: &Machine) -> Result<u64> {
        let drive = self.drives_that_are(machine, "working")?.remove(0);
        let path = drive["path"].as_str().context("a drive has no path")?;
        self.crash_and_restart_after(|| Ok(fs::remove_file(path)?))?;
        self.retry(Duration::from_millis(20), |endpoint| {
            reactor::block_on(Client::new(endpoint).ensure_bucket())
        })?;
        drive["drive"].as_u64().context("a drive has no number")
    }

    /// Whether a missing drive still holds data that has not been rebuilt elsewhere.
    pub fn is_healing(&self, machine: &Machine) -> Result<bool> {
        Ok(self.drives_that_are(machine, "missing")?.iter().any(|drive| drive["objects_bytes"] != 0))
    }
}
