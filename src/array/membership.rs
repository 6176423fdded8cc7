//! Which drives a node has, the health of each, and which indices each of them holds.

use serde::{Deserialize, Serialize};

use super::address::DriveId;
use super::mirror_sets::{MirrorSetId, MirrorSets};
use super::quorum::Quorum;

/// The limit comes from the superblock, whose one sector must hold the whole membership.
pub const MAX_DRIVES: usize = 64;

/// A random number in a drive's superblock, which identifies the drive under whatever path it appears.
pub type Serial = [u8; 16];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Health {
    Working,
    /// The drive has gone away. It is taken back when it is found again.
    Missing,
    /// The drive gets no more writes, and is read only when no other drive has the data.
    Failed,
    /// The drive has stopped answering. It is treated as a failed one, but taken back once it has recovered.
    Hung,
    /// As `Hung`, for a drive that is far slower than the others.
    Slow,
}

impl Health {
    /// Completes a sentence such as "drive 2 ...".
    pub fn predicate(self) -> &'static str {
        match self {
            Self::Working => "is working",
            Self::Missing => "is missing",
            Self::Failed => "has failed",
            Self::Hung => "hangs",
            Self::Slow => "is far slower than the others",
        }
    }

    /// Whether the drive is out of service only until it answers quickly again.
    pub fn is_stalled(self) -> bool {
        matches!(self, Self::Hung | Self::Slow)
    }
}

/// Whether a drive holds an index. A drive of any role can hold objects.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Role {
    /// The drive has no copy of the index.
    Data,
    /// The index is being copied to the drive. A start does not trust that copy yet.
    Joining,
    /// The drive has a complete copy of the index, and no commit is acknowledged before this drive has it.
    Mirror,
}

/// What the configuration records about one drive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub id: DriveId,
    pub serial: Serial,
    pub health: Health,
    /// The sets in which the drive is a mirror.
    pub mirror_of: MirrorSets,
    /// The sets in which it is meant to be one. It is joining those in which it isn't yet, and it stays in
    /// any other until its successor there is a mirror.
    pub chosen_for: MirrorSets,
    /// Whether the drive's data is being moved off. The drive leaves the membership once nothing refers to
    /// it.
    pub is_draining: bool,
    /// The capacity in bytes, if the operator set one for this drive when adding it.
    pub capacity: Option<u64>,
}

impl Member {
    pub fn role(&self, set: MirrorSetId) -> Role {
        match (self.mirror_of.contains(set), self.chosen_for.contains(set)) {
            (true, _) => Role::Mirror,
            (false, true) => Role::Joining,
            (false, false) => Role::Data,
        }
    }

    pub fn is_joining(&self) -> bool {
        !self.chosen_for.without(self.mirror_of).is_empty()
    }

    /// The sets whose indices write to the drive.
    pub fn sets(&self) -> MirrorSets {
        self.mirror_of.union(self.chosen_for)
    }

    pub fn is_working(&self) -> bool {
        self.health == Health::Working
    }

    /// Whether new data may be put on the drive, and data that is there may stay.
    pub fn accepts_data(&self) -> bool {
        self.is_working() && !self.is_draining
    }
}

/// The node's drives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    /// Sorted by id.
    pub members: Vec<Member>,
    pub(super) next_id: u16,
    /// How many lost drives the indices are to survive.
    pub tolerance: u8,
    /// Grows whenever a drive is added or removed, stops or starts working, or starts or stops draining.
    /// Objects may then have to move.
    pub topology_version: u64,
    /// Grows whenever all data should be scrubbed, for example because a drive has come back that may lack
    /// what was written to it.
    pub scrub_requests: u64,
    all_sets: MirrorSets,
}

impl Membership {
    /// A membership without drives, for a node with that many shards.
    pub fn new(shards: u16) -> Self {
        let all_sets = MirrorSets::of_node(shards);
        Self {
            members: Vec::new(),
            next_id: 0,
            tolerance: 1,
            topology_version: 0,
            scrub_requests: 0,
            all_sets,
        }
    }

    pub fn member(&self, id: DriveId) -> Option<&Member> {
        self.members.iter().find(|member| member.id == id)
    }

    pub fn member_mut(&mut self, id: DriveId) -> Option<&mut Member> {
        self.members.iter_mut().find(|member| member.id == id)
    }

