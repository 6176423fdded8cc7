//! Which drives a node has, the health of each, and which of them hold the indices.

use serde::{Deserialize, Serialize};

use super::address::DriveId;
use super::quorum::Quorum;

/// The limit comes from the superblock, whose one sector must hold the whole membership.
pub const MAX_DRIVES: usize = 64;

/// A drive needs this many free bytes to take the indices over from a mirror that is full.
const MIN_FREE_FOR_NEW_MIRROR: u64 = 32 << 20;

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

/// Whether a drive holds the indices. A drive of any role can hold objects.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Role {
    /// The drive holds only objects.
    Data,
    /// The indices are being copied to the drive. A start does not trust those copies yet.
    Joining,
    /// The drive has a complete copy of every index, and no commit is acknowledged before this drive has it.
    Mirror,
}

/// What the configuration records about one drive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub id: DriveId,
    pub serial: Serial,
    pub health: Health,
    pub role: Role,
    /// Whether the drive's data is being moved off. The drive leaves the membership once nothing refers to
    /// it.
    pub is_draining: bool,
    /// The capacity in bytes, if the operator set one for this drive when adding it.
    pub capacity: Option<u64>,
}

impl Member {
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
    next_id: u16,
    /// How many lost drives the indices are to survive.
    pub tolerance: u8,
    /// Grows whenever a drive is added or removed, stops or starts working, or starts or stops draining.
    /// Objects may then have to move.
    pub topology_version: u64,
    /// Grows whenever all data should be scrubbed, for example because a drive has come back that may lack
    /// what was written to it.
    pub scrub_requests: u64,
}

impl Default for Membership {
    fn default() -> Self {
        Self { members: Vec::new(), next_id: 0, tolerance: 1, topology_version: 0, scrub_requests: 0 }
    }
}

impl Membership {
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

    pub fn role(&self, id: DriveId) -> Role {
        self.member(id).map_or(Role::Data, |member| member.role)
    }

    /// The drives that the indices write to: the mirrors, and those that are joining.
    pub fn index_drives(&self) -> Vec<DriveId> {
        self.ids(|member| member.role != Role::Data)
    }

    pub fn can_add_drive(&self) -> bool {
        self.members.len() < MAX_DRIVES && self.next_id < u16::MAX
    }

    /// Adds a working drive that holds only objects. Check `can_add_drive` first.
    pub fn add(&mut self, serial: Serial, capacity: Option<u64>) -> DriveId {
        let id = DriveId(self.next_id);
        self.next_id += 1;
        let (health, role) = (Health::Working, Role::Data);
        self.members.push(Member { id, serial, health, role, is_draining: false, capacity });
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
        let joining = self.members.iter_mut().filter(|member| member.role == Role::Joining);
        joining.for_each(|member| member.role = Role::Mirror);
    }

    /// Chooses `tolerance + 1` drives for the indices. They stay where they are while those drives have free
    /// bytes, and otherwise go to the drives that have the most.
    ///
    /// A newly chosen drive becomes `Joining`. A working mirror that is no longer chosen stays a mirror until
    /// all the chosen drives are mirrors.
    pub fn assign_roles(&mut self, free_bytes: impl Fn(DriveId) -> u64) {
        let mut preferred: Vec<_> = self.members.iter().filter(|member| member.accepts_data()).collect();
        preferred.sort_by_key(|member| {
            let free_bytes = free_bytes(member.id);
            let has_space = if member.role == Role::Data {
                free_bytes >= MIN_FREE_FOR_NEW_MIRROR
            } else {
                free_bytes > 0
            };
            std::cmp::Reverse((has_space, member.role as u8, free_bytes))
        });
        preferred.truncate(usize::from(self.tolerance) + 1);
        let are_all_mirrors =
            !preferred.is_empty() && preferred.iter().all(|member| member.role == Role::Mirror);
        let chosen: Vec<_> = preferred.iter().map(|member| member.id).collect();
        for member in &mut self.members {
            member.role = match member.role {
                Role::Mirror if chosen.contains(&member.id) => Role::Mirror,
                Role::Mirror if member.is_working() && !are_all_mirrors => Role::Mirror,
                _ if chosen.contains(&member.id) => Role::Joining,
                _ => Role::Data,
            };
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
            mirrors: self.ids(|member| member.role == Role::Mirror),
            tolerance: self.tolerance,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Role::{Data, Joining, Mirror};
    use super::*;

    fn roles(membership: &mut Membership) -> Vec<Role> {
        membership.assign_roles(|id| id.0.into());
        membership.members.iter().map(|member| member.role).collect()
    }

    #[test]
    fn a_draining_mirror_stays_until_its_successor_has_everything() {
        let mut membership = Membership::default();
        (0..4).for_each(|serial| _ = membership.add([serial; 16], None));
        assert_eq!(roles(&mut membership), [Data, Data, Joining, Joining]);
        membership.promote_joining();
        membership.members[3].is_draining = true;
        assert_eq!(roles(&mut membership), [Data, Joining, Mirror, Mirror]);
        membership.promote_joining();
        assert_eq!(roles(&mut membership), [Data, Mirror, Mirror, Data]);
        membership.set_health(DriveId(2), Health::Failed);
        assert_eq!(roles(&mut membership), [Joining, Mirror, Data, Data]);
    }
}
