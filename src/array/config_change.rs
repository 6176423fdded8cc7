//! Replaces the array's configuration on all drives, so that a crash at any point is safe.
//!
//! A change takes two rounds, each written to the witness and to every superblock. The first only announces
//! the new quorum, so that a start after a crash needs both the old quorum and the new. The second writes the
//! new configuration, and nothing acts on that before the round has ended.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::activity::IoClass;
use super::address::DriveId;
use super::config::ArrayConfig;
use super::drive::Drive;
use super::io_queue::IoQueue;
use super::membership::{Health, Member, Membership};
use super::superblock::Superblock;
use crate::device::Fault;
use crate::runtime::join_all;

/// Stores a copy of the configuration durably, somewhere other than on the drives. That copy breaks ties: of
/// two drives, either may start alone only with the witness.
pub type Witness = Box<dyn Fn(&[u8]) -> Result<(), String> + Send + Sync>;

/// Replaces `config` with `next`, on the drives and in memory. A drive that fails or hangs meanwhile is
/// taken out of service in `next`, and the change begins again. `finish_membership` is called before each try, to assign
/// roles.
///
/// The `stale` drives are left out of the first round, which would make them look current under the old
/// membership. After an error, `config` is what the drives may hold, and a later change must build on it.
pub(super) async fn replace(
    config: &mut ArrayConfig,
    mut next: ArrayConfig,
    drives: &BTreeMap<DriveId, Arc<Drive>>,
    stale: &mut Vec<DriveId>,
    witness: &Witness,
    finish_membership: impl Fn(&mut Membership),
) -> Result<(), Fault> {
    let too_few = || Fault::Io("too few drives would be left to be sure of the node's state".into());
    loop {
        finish_membership(&mut next.membership);
        let quorum = next.membership.quorum();
        let present: Vec<_> = quorum.voters.iter().copied().filter(|id| !stale.contains(id)).collect();
        if !config.quorums().chain([quorum.clone()]).all(|known| known.is_met_by(&present, true))
            || next.membership.set_without_mirror(&present).is_some()
        {
            return Err(too_few());
        }
        config.proposal += 1;
        config.announce(quorum);
        let is_witnessed = write_witness(config, witness);
        if !write_superblocks(config, &mut next.membership, drives, stale).await {
            continue;
        }
        if !config.quorums().all(|known| known.is_met_by(&present, is_witnessed)) {
            return Err(too_few());
        }
        *config = ArrayConfig {
            epoch: config.proposal,
            proposal: config.proposal,
            pending_quorums: Vec::new(),
            ..next.clone()
        };
        stale.clear();
        write_witness(config, witness);
        if write_superblocks(config, &mut next.membership, drives, stale).await {
            return Ok(());
        }
    }
}

/// Returns whether the witness has stored `config`.
fn write_witness(config: &ArrayConfig, witness: &Witness) -> bool {
    witness(&config.to_witness()).inspect_err(|cause| tracing::error!("{cause}")).is_ok()
}

/// Writes `config` to the drives that are working in `membership`, except the `skipped` ones. Marks each
/// drive that fails as out of service in `membership`, and returns whether all succeeded.
async fn write_superblocks(
    config: &ArrayConfig,
    membership: &mut Membership,
    drives: &BTreeMap<DriveId, Arc<Drive>>,
    skipped: &[DriveId],
) -> bool {
    let write = async |member: &mut Member| {
        let superblock = Superblock { serial: member.serial, config: config.clone() };
        let drive = drives.get(&member.id);
        let written = match drive {
            Some(drive) => {
                let device = drive.device.clone();
                let write = || async move { superblock.write(&device).await };
                IoQueue::new(drive.clone()).run(IoClass::Other, write).await
            }
            None => Err(Fault::missing(member.id)),
        };
        if let Err(fault) = &written {
            tracing::error!("drive {} is out of service: cannot write its superblock: {fault}", member.id);
            member.health = drive.map_or(Health::Failed, |drive| drive.health_after(fault));
        }
        written.is_ok()
    };
    let members =
        membership.members.iter_mut().filter(|member| member.is_working() && !skipped.contains(&member.id));
    !join_all(members.map(&write)).await.contains(&false)
}
