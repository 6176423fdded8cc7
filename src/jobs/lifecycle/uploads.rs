//! Aborts the multipart uploads that nobody has finished, and deletes the receipts of uploads that were
//! completed long ago.

use super::batch::{BATCH_SIZE, PAUSE, only_faults};
use crate::catalog::Catalog;
use crate::catalog::lifecycle::days_after;
use crate::device::Fault;
use crate::jobs::schedule::today;
use crate::runtime::clock::{self, UnixMillis};
use crate::runtime::join_all;
use crate::shard::Shard;
use crate::shard::maintenance::{self, RowCursor, UnfinishedUpload};
use crate::store::Store;

/// An upload is aborted after this many days even without a lifecycle rule, as in StorageGRID.
const MAX_UPLOAD_DAYS: u32 = 15;
/// How long a completed upload's receipt is kept, to answer a repeated CompleteMultipartUpload. That is far
/// longer than any client keeps retrying.
const RECEIPT_LIFETIME_MILLIS: u64 = UnixMillis::DAY;

/// Sweeps the uploads in this core's shards once a day, and whenever a bucket's rules change. There are few
/// uploads, so the position isn't saved: after a restart the sweep begins again.
#[derive(Default)]
pub struct UploadExpiry {
    /// The day of the last sweep, and the sum of all buckets' rule revisions at that time.
    last_sweep: Option<(u64, u64)>,
}

impl UploadExpiry {
    pub async fn sweep_if_due(&mut self, catalog: &Catalog, store: &Store) -> Result<(), Fault> {
        let revisions = catalog.snapshot().buckets().map(|bucket| bucket.settings.lifecycle_revision).sum();
        let state = Some((today(catalog), revisions));
        if self.last_sweep != state {
            let mut result = Ok(());
            for shard in store.local_shards() {
                result = result
                    .and(abort_old_uploads(catalog, store, shard).await)
                    .and(expire_receipts(catalog, shard).await);
            }
            self.last_sweep = result.map(|()| state)?;
        }
        Ok(())
    }
}

async fn abort_old_uploads(catalog: &Catalog, store: &Store, shard: &Shard) -> Result<(), Fault> {
    let is_due = |UnfinishedUpload { name, initiated, .. }: &UnfinishedUpload| {
        let snapshot = catalog.snapshot();
        let rules = snapshot.bucket_with_id(name.bucket).map(|bucket| &bucket.settings.lifecycle);
        let by_rule =
            rules.and_then(|rules| rules.upload_expiry(&name.key, *initiated)).map(|(time, _)| time);
        by_rule
            .into_iter()
            .chain([days_after(*initiated, MAX_UPLOAD_DAYS)])
            .any(|time| time <= catalog.trusted_now())
    };
    let mut cursor = RowCursor::default();
    loop {
        // The batch is small, since aborting an upload reads the rows of all its parts.
        let uploads = maintenance::next_uploads(shard, &mut cursor, BATCH_SIZE / 8).await?;
        if uploads.is_empty() {
            return Ok(());
        }
        let aborts =
            uploads.into_iter().filter(is_due).map(|upload| store.abort_upload(upload.name, upload.id));
        join_all(aborts).await.into_iter().try_for_each(only_faults)?;
        clock::sleep(PAUSE).await;
    }
}

async fn expire_receipts(catalog: &Catalog, shard: &Shard) -> Result<(), Fault> {
    let (mut cursor, before) =
        (RowCursor::default(), UnixMillis(catalog.trusted_now().0.saturating_sub(RECEIPT_LIFETIME_MILLIS)));
    while maintenance::expire_receipts(shard, &mut cursor, before).await? {
        clock::sleep(PAUSE).await;
    }
    Ok(())
}
