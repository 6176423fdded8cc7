//! Assembles the array at a start: from the drives that were found, works out which configuration is current
//! and whether it is safe to go on.
//!
//! A node refuses to start if a missing drive might hold newer data than the drives that are present.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::address::DriveId;
use super::config::ArrayConfig;
use super::config_change::Witness;
use super::drive::Drive;
use super::membership::{Health, Member};
use super::mirror_assignment::assign_mirrors;
use super::shared_state::Array;
use super::superblock::Superblock;
use super::view::ArrayView;
use crate::device::Device;

/// A forced start raises the epoch by this much, so that a drive that it started without can't come back
/// later with a newer configuration.
const FORCED_EPOCH_JUMP: u64 = 1 << 24;

/// A drive whose superblock names this node. It may have been removed from the membership since.
pub struct FoundDrive {
    pub device: Device,
    pub superblock: Superblock,
    /// Whether an earlier release wrote the superblock. If so, the start must rewrite it in the current
    /// format before it writes anything else.
    pub has_earlier_format: bool,
    /// The capacity in bytes, unless the membership records one for this drive.
    pub capacity: u64,
    /// The size of the device, or of a file's file system. No capacity can exceed it.
    pub max_size: u64,
}

/// Why the node may not start with the drives that were found.
#[derive(Debug, PartialEq)]
pub enum AssemblyError {
    /// These are the mirrors of one of the indices, and each is missing or stale.
    NoMirror(Vec<Member>),
    /// The `absent` drives are missing or stale, and the node may have run on them without the drives that
    /// are here. `has_witness` says whether an up-to-date witness was found.
    NoQuorum { absent: Vec<Member>, has_witness: bool },
}

/// The state in which the node is about to start. Nothing of it has been written yet.
pub struct Assembly {
    pub view: ArrayView,
    /// The newest configuration that the drives may already hold, on which the first change must build.
    written: ArrayConfig,
    /// Working drives whose superblock is older than the configuration, as it is after an old image has been
    /// restored.
    pub stale: Vec<DriveId>,
}

impl Assembly {
    /// Needs at least one drive or a witness. With `force`, no quorum is required: the drives that were found
    /// count as if no others existed. Each index must still have a current mirror among them.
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
        let (mut current, mut stale, mut has_returned) = (Vec::new(), Vec::new(), false);
        for member in &mut config.membership.members {
            let Some(found) = found_drives.iter().find(|found| found.superblock.serial == member.serial)
            else {
                member.health = if member.is_working() { Health::Missing } else { member.health };
                continue;
            };
            let capacity = member.capacity.unwrap_or(found.capacity).min(found.max_size);
            let drive = Drive::new(member.serial, found.device.clone(), capacity, &written);
            if member.health.is_stalled() {
                // The monitor resumes it once a probe finds it fast.
                drive.activity.suspend();
            }
            drives.insert(member.id, drive);
            match member.health {
                Health::Working if found.superblock.config.proposal >= epoch => current.push(member.id),
                Health::Working => {
                    stale.push(member.id);
                    (member.mirror_of, member.chosen_for) = Default::default();
                }
                Health::Missing => (member.health, has_returned) = (Health::Working, true),
                Health::Failed | Health::Hung | Health::Slow => {}
            }
        }
        // Such a drive may be an old image, which lacks data that the index points at.
        config.membership.scrub_requests += u64::from(has_returned || !stale.is_empty());

        let absent = |ids: &[DriveId]| {
            let is_absent = |member: &&Member| ids.contains(&member.id) && !current.contains(&member.id);
            written.membership.members.iter().filter(is_absent).cloned().collect()
        };
        if let Some(set) = written.membership.set_without_mirror(&current) {
            return Err(AssemblyError::NoMirror(written.membership.mirrors(set).cloned().collect()));
        }
        // A witness that was restored from a backup has missed changes, and so does not count.
        let has_witness = witness.is_some_and(|witness| witness.proposal >= epoch);
        let unmet = written.quorums().find(|quorum| !quorum.is_met_by(&current, has_witness));
        if let Some(unmet) = unmet.as_ref().filter(|_| !force) {
            return Err(AssemblyError::NoQuorum { absent: absent(&unmet.voters), has_witness });
        }
        let free_bytes = |id| drives.get(&id).map_or(0, |drive| drive.free_zones.usable_bytes());
        assign_mirrors(&mut config.membership, free_bytes);
        if force && (unmet.is_some() || witness.is_some_and(|witness| witness.epoch > epoch)) {
            config.membership.update_topology_version(&written.membership);
            config.membership.scrub_requests += 1;
            let proposal = written.proposal + FORCED_EPOCH_JUMP;
            written =
                ArrayConfig { epoch: proposal, proposal, pending_quorums: Vec::new(), ..config.clone() };
        }
        // A node with one drive rewrites its superblock at a start only if `written` differs from the view
        // (see `Array::begin_epoch`). Make it differ if the witness is missing, or any copy is different or
        // in an earlier format.
        written.proposal += u64::from(
            witness.is_none()
                || on_drives().chain(witness).any(|found| *found != config)
                || found_drives.iter().any(|drive| drive.has_earlier_format),
        );
        Ok(Self { view: ArrayView { config, drives }, written, stale })
    }

    /// Makes the array that all cores share. Without a witness to write to, its configuration can't be
    /// changed.
    pub fn into_array(self, witness: Option<Witness>) -> Arc<Array> {
        Array::new(self.view, self.written, self.stale, witness)
    }
}
