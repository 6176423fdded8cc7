//! Writes an empty node to blank drives: the superblocks, and an empty index for each shard and the catalog.

use std::path::Path;
use std::sync::Arc;

use bytesize::ByteSize;

use super::probe::{OpenDrive, Probe, cannot_use};
use super::volume::{Volume, catalog_slot, shard_slot};
use crate::array::{Array, ArrayConfig, ArrayView, Drive, Membership, Reserve, Superblock, assign_mirrors};
use crate::cipher::{self, WrappingKey};
use crate::device::{Device, Fault, ZONE};
use crate::index::Index;
use crate::node::budget::Budget;
use crate::node::data_dir::master_key::new_node_key;
use crate::node::data_dir::sync_parents;
use crate::node::error::Error;
use crate::runtime::join_all;
use crate::schema::ShardId;

/// A shard's log leaves this much of its last zone for the index's first manifest and checkpoint.
const LOG_SLACK: usize = 128 << 10;

/// Many shards get shorter logs, so that all logs together take no more zones than this (1 GiB). A start
/// reads every log, and an empty node takes four times their size: two copies, and as much again as its
/// reserve.
const MAX_LOG_ZONES: u64 = 256;

/// The number of shards, and the sizes of the logs in bytes. These are fixed when a node is formatted.
#[derive(Clone, Copy)]
pub struct Geometry {
    pub shards: u16,
    pub shard_log: usize,
    pub catalog_log: usize,
}

impl Geometry {
    /// Sizes the logs for drives of `capacity` bytes: 1 to 4 zones a shard, aiming at 1/32 of a drive in all.
    /// A longer log means fewer checkpoints, but more to replay at a start.
    pub fn new(capacity: u64, shards: u16) -> Self {
        let zones =
            ((capacity / 32 / ZONE as u64).min(MAX_LOG_ZONES) / u64::from(shards)).clamp(1, 4) as usize;
        Self { shards, shard_log: zones * ZONE - LOG_SLACK, catalog_log: ZONE / 2 }
    }

    pub fn log_zones(&self) -> u32 {
        (usize::from(self.shards) * self.shard_log.div_ceil(ZONE) + self.catalog_log.div_ceil(ZONE)) as u32
    }

    /// The smallest usable drive, in bytes: enough for the header, the logs, the reserve, and one zone of
    /// data for each shard.
    pub fn min_capacity(shards: u16) -> u64 {
        let indices = u32::from(shards) + 1;
        let is_enough = |zones: &u32| {
            let capacity = u64::from(*zones) * ZONE as u64;
            *zones >= 1 + indices + Reserve::max_zones(capacity, indices) + u32::from(shards)
        };
        u64::from((1..).find(is_enough).unwrap_or(u32::MAX)) * ZONE as u64
    }
}

/// Opens a drive that is about to be formatted or added, creating its file if need be. Returns it with the
/// number of bytes that the node may use.
pub fn open_for_format(probe: &Probe, capacity: Option<u64>, shards: u16) -> Result<(OpenDrive, u64), Error> {
    let path = &probe.path;
    check_capacity(path, capacity.unwrap_or(u64::MAX), shards)?;
    let opened = probe.open_or_create().and_then(|opened| sync_parents(path).map(|()| opened));
    let opened = opened.map_err(|error| match error.raw_os_error() {
        // The file itself would have been created.
        Some(libc::ENOENT) => cannot_use(path, "its directory doesn't exist"),
        _ => cannot_use(path, error),
    })?;
    let capacity = capacity.unwrap_or(u64::MAX).min(opened.max_size);
    check_capacity(path, capacity, shards).map(|()| (opened, capacity))
}

pub fn check_capacity(path: &Path, capacity: u64, shards: u16) -> Result<(), Error> {
    let min = Geometry::min_capacity(shards);
    if capacity < min {
        let (min, has) = (ByteSize(min), ByteSize(capacity));
        return Err(cannot_use(
            path,
            format!("{shards} shards need {min}, but its size, its file system or --capacity allows {has}"),
        ));
    }
    Ok(())
}

/// Formats `drives`, each of which comes with its capacity. The superblocks are marked as formatted last, so
/// if this is interrupted, the next start formats the drives again.
pub async fn format(
    drives: &[(Device, u64)],
    master_key: &WrappingKey,
    geometry: Geometry,
) -> Result<(), Fault> {
    let (node_key, sealed) = new_node_key(master_key);
    let mut membership = Membership::new(geometry.shards);
    let ids: Vec<_> = drives.iter().map(|_| membership.add(cipher::random(), None)).collect();
    assign_mirrors(&mut membership, |id| drives[usize::from(id.0)].1);
    membership.promote_joining();
    let config = ArrayConfig {
        node_id: cipher::random(),
        salt: cipher::random(),
        shards: geometry.shards,
        log_zones: geometry.log_zones(),
        is_formatted: false,
        node_key: sealed,
        membership,
        epoch: 0,
        proposal: 0,
        pending_quorums: Vec::new(),
    };
    let members = config.membership.members.iter().zip(drives);
    let attached = members
        .map(|(member, (device, capacity))| Drive::new(member.serial, device.clone(), *capacity, &config));
    let view = ArrayView { drives: ids.into_iter().zip(attached).collect(), config };
    let write_superblocks = async |is_formatted| {
        let write = async |drive: &Arc<Drive>| {
            let config = ArrayConfig { is_formatted, ..view.config.clone() };
            Superblock { serial: drive.serial, config }.write(&drive.device).await
        };
        join_all(view.drives.values().map(&write)).await.into_iter().collect::<Result<(), _>>()
    };
    write_superblocks(false).await?;
    for fault in join_all(view.drives.values().map(|drive| drive.discard_everything()))
        .await
        .into_iter()
        .filter_map(Result::err)
    {
        // The space can be used either way.
        tracing::warn!("{fault}");
    }

    let volume = Volume {
        array: Array::new(view.clone(), view.config.clone(), Vec::new(), None),
        node_key: Arc::new(node_key),
        superblocks: Arc::default(),
    };
    let core_volume = volume.core_volume(&Budget::new(Budget::min_memory(1), 1, geometry.shards));
    let logs = (0..geometry.shards).map(|shard| (shard_slot(ShardId(shard)), geometry.shard_log));
    // The results are kept to the end. Dropping one would free its index's space for the next to take.
    let mut allocations = Vec::new();
    for (slot, log) in logs.chain([(catalog_slot(), geometry.catalog_log)]) {
        allocations.push(Index::format(&core_volume.index_context(slot), log).await?);
    }
    join_all(view.drives.values().cloned().map(Drive::record_discards))
        .await
        .into_iter()
        .collect::<Result<(), _>>()?;
    write_superblocks(true).await
}
