//! Garage's first start. It serves nothing until it has a layout and a key.

use std::time::Duration;

use anyhow::{Context, Result};

use super::{Server, Target};
use crate::client::Endpoint;
use crate::machine::{Machine, isolated_command, output_of};

impl Server {
    /// Newer releases can do this by `--single-node`, but these commands suit the older ones too.
    pub(super) fn set_up_garage(&mut self, machine: &Machine) -> Result<()> {
        let (program, directory) = (Target::Garage.program(machine)?, self.directory.path().to_owned());
        let garage = |line: &str| {
            let mut command = isolated_command(&program, &[machine.client_core], &directory);
            output_of(command.args(["--config", "garage.toml"]).args(line.split(' ')))
        };
        self.retry(Duration::from_millis(50), |_| garage("status").map(drop))?;
        let address = String::from_utf8(garage("node id --quiet")?)?;
        let (node, _) = address.split_once('@').context("Garage printed no node id")?;
        let Endpoint { access_key, secret_key, .. } = &self.endpoint;
        garage(&format!("layout assign --zone bench --capacity 1TB {node}"))?;
        garage("layout apply --version 1")?;
        garage(&format!("key import --yes {access_key} {secret_key}"))?;
        garage(&format!("key allow --create-bucket {access_key}")).map(drop)
    }
}
