//! Which servers can be measured, and in which configurations Penstock is started.

use std::env;
use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use serde::Serialize;

use crate::machine::Machine;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Target {
    Penstock,
    /// Another build of Penstock, given as --program baseline=PATH
    Baseline,
    Floor,
    Minio,
    Seaweedfs,
    Garage,
}

impl Target {
    pub fn name(self) -> &'static str {
        match self {
            Self::Penstock => "Penstock",
            Self::Baseline => "baseline",
            Self::Floor => "floor",
            Self::Minio => "MinIO",
            Self::Seaweedfs => "SeaweedFS",
            Self::Garage => "Garage",
        }
    }

    pub fn program(self, machine: &Machine) -> Result<PathBuf> {
        match self {
            Self::Penstock => machine.find("penstock"),
            Self::Baseline => machine.find("baseline"),
            Self::Floor => Ok(env::current_exe()?),
            Self::Minio => machine.find("minio"),
            Self::Seaweedfs => machine.find("weed"),
            Self::Garage => machine.find("garage"),
        }
    }

    pub fn is_peer(self) -> bool {
        matches!(self, Self::Minio | Self::Seaweedfs | Self::Garage)
    }
}

/// The cores, shards and drives that Penstock is started with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    OneCore,
    /// The server's core and the client's core.
    TwoCores,
    /// Only the client's core. This is for a second server, which works while the client is idle.
    ClientsCore,
    ManyShards,
    /// Six files as its drives, and the policy 4+2.
    ErasureCoded,
}
