//! The progress of the background jobs, as each shard reports it to the operator.

use serde::{Deserialize, Serialize};

use crate::runtime::clock::UnixMillis;

/// What a pass has done. Each field counts versions and uploads, unless its name says bytes or blocks.
///
/// It is stored with the pass's state, so the order of the fields is part of the format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PassResults {
    pub examined: u64,
    pub moved: u64,
    pub moved_bytes: u64,
    pub deleted: u64,
    /// Those that can't be placed as their rules say until there are more drives.
    pub waiting: u64,
    /// Those that met a fault, such as a full drive. The pass is repeated for them.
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

/// The progress of the pass that is running on one shard, or else the outcome of the last pass.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct JobProgress {
    /// Which of the operator's requests the pass serves: the policy's revision, or the number of scrubs
    /// requested.
    pub request_number: u64,
    /// The array's topology version when the pass began.
    pub topology_version: u64,
    /// Whether there has been any pass, as far as this process knows.
    pub has_begun: bool,
    pub is_running: bool,
    pub is_healing: bool,
    /// Whether the previous pass had ended under the same policy and with the same drives.
    pub is_routine: bool,
    /// Whether the ILM queue has work, so that single objects are being moved or deleted outside any pass.
    pub has_ilm_entries: bool,
    /// `done` and `total` are weights: bytes of data, plus a fixed amount for each object.
    pub done: u64,
    pub total: u64,
    pub seconds_left: Option<u64>,
    pub results: PassResults,
    /// The last fault that the pass has met.
    pub last_fault: Option<String>,
    /// Whether that fault has stopped the pass until its next retry.
    pub is_stuck: bool,
    /// Counts the passes since the node started. A pass that begins again because a drive has come or
    /// gone keeps its number, since it continues the same work. So does any while data is left to rebuild.
    pub pass_number: u64,
    pub healing: HealingProgress,
}

/// How much a shard has had to rebuild. Healing takes several scans, so the progress of one scan would say
/// little.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct HealingProgress {
    /// How many bytes there have been to rebuild, since there last were none and no pass was running.
    pub bytes: u64,
    /// How many bytes are still on drives that are out of service.
    pub bytes_left: u64,
    /// When the running healing scans began, and `bytes - bytes_left` at that time.
    pub resumed: Option<(UnixMillis, u64)>,
    /// When the latest healing scan ended, whether or not it rebuilt everything.
    pub ended: Option<UnixMillis>,
}
