//! The array's configuration as format 1 stores it. There, a drive has one role for all indices.

use serde::{Deserialize, Serialize};

use super::address::DriveId;
use super::membership::{Health, Member, Membership, Role, Serial};
use super::quorum::Quorum;
use crate::cipher::Sealed;

#[derive(Serialize, Deserialize)]
pub struct ConfigV1 {
    pub node_id: [u8; 16],
    pub salt: [u8; 8],
    pub shards: u16,
    pub log_zones: u32,
    pub is_formatted: bool,
    pub node_key: Sealed,
    pub membership: MembershipV1,
    pub epoch: u64,
    pub proposal: u64,
    pub pending_quorums: Vec<Quorum>,
}

#[derive(Serialize, Deserialize)]
pub struct MembershipV1 {
    pub members: Vec<MemberV1>,
    next_id: u16,
    tolerance: u8,
    pub topology_version: u64,
    scrub_requests: u64,
}

#[derive(Serialize, Deserialize)]
pub struct MemberV1 {
    id: DriveId,
    serial: Serial,
    health: Health,
    role: Role,
    pub is_draining: bool,
    capacity: Option<u64>,
}

impl MembershipV1 {
    /// Gives each drive its role in every mirror set of a node with that many `shards`.
    pub fn upgrade(self, shards: u16) -> Membership {
        let mut membership = Membership::new(shards);
        let all = membership.all_sets();
        let upgrade = |MemberV1 { id, serial, health, role, is_draining, capacity }| Member {
            id,
            serial,
            health,
            mirror_of: if role == Role::Mirror { all } else { Default::default() },
            chosen_for: if role == Role::Data { Default::default() } else { all },
            is_draining,
            capacity,
        };
        membership.members = self.members.into_iter().map(upgrade).collect();
        (membership.next_id, membership.tolerance) = (self.next_id, self.tolerance);
        (membership.topology_version, membership.scrub_requests) =
            (self.topology_version, self.scrub_requests);
        membership
    }
}
