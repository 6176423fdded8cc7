//! What every drive's superblock says of the node, and how it is replaced on all of them.

use serde::{Deserialize, Serialize};

use super::membership::Membership;
use super::quorum::Quorum;
use super::record_header::RecordFormat;
use crate::cipher::Sealed;
use crate::device::Fault;

/// The number of the whole format. It is the superblock's version, so an earlier release refuses the drive.
pub(super) const FORMAT_VERSION: u32 = 2;
const WITNESS: RecordFormat = RecordFormat { name: "the witness", magic: *b"PWIT", version: FORMAT_VERSION };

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

    pub(super) fn to_witness(&self) -> Vec<u8> {
        WITNESS.encode(0, self)
    }

    pub(super) fn quorums(&self) -> impl Iterator<Item = Quorum> {
        self.pending_quorums.iter().cloned().chain([self.membership.quorum()])
    }

    pub(super) fn announce(&mut self, quorum: Quorum) {
        if !self.quorums().any(|known| known == quorum) {
            self.pending_quorums.push(quorum);
        }
    }
}
