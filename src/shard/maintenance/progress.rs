//! Keeps the jobs' progress: in memory for the operator, and in the index so that a pass can resume after a
//! restart.

use std::rc::Rc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::catalog::BucketId;
use crate::device::Fault;
use crate::runtime::clock;
use crate::schema::{JobKind, keys};
use crate::shard::error::StoreError;
use crate::shard::job_state::{JobProgress, RoomProgress};
use crate::shard::shard::{Shard, ShardCommand};

/// Sets what the operator sees of a job on this shard. This fills in [`JobProgress::pass_number`] and
/// [`JobProgress::healing`], which depend on what was published before.
pub fn publish_progress(shard: &Shard, job: JobKind, mut progress: JobProgress) {
    let (view, mut published) = (shard.drives.view(), shard.progress[job as usize].borrow_mut());
    let healing = &mut progress.healing;
    if job == JobKind::Placement {
        let bytes_by_drive = shard.index.space().object_bytes().into_iter();
        healing.bytes_left =
            bytes_by_drive.filter(|(id, _)| !view.membership().is_working(*id)).map(|(_, bytes)| bytes).sum();
    }
    let is_new = progress.is_running
        && published.healing.bytes_left == 0
        && (!published.is_running || progress.request_number != published.request_number);
    let more = healing.bytes_left.saturating_sub(published.healing.bytes_left);
    healing.bytes = more + if is_new { 0 } else { published.healing.bytes };
    if progress.is_healing {
        // A scan's own estimate would leave out the scans that follow it.
        let healed = healing.bytes - healing.bytes_left;
        let (began, healed_before) =
            *healing.resumed.insert(published.healing.resumed.unwrap_or((clock::wall(), healed)));
        let seconds = clock::wall().0.saturating_sub(began.0) as f64 / 1000.0;
        progress.seconds_left = (healed > healed_before)
            .then(|| (seconds * healing.bytes_left as f64 / (healed - healed_before) as f64).ceil() as u64);
    }
    healing.ended =
        (published.is_healing && !progress.is_healing).then(clock::wall).or(published.healing.ended);
    progress.pass_number = published.pass_number + u64::from(is_new);
    *published = progress;
}

#[derive(Serialize, Deserialize)]
pub struct GetProgress(pub JobKind);

impl ShardCommand for GetProgress {
    type Output = JobProgress;

    async fn run(self, shard: &Rc<Shard>) -> JobProgress {
        let progress = shard.progress[self.0 as usize].borrow().clone();
        let has_ilm_entries = self.0 == JobKind::Placement && shard.ilm_queue.is_busy();
        JobProgress { has_ilm_entries, ..progress }
    }
}

#[derive(Serialize, Deserialize)]
pub struct GetRoomProgress;

impl ShardCommand for GetRoomProgress {
    type Output = RoomProgress;

    async fn run(self, shard: &Rc<Shard>) -> RoomProgress {
        *shard.room.borrow()
    }
}

/// Reads what [`save_pass_state`] last wrote for the job.
pub async fn load_pass_state<T: DeserializeOwned>(shard: &Shard, job: JobKind) -> Result<Option<T>, Fault> {
    shard.get(&keys::pass_state(job)).await
}

pub async fn save_pass_state(shard: &Shard, job: JobKind, state: &impl Serialize) -> Result<(), Fault> {
    shard.put(&keys::pass_state(job), state).await
}

/// Reads what [`save_lifecycle_progress`] last wrote for the bucket.
pub async fn load_lifecycle_progress<T: DeserializeOwned>(
    shard: &Shard,
    bucket: BucketId,
) -> Result<Option<T>, Fault> {
    shard.get(&keys::lifecycle_progress(bucket)).await
}

/// The row is removed with its bucket. So the write goes through the fence, or it could leave an orphan
/// behind.
pub async fn save_lifecycle_progress(
    shard: &Shard,
    bucket: BucketId,
    progress: &impl Serialize,
) -> Result<(), StoreError> {
    let _guard = shard.enter_bucket(bucket).await?;
    Ok(shard.put(&keys::lifecycle_progress(bucket), progress).await?)
}
