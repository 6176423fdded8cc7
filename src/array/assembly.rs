//! Works out, from the drives that a start has found, what the node consists of and whether it may go on.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::address::DriveId;
use super::config::ArrayConfig;
use super::config_change::Witness;
use super::drive::Drive;
use super::membership::{Health, Member, Role};
use super::shared_state::{Array, ArrayView};
use super::superblock::Superblock;
use crate::device::Device;

/// A forced start jumps this far ahead, so that no drive that it went without can outrank it later.
const FORCED_EPOCH_JUMP: u64 = 1 << 24;

/// A drive of this node's, now or in the past.
pub struct FoundDrive {
    pub device: Device,
    pub superblock: Superblock,
    /// Whether an earlier release wrote that. The start must then raise it before it writes anything else.
    pub has_earlier_format: bool,
    /// What it can hold, unless the roster gives it a capacity of its own.
    pub capacity: u64,
    /// What it could hold at the very most.
    pub max_size: u64,
}

#[derive(Debug, PartialEq)]
pub enum AssemblyError {
    /// None of these, which hold the indices, is here and current.
    NoMirror(Vec<Member>),
    /// These may have gone on without the drives that are here.
    NoQuorum { absent: Vec<Member>, has_witness: bool },
}

pub struct Assembly {
    pub view: ArrayView,
    written: ArrayConfig,
    /// They are older than the roster says, as an image put back would be.
    pub stale: Vec<DriveId>,
}

impl Assembly {
    /// There is a candidate or a witness. With `force`, only the candidates count, as if no others existed.
    pub fn new(
        found_drives: &[FoundDrive],
        witness: Option<&ArrayConfig>,
        force: bool,
    ) -> Result<Self, AssemblyError> {
        let on_drives = || found_drives.iter().map(|drive| &drive.superblock.config);
        let trusted = || on_drives().chain(witness.filter(|_| !force || found_drives.is_empty()));
        let mut written =
            trusted().max_by_key(|config| config.recency()).expect("there is a configuration").clone();
        let epoch = written.epoch;
        for peer in trusted().filter(|config| config.epoch == epoch) {
            peer.pending_quorums.iter().for_each(|quorum| written.announce(quorum.clone()));
        }
        written.proposal = on_drives().chain(witness).map(|config| config.proposal).max().unwrap_or(epoch);

        let (mut config, mut drives) = (written.clone(), BTreeMap::new());
        let (mut current, mut stale) = (Vec::new(), Vec::new());
        for member in &mut config.membership.members {
            let Some(found) = found_drives.iter().find(|found| found.superblock.serial == member.serial)
            else {
                member.health = if member.is_working() { Health::Missing } else { member.health };
                continue;
            };
            let capacity = member.capacity.unwrap_or(found.capacity).min(found.max_size);
            drives.insert(member.id, Drive::new(member.serial, found.device.clone(), capacity, &written));
            match member.health {
                Health::Working if found.superblock.config.proposal >= epoch => current.push(member.id),
                Health::Working => {
                    stale.push(member.id);
                    member.role = Role::Data;
                }
                Health::Missing => member.health = Health::Working,
                Health::Failed => {}
            }
        }
        config.membership.scrub_requests += u64::from(!stale.is_empty());

        let absent = |ids: &[DriveId]| {
            let is_absent = |member: &&Member| ids.contains(&member.id) && !current.contains(&member.id);
            written.membership.members.iter().filter(is_absent).cloned().collect()
        };
        let quorum_in_force = written.membership.quorum();
        if !quorum_in_force.has_mirror(&current) {
            return Err(AssemblyError::NoMirror(absent(&quorum_in_force.mirrors)));
        }
        // One from a backup has missed changes, and so vouches for nothing.
        let has_witness = witness.is_some_and(|witness| witness.proposal >= epoch);
        let unmet = written.quorums().find(|quorum| !quorum.is_met_by(&current, has_witness));
        if let Some(unmet) = unmet.as_ref().filter(|_| !force) {
            return Err(AssemblyError::NoQuorum { absent: absent(&unmet.voters), has_witness });
        }
        config
            .membership
            .assign_roles(|id| drives.get(&id).map_or(0, |drive| drive.free_zones.usable_bytes()));
        if force && (unmet.is_some() || witness.is_some_and(|witness| witness.epoch > epoch)) {
            config.membership.update_topology_version(&written.membership);
            config.membership.scrub_requests += 1;
            let proposal = written.proposal + FORCED_EPOCH_JUMP;
            written =
                ArrayConfig { epoch: proposal, proposal, pending_quorums: Vec::new(), ..config.clone() };
        }
        // A node with one drive writes its charter at a start only if something calls for that.
        written.proposal += u64::from(
            witness.is_none()
                || on_drives().chain(witness).any(|found| *found != config)
                || found_drives.iter().any(|drive| drive.has_earlier_format),
        );
        Ok(Self { view: ArrayView { config, drives }, written, stale })
    }

    /// Without a witness the array can only be read.
    pub fn into_array(self, witness: Option<Witness>) -> Arc<Array> {
        Array::new(self.view, self.written, self.stale, witness)
    }
}
