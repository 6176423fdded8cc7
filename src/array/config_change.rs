//! Replaces the configuration on all drives.
//!
//! A change takes two rounds. The first only announces the new quorum, so that a start after a crash
//! needs both the old and the new. The second makes the change, and nobody acts on it before that has ended.

use futures_util::future::join_all;

use super::address::DriveId;
use super::config::ArrayConfig;
use super::membership::{Health, Member, Membership};
use super::superblock::Superblock;
use crate::device::{Device, Fault};

/// Durably keeps these bytes somewhere other than on the drives.
pub type Witness = Box<dyn Fn(&[u8]) -> Result<(), String> + Send + Sync>;

/// Replaces this with `next`, less the drives that fail meanwhile. `settle` gives a roster its roles.
///
/// The `stale` ones sit the first round out, since it would make them look current under the old roster.
/// After an error, this is still what a later change must build on.
pub(super) async fn replace(
    config: &mut ArrayConfig,
    mut next: ArrayConfig,
    devices: &[(DriveId, &Device)],
    stale: &mut Vec<DriveId>,
    witness: &Witness,
    finish_membership: impl Fn(&mut Membership),
) -> Result<(), Fault> {
    let too_few = || Fault::Io("too few drives would be left to be sure of the node's state".into());
    loop {
        finish_membership(&mut next.membership);
        let quorum = next.membership.quorum();
        let present: Vec<_> = quorum.voters.iter().copied().filter(|id| !stale.contains(id)).collect();
        if !config.quorums().chain([quorum.clone()]).all(|known| known.is_met_by(&present, true)) {
            return Err(too_few());
        }
        config.proposal += 1;
        config.announce(quorum);
        let is_witnessed = write_witness(config, witness);
        if !write_superblocks(config, &mut next.membership, devices, stale).await {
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
        if write_superblocks(config, &mut next.membership, devices, stale).await {
            return Ok(());
        }
    }
}

fn write_witness(config: &ArrayConfig, witness: &Witness) -> bool {
    witness(&config.to_witness()).inspect_err(|cause| tracing::error!("{cause}")).is_ok()
}

/// Writes this to the drives that work in `roster`, and returns whether they all still do.
async fn write_superblocks(
    config: &ArrayConfig,
    membership: &mut Membership,
    devices: &[(DriveId, &Device)],
    skipped: &[DriveId],
) -> bool {
    let write = async |member: &mut Member| {
        let superblock = Superblock { serial: member.serial, config: config.clone() };
        let written = match devices.iter().find(|(id, _)| *id == member.id) {
            Some((_, device)) => superblock.write(device).await,
            None => Err(Fault::missing(member.id)),
        };
        if let Err(fault) = &written {
            tracing::error!("drive {} does not take its superblock: {fault}", member.id);
            member.health = Health::Failed;
        }
        written.is_ok()
    };
    let members =
        membership.members.iter_mut().filter(|member| member.is_working() && !skipped.contains(&member.id));
    !join_all(members.map(&write)).await.contains(&false)
}
