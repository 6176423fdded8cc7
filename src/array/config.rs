//! The array's configuration, which every drive's superblock and the witness hold.

use serde::{Deserialize, Serialize};

use super::format_1::ConfigV1;
use super::header_zone::RootSlot;
use super::membership::Membership;
use super::quorum::Quorum;
use super::record_header::{RecordFormat, Versioned};
use crate::cipher::Sealed;
use crate::device::Fault;

/// The version of the on-drive format as a whole. It is also the superblock's version, so that an earlier
/// release refuses the drive.
pub(super) const FORMAT_VERSION: u32 = 2;
const WITNESS: RecordFormat = RecordFormat { name: "the witness", magic: *b"PWIT", version: FORMAT_VERSION };

/// What a node must know before it can read its indices: its identity, its key and its drives.
///
/// Each change is a numbered *proposal*, which is first announced and then put in force (see
/// `config_change`).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ArrayConfig {
    pub node_id: [u8; 16],
    /// The salt for the checksums of this node's logs, roots and tables.
    pub salt: [u8; 8],
    pub shards: u16,
    /// How many zones the logs of all indices take together, without their copies.
    pub log_zones: u32,
    /// False until formatting has ended. Until then the drives hold no data, and a start formats them again.
    pub is_formatted: bool,
    /// The node's key, sealed with the master key.
    pub node_key: Sealed,
    pub membership: Membership,
    /// The number of the proposal that put this configuration in force.
    pub epoch: u64,
    /// The number of the latest proposal that has been announced. It is at least `epoch`.
    pub proposal: u64,
    /// The quorums of the proposals announced since `epoch`. Any of them may be in force on other drives, so
    /// a start must meet them all.
    pub pending_quorums: Vec<Quorum>,
}

impl Versioned for ArrayConfig {
    type Version1 = ConfigV1;
}

impl From<ConfigV1> for ArrayConfig {
    fn from(old: ConfigV1) -> Self {
        Self {
            node_id: old.node_id,
            salt: old.salt,
            shards: old.shards,
            log_zones: old.log_zones,
            is_formatted: old.is_formatted,
            node_key: old.node_key,
            membership: old.membership.upgrade(old.shards),
            epoch: old.epoch,
            proposal: old.proposal,
            pending_quorums: old.pending_quorums,
        }
    }
}

impl ArrayConfig {
    /// The catalog's index, and then each shard's.
    pub fn slots(&self) -> impl Iterator<Item = RootSlot> + use<> {
        (0..=self.shards).map(RootSlot)
    }

    /// Orders copies of the configuration: the greatest is the newest.
    pub fn recency(&self) -> (bool, u64, u64) {
        (self.is_formatted, self.epoch, self.proposal)
    }

    /// Decodes the bytes that a [`Witness`](super::Witness) was given to keep.
    pub fn from_witness(bytes: &[u8]) -> Result<Self, Fault> {
        WITNESS.decode(0, bytes)
    }

    pub(super) fn to_witness(&self) -> Vec<u8> {
        WITNESS.encode(0, self)
    }

    /// Every quorum that a start or a change must meet: the pending ones, and the one in force.
    pub(super) fn quorums(&self) -> impl Iterator<Item = Quorum> {
        self.pending_quorums.iter().cloned().chain([self.membership.quorum()])
    }

    /// Adds `quorum` to those that must be met, unless it is among them.
    pub(super) fn announce(&mut self, quorum: Quorum) {
        if !self.quorums().any(|known| known == quorum) {
            self.pending_quorums.push(quorum);
        }
    }
}