    pub fn ids(&self, wanted: impl Fn(&Member) -> bool) -> Vec<DriveId> {
        self.members.iter().filter(|member| wanted(member)).map(|member| member.id).collect()
    }

    pub fn count(&self, wanted: impl Fn(&Member) -> bool) -> usize {
        self.members.iter().filter(|member| wanted(member)).count()
    }

    pub fn is_working(&self, id: DriveId) -> bool {
        self.member(id).is_some_and(Member::is_working)
    }

    pub fn accepts_data(&self, id: DriveId) -> bool {
        self.member(id).is_some_and(Member::accepts_data)
    }

    pub fn all_sets(&self) -> MirrorSets {
        self.all_sets
    }

    pub fn role(&self, set: MirrorSetId, id: DriveId) -> Role {
        self.member(id).map_or(Role::Data, |member| member.role(set))
    }

    pub fn mirrors(&self, set: MirrorSetId) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(move |member| member.mirror_of.contains(set))
    }

    /// The drives that an index writes to: its mirrors, and the drives that are joining them.
    pub fn index_drives(&self, set: MirrorSetId) -> Vec<DriveId> {
        self.ids(|member| member.sets().contains(set))
    }

    pub fn has_joining_drives(&self, set: MirrorSetId) -> bool {
        self.members.iter().any(|member| member.role(set) == Role::Joining)
    }

    /// How many mirrors the index has that has the fewest, if only those count that are `wanted`.
    pub fn fewest_mirrors(&self, wanted: impl Fn(&Member) -> bool) -> usize {
        let count = |set| self.mirrors(set).filter(|member| wanted(member)).count();
        self.all_sets.iter().map(count).min().unwrap_or(0)
    }

    /// Whether some index has yet to get a copy that it needs: it has lost a mirror, has one that is being
    /// drained, or is to survive more losses than before.
    pub fn lacks_mirrors(&self) -> bool {
        let wanted = self.count(Member::accepts_data).min(usize::from(self.tolerance) + 1);
        self.fewest_mirrors(Member::accepts_data) < wanted
    }

    /// A set that has none of its mirrors among the `present` drives, if there is one.
    pub(super) fn set_without_mirror(&self, present: &[DriveId]) -> Option<MirrorSetId> {
        self.all_sets.iter().find(|&set| !self.mirrors(set).any(|member| present.contains(&member.id)))
    }

    pub fn can_add_drive(&self) -> bool {
        self.members.len() < MAX_DRIVES && self.next_id < u16::MAX
    }

    /// Adds a working drive that holds only objects. Check `can_add_drive` first.
    pub fn add(&mut self, serial: Serial, capacity: Option<u64>) -> DriveId {
        let id = DriveId(self.next_id);
        self.next_id += 1;
        let (health, (mirror_of, chosen_for)) = (Health::Working, Default::default());
        self.members.push(Member { id, serial, health, mirror_of, chosen_for, is_draining: false, capacity });
        id
    }

    /// Makes sure that `add` gives out no id that `other` has given out.
    pub(super) fn skip_ids_of(&mut self, other: &Self) {
        self.next_id = self.next_id.max(other.next_id);
    }

    pub fn set_health(&mut self, id: DriveId, health: Health) {
        if let Some(member) = self.member_mut(id) {
            member.health = health;
        }
    }

    /// Makes mirrors of the drives that are joining.
    pub fn promote_joining(&mut self) {
        self.promote_joining_in(self.all_sets);
    }

    pub(super) fn promote_joining_in(&mut self, sets: MirrorSets) {
        for member in &mut self.members {
            member.mirror_of = member.mirror_of.union(member.chosen_for.intersection(sets));
        }
    }

    /// Moves on to the next topology version if the drives differ from `earlier` in more than their roles.
    pub(super) fn update_topology_version(&mut self, earlier: &Self) {
        let topology = |member: &Member| (member.id, member.is_working(), member.is_draining);
        if !self.members.iter().map(topology).eq(earlier.members.iter().map(topology)) {
            self.topology_version = earlier.topology_version + 1;
        }
    }

    pub(super) fn quorum(&self) -> Quorum {
        Quorum {
            voters: self.ids(Member::is_working),
            mirrors: self.mirrors(MirrorSetId::OF_CATALOG).map(|member| member.id).collect(),
            tolerance: self.tolerance,
        }
    }
}
