//! How far the background jobs have come. Each shard keeps its own, for the operator to ask.

use serde::{Deserialize, Serialize};

use crate::runtime::clock::UnixMillis;

/// What a pass has done. Each counts versions and uploads, unless it says otherwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PassResults {
    pub examined: u64,
    pub moved: u64,
    pub moved_bytes: u64,
    pub deleted: u64,
    /// Those that wait for more drives, without which they can't be as their rules say.
    pub waiting: u64,
    /// Those that met a fault, such as a full drive. The pass is made again.
    pub failed: u64,
    pub lost: u64,
    pub verified_bytes: u64,
    pub repaired_blocks: u64,
}

impl std::ops::AddAssign for PassResults {
    fn add_assign(&mut self, more: Self) {
        self.examined += more.examined;
        self.moved += more.moved;
        self.moved_bytes += more.moved_bytes;
        self.deleted += more.deleted;
        self.waiting += more.waiting;
        self.failed += more.failed;
        self.lost += more.lost;
        self.verified_bytes += more.verified_bytes;
        self.repaired_blocks += more.repaired_blocks;
    }
}

/// How far the pass that is running has come, or else what the last one came to.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct JobProgress {
    /// The operator's count that the pass answers to: the policy's revision, or the scrubs asked for.
    pub request_number: u64,
    /// The roster's shape when it began.
    pub topology_version: u64,
    pub is_running: bool,
    pub is_healing: bool,
    /// Whether the pass before it had ended under the same policy and drives.
    pub is_routine: bool,
    /// Whether single objects are being moved or deleted, apart from any pass.
    pub has_ilm_entries: bool,
    /// By weight.
    pub done: u64,
    pub total: u64,
    pub seconds_left: Option<u64>,
    pub results: PassResults,
    /// The last fault that it met.
    pub last_fault: Option<String>,
    /// Whether that has stopped it for now.
    pub is_stuck: bool,
    /// Counts the passes since the start. One that begins again because a drive was added or has left
    /// keeps its number, since it goes on with the same work.
    pub pass_number: u64,
    pub healing: HealingProgress,
}

/// What a shard has had to rebuild. Healing takes several walks, so their progress would not say much.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct HealingProgress {
    pub drives_out: usize,
    /// What the drives that are out of service held when the pass began, and what they still hold.
    pub bytes: u64,
    pub bytes_left: u64,
    /// When the latest walk for healing ended, whatever it achieved.
    pub ended: Option<UnixMillis>,
}
