//! Aborts the uploads that nobody has finished, and forgets those that ended long ago.

use futures_util::future::join_all;

use super::{BATCH, PAUSE, only_faults};
use crate::catalog::Catalog;
use crate::catalog::lifecycle::days_after;
use crate::drive::Fault;
use crate::jobs::schedule::today;
use crate::runtime::clock::{self, UnixMillis};
use crate::store::{LocalShard, RowCursor, Store, UnfinishedUpload};

/// With or without a lifecycle rule, as in StorageGRID.
const UPLOAD_DAYS: u32 = 15;
/// Far longer than any client goes on asking.
const RECEIPT_MILLIS: u64 = UnixMillis::DAY;

/// There are few uploads, so a restart simply begins again.
#[derive(Default)]
pub struct Sweeper {
    /// The day of the last sweep, and a sum that changes with any bucket's rules.
    swept: Option<(u64, u64)>,
}

impl Sweeper {
    pub async fn run(&mut self, catalog: &Catalog, store: &Store) -> Result<(), Fault> {
        let revisions = catalog.snapshot().buckets().map(|bucket| bucket.settings.lifecycle_revision).sum();
        let state = Some((today(catalog), revisions));
        if self.swept != state {
            let mut result = Ok(());
            for shard in store.local_shards() {
                result = result
                    .and(abort_old(catalog, store, &shard).await)
                    .and(forget_old(catalog, &shard).await);
            }
            self.swept = result.map(|()| state)?;
        }
        Ok(())
    }
}

async fn abort_old(catalog: &Catalog, store: &Store, shard: &LocalShard) -> Result<(), Fault> {
    let is_due = |UnfinishedUpload { name, initiated, .. }: &UnfinishedUpload| {
        let snapshot = catalog.snapshot();
        let rules = snapshot.bucket_with_id(name.bucket).map(|bucket| &bucket.settings.lifecycle);
        let by_rule =
            rules.and_then(|rules| rules.upload_expiry(&name.key, *initiated)).map(|(time, _)| time);
        by_rule
            .into_iter()
            .chain([days_after(*initiated, UPLOAD_DAYS)])
            .any(|time| time <= catalog.trusted_now())
    };
    let mut sweep = RowCursor::default();
    loop {
        // Few at once, since aborting one reads all its parts.
        let uploads = shard.next_uploads(&mut sweep, BATCH / 8).await?;
        if uploads.is_empty() {
            return Ok(());
        }
        let aborts =
            uploads.into_iter().filter(is_due).map(|upload| store.abort_upload(upload.name, upload.id));
        join_all(aborts).await.into_iter().try_for_each(only_faults)?;
        clock::sleep(PAUSE).await;
    }
}

async fn forget_old(catalog: &Catalog, shard: &LocalShard) -> Result<(), Fault> {
    let (mut sweep, before) =
        (RowCursor::default(), UnixMillis(catalog.trusted_now().0.saturating_sub(RECEIPT_MILLIS)));
    while shard.expire_receipts(&mut sweep, before).await? {
        clock::sleep(PAUSE).await;
    }
    Ok(())
}
