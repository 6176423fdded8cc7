//! Moves one map's chunks to where they should be.
//!
//! The new columns are durable before the one record that points at them and frees the old. That
//! record is made in the key's turn, and only if no client has replaced or deleted the data meanwhile.

use futures_util::future::join_all;

use super::scan_item::{ChunkMap, ScanItem};
use crate::array::{ArrayView, Extent, Membership};
use crate::chunk::RepairPlan;
use crate::device::Fault;
use crate::placement::Scheme;
use crate::schema::keys::{self, DataRow};
use crate::schema::{Chunk, DataOwner, Head, Layout, Page, Part, StoredVersion, Upload};
use crate::shard::Shard;
use crate::shard::error::StoreError;
use crate::shard::pins::PinGuard;

impl ChunkMap {
    fn repair_plans(
        &self,
        target: Option<Scheme>,
        view: &ArrayView,
    ) -> impl Iterator<Item = Option<RepairPlan>> {
        let target = target.map(|scheme| scheme.for_size(self.segment_size));
        self.chunks.iter().map(move |chunk| {
            RepairPlan::new(chunk, target, view.membership()).filter(|_| !chunk.is_lost(view))
        })
    }

    /// Whether these drives allow it to come any nearer to `target`. Without one, it keeps its scheme.
    pub fn can_improve(&self, target: Option<Scheme>, view: &ArrayView) -> bool {
        self.repair_plans(target, view).any(|plan| plan.is_some())
    }

    pub fn is_lost(&self, view: &ArrayView) -> bool {
        self.chunks.iter().any(|chunk| chunk.is_lost(view))
    }

    pub fn conforms(&self, target: Option<Scheme>, membership: &Membership) -> bool {
        let target = target.map(|scheme| scheme.for_size(self.segment_size));
        self.chunks.iter().all(|chunk| {
            chunk.is_on_open_drives(membership) && target.is_none_or(|target| target == chunk.scheme())
        })
    }

    /// How many more drives it could lose, if it has lost any.
    pub fn margin(&self, membership: &Membership) -> Option<i32> {
        let degraded = self.chunks.iter().filter(|chunk| !chunk.drives().all(|id| membership.is_working(id)));
        degraded.map(|chunk| chunk.margin(|id| membership.is_working(id))).min()
    }
}

fn extents(chunks: &[Chunk]) -> Vec<Extent> {
    let mut extents: Vec<_> = chunks.iter().flat_map(Chunk::extents).collect();
    extents.sort_unstable();
    extents
}

impl Shard {
    /// Keeps the map's space from being used again, or fails with `Changed` if that may have happened.
    pub async fn hold_map(&self, item: &ScanItem, map: &ChunkMap) -> Result<[PinGuard<'_>; 2], StoreError> {
        let pins = [item.data, map.segment].map(|data| {
            self.hold(data);
            PinGuard(self, data)
        });
        self.confirm(item, map).await.map(|_| pins)
    }

    /// Gives the owner's present head, if it still has that map.
    async fn confirm(&self, item: &ScanItem, map: &ChunkMap) -> Result<Option<Box<Head>>, StoreError> {
        let head = match item.owner {
            DataOwner::Version(id) => match self.version(&item.name, id).await? {
                Some(StoredVersion::Object(head)) if head.segment.data == item.data => Some(head),
                _ => return Err(StoreError::Changed),
            },
            DataOwner::Upload(id) => {
                self.row::<Upload>(&keys::upload(&item.name, id)).await?.ok_or(StoreError::Changed)?;
                None
            }
        };
        match self.map_from(item.data, head.as_deref(), map.position).await? {
            Some(now) if now.segment == map.segment && now.chunks == map.chunks => Ok(head),
            _ => Err(StoreError::Changed),
        }
    }

    /// Returns whether the map conforms now. A chunk that can't be moved stays, and gives its fault afterwards.
    pub async fn relocate(
        &self,
        item: &ScanItem,
        map: &ChunkMap,
        target: Option<Scheme>,
    ) -> Result<bool, StoreError> {
        let _pins = self.hold_map(item, map).await?;
        let view = self.drives.view();
        let scheme = target.map(|scheme| scheme.for_size(map.segment_size));
        let move_chunk = async |(chunk, mut plan): (&Chunk, Option<RepairPlan>)| {
            let mut last_fault = None;
            while let Some(attempt) = plan.take() {
                let fallback = attempt.fallback(chunk, scheme, view.membership());
                match self.carry_out(item.data, chunk, attempt, !map.is_page).await {
                    Ok(chunks) => return (chunks, last_fault),
                    Err(Fault::Full) => (plan, last_fault) = (fallback, Some(Fault::Full)),
                    Err(fault) => last_fault = Some(fault),
                }
            }
            (vec![chunk.clone()], last_fault)
        };
        let moved = join_all(map.chunks.iter().zip(map.repair_plans(target, &view)).map(&move_chunk)).await;
        let (chunks, faults): (Vec<_>, Vec<_>) = moved.into_iter().unzip();
        let (chunks, first_fault) = (chunks.concat(), faults.iter().flatten().next().cloned());
        if faults.iter().flatten().any(|fault| *fault != Fault::Full) {
            // It records any loss, for the operator's list.
            self.mend_all(item.data, &map.chunks).await?;
        }
        let new = ChunkMap { chunks, ..*map };
        if new.chunks != map.chunks {
            self.replace_map(item, map, &new).await?;
        }
        first_fault.map_or(Ok(new.conforms(target, view.membership())), |fault| Err(fault.into()))
    }

    pub async fn replace_map(
        &self,
        item: &ScanItem,
        old: &ChunkMap,
        new: &ChunkMap,
    ) -> Result<(), StoreError> {
        let (before, after) = (extents(&old.chunks), extents(&new.chunks));
        let added: Vec<_> = after.iter().filter(|extent| before.binary_search(extent).is_err()).collect();
        let mut written_to: Vec<_> = added.iter().map(|extent| extent.drive).collect();
        written_to.dedup();
        self.drives.flush(written_to).await?;

        let mut transaction = self.chain(&item.name).await?;
        let head = self.confirm(item, old).await?;
        // Under the owner's id, since that is what a reader holds.
        added.into_iter().for_each(|&extent| transaction.change.mark_used(item.data, extent));
        let dropped = before.iter().filter(|extent| after.binary_search(extent).is_err());
        dropped.for_each(|&extent| transaction.change.mark_free(item.data, extent));
        let direct = || Layout::Direct(new.chunks[0].clone());
        match head {
            _ if old.is_page => transaction
                .change
                .put(&DataRow::Page(old.position.page).key(old.segment), &Page(new.chunks.clone())),
            Some(head) if old.position.part == 0 => {
                let mut moved = head.clone();
                moved.segment.layout = direct();
                transaction.rewrite(&head, moved, false)?;
            }
            _ => {
                let key = DataRow::Part(old.position.part).key(item.data);
                let mut part: Part = self.row(&key).await?.ok_or(StoreError::Changed)?;
                part.segment.layout = direct();
                transaction.change.put(&key, &part);
            }
        }
        transaction.commit().await
    }
}
