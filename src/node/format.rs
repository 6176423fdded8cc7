//! Lays an empty node out on a blank drive.

use std::sync::Arc;

use super::budget::Budget;
use super::master_key::new_node_key;
use super::storage::{Volume, catalog_slot, shard_slot};
use crate::cipher::{self, WrappingKey};
use crate::drive::header::Superblock;
use crate::drive::{Device, DriveId, Fault, Pool, ZONE};
use crate::index::Index;
use crate::store::ShardId;

pub const MOST_SHARDS: u16 = 256;
/// A log leaves this much of its last zone to the first manifest and ledger.
const LOG_SLACK: usize = 128 << 10;

/// The sizes of the logs.
#[derive(Clone, Copy)]
pub struct Geometry {
    pub shards: u16,
    pub shard_log: usize,
    pub catalog_log: usize,
}

impl Geometry {
    /// A longer log means fewer checkpoints, and more to replay at a start.
    pub fn new(capacity: u64, shards: u16) -> Self {
        let zones = (capacity / 32 / u64::from(shards) / ZONE as u64).clamp(1, 4) as usize;
        Self { shards, shard_log: zones * ZONE - LOG_SLACK, catalog_log: ZONE / 2 }
    }

    pub fn log_zones(&self) -> u32 {
        (usize::from(self.shards) * self.shard_log.div_ceil(ZONE) + self.catalog_log.div_ceil(ZONE)) as u32
    }

    /// For the header, the logs, the reserve, and one zone of data in each shard.
    pub fn least_capacity(shards: u16) -> u64 {
        let indices = u32::from(shards) + 1;
        let is_enough = |zones: &u32| {
            let capacity = u64::from(*zones) * ZONE as u64;
            *zones >= 1 + indices + Pool::reserved_zones(capacity, indices) + u32::from(shards)
        };
        u64::from((1..).find(is_enough).unwrap_or(u32::MAX)) * ZONE as u64
    }
}

/// If it is cut short, the superblock says so, and the next start begins again.
pub async fn format(
    device: &Device,
    capacity: u64,
    master_key: &WrappingKey,
    geometry: Geometry,
) -> Result<(), Fault> {
    let (node_key, sealed) = new_node_key(master_key);
    let mut superblock = Superblock {
        node: cipher::random(),
        drive: DriveId(0),
        salt: cipher::random(),
        shards: geometry.shards,
        log_zones: geometry.log_zones(),
        node_key: sealed,
        rotations: 0,
        complete: false,
    };
    superblock.write(device).await?;

    let volume = Volume::new(device.clone(), superblock.clone(), capacity, Arc::new(node_key));
    let site = volume.site(&Budget::new(Budget::least_memory(1), 1, geometry.shards));
    let logs = (0..geometry.shards).map(|shard| (shard_slot(ShardId(shard)), geometry.shard_log));
    let mut taken = Vec::new();
    for (slot, log) in logs.chain([(catalog_slot(), geometry.catalog_log)]) {
        taken.push(Index::format(&site.home(slot), log).await?);
    }
    superblock.complete = true;
    superblock.write(device).await
}
