//! What every drive's superblock says of the node, and how it is replaced on all of them.
//!
//! A change takes two rounds. The first only announces the new quorum, so that a start after a crash
//! needs both the old and the new. The second makes the change, and nobody acts on it before that has ended.

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::envelope::RecordFormat;
use super::header::{FORMAT, Superblock};
use super::quorum::Quorum;
use super::{Device, DriveId, Fault, Health, Member, Membership};
use crate::cipher::Sealed;

const WITNESS: RecordFormat = RecordFormat { name: "the witness", magic: *b"PWIT", version: FORMAT };

/// Durably keeps these bytes somewhere other than on the drives.
pub type Witness = Box<dyn Fn(&[u8]) -> Result<(), String> + Send + Sync>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ArrayConfig {
    pub node_id: [u8; 16],
    /// Of the checksums of this node's logs, roots and runs.
    pub salt: [u8; 8],
    pub shards: u16,
    /// How many zones the logs of all indices take.
    pub log_zones: u32,
    /// False until formatting has ended. Until then the drives hold nothing, and are formatted anew.
    pub is_formatted: bool,
    /// Sealed with the master key.
    pub node_key: Sealed,
    pub membership: Membership,
    /// The proposal that made this roster.
    pub epoch: u64,
    /// The latest that has been announced.
    pub proposal: u64,
    /// Those of the proposals since `epoch`, any of which may have been carried out elsewhere.
    pub pending_quorums: Vec<Quorum>,
}

impl ArrayConfig {
    pub fn recency(&self) -> (bool, u64, u64) {
        (self.is_formatted, self.epoch, self.proposal)
    }

    pub fn from_witness(bytes: &[u8]) -> Result<Self, Fault> {
        WITNESS.decode(0, bytes)
    }

    pub(super) fn quorums(&self) -> impl Iterator<Item = Quorum> {
        self.pending_quorums.iter().cloned().chain([self.membership.quorum()])
    }

    pub(super) fn announce(&mut self, quorum: Quorum) {
        if !self.quorums().any(|known| known == quorum) {
            self.pending_quorums.push(quorum);
        }
    }

    /// Replaces this with `next`, less the drives that fail meanwhile. `settle` gives a roster its roles.
    ///
    /// The `stale` ones sit the first round out, since it would make them look current under the old roster.
    /// After an error, this is still what a later change must build on.
    pub(super) async fn replace(
        &mut self,
        mut next: Self,
        devices: &[(DriveId, &Device)],
        stale: &mut Vec<DriveId>,
        witness: &Witness,
        settle: impl Fn(&mut Membership),
    ) -> Result<(), Fault> {
        let too_few = || Fault::Io("too few drives would be left to be sure of the node's state".into());
        loop {
            settle(&mut next.membership);
            let quorum = next.membership.quorum();
            let present: Vec<_> = quorum.voters.iter().copied().filter(|id| !stale.contains(id)).collect();
            if !self.quorums().chain([quorum.clone()]).all(|known| known.admits(&present, true)) {
                return Err(too_few());
            }
            self.proposal += 1;
            self.announce(quorum);
            let is_witnessed = self.tell(witness);
            if !self.write(&mut next.membership, devices, stale).await {
                continue;
            }
            if !self.quorums().all(|known| known.admits(&present, is_witnessed)) {
                return Err(too_few());
            }
            *self = Self {
                epoch: self.proposal,
                proposal: self.proposal,
                pending_quorums: Vec::new(),
                ..next.clone()
            };
            stale.clear();
            self.tell(witness);
            if self.write(&mut next.membership, devices, stale).await {
                return Ok(());
            }
        }
    }

    fn tell(&self, witness: &Witness) -> bool {
        witness(&WITNESS.encode(0, self)).inspect_err(|cause| tracing::error!("{cause}")).is_ok()
    }

    /// Writes this to the drives that work in `roster`, and returns whether they all still do.
    async fn write(
        &self,
        roster: &mut Membership,
        devices: &[(DriveId, &Device)],
        skipped: &[DriveId],
    ) -> bool {
        let write = async |member: &mut Member| {
            let superblock = Superblock { serial: member.serial, config: self.clone() };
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
            roster.members.iter_mut().filter(|member| member.is_working() && !skipped.contains(&member.id));
        !join_all(members.map(&write)).await.contains(&false)
    }
}
