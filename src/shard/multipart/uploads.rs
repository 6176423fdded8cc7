//! Creates, finds and aborts multipart uploads, and stores and lists their parts.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::catalog::BucketId;
use crate::device::Fault;
use crate::digest::Checksum;
use crate::index::{Cursor, after_key, row};
use crate::runtime::clock;
use crate::schema::keys::{self, DataRow};
use crate::schema::{
    Attributes, BucketCounter, ChecksumSpec, DataId, DataOwner, Initiator, ObjectName, Part, Upload,
};
use crate::shard::change::Change;
use crate::shard::error::StoreError;
use crate::shard::objects::{Content, prepare_body, queue_for_ilm};
use crate::shard::shard::{Shard, ShardCommand};

pub fn total_size(parts: &[Part]) -> u64 {
    parts.iter().map(|part| part.summary.size).sum()
}

pub async fn find_upload(shard: &Shard, name: &ObjectName, id: DataId) -> Result<Upload, StoreError> {
    shard.get(&keys::upload(name, id)).await?.ok_or(StoreError::NoSuchUpload)
}

async fn scan_parts(shard: &Shard, id: DataId, after: u16) -> Result<Cursor<'_>, Fault> {
    shard.scan(&after_key(&DataRow::Part(after).key(id)), &DataRow::Part(u16::MAX).key(id)).await
}

/// Reads up to `limit` parts of an upload or a multipart object, beginning after part number `after`.
pub async fn list_parts(shard: &Shard, id: DataId, after: u16, limit: usize) -> Result<Vec<Part>, Fault> {
    let mut rows = scan_parts(shard, id, after).await?;
    let mut parts = Vec::new();
    while parts.len() < limit
        && let Some((_, value)) = rows.next().await?
    {
        parts.push(row::decode(value)?);
    }
    Ok(parts)
}

/// Marks the parts of an unfinished upload as garbage in `change`, and takes them out of the bucket's usage.
/// The caller deletes the upload's own row.
pub async fn discard_parts(
    shard: &Shard,
    bucket: BucketId,
    id: DataId,
    change: &mut Change,
) -> Result<(), Fault> {
    let (mut rows, mut size) = (scan_parts(shard, id, 0).await?, 0);
    while let Some((_, value)) = rows.next().await? {
        size += row::decode::<Part>(value)?.summary.size;
    }
    change.count(BucketCounter::PartBytes, bucket, size, 0);
    change.mark_garbage(id);
    Ok(())
}

#[derive(Serialize, Deserialize)]
pub struct CreateUpload {
    pub name: ObjectName,
    pub attributes: Attributes,
    pub checksum: Option<ChecksumSpec>,
    pub initiator: Option<Box<Initiator>>,
}

impl ShardCommand for CreateUpload {
    type Output = Result<DataId, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.index.ensure_can_grow().await?;
        let _lock = shard.lock_key(&self.name).await?;
        let (id, mut change) = (shard.new_id().for_upload(), Change::default());
        let upload = Upload {
            initiated: clock::wall(),
            checksum: self.checksum,
            attributes: self.attributes,
            initiator: self.initiator,
        };
        change.put(&keys::upload(&self.name, id), &upload);
        shard.commit(change).await?;
        Ok(id)
    }
}

#[derive(Serialize, Deserialize)]
pub struct FindUpload {
    pub name: ObjectName,
    pub id: DataId,
}

impl ShardCommand for FindUpload {
    type Output = Result<Upload, StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        find_upload(shard, &self.name, self.id).await
    }
}

/// Commits a received body as a part. It replaces any earlier part with the same number.
#[derive(Serialize, Deserialize)]
pub struct PutPart {
    pub name: ObjectName,
    pub id: DataId,
    pub number: u16,
    pub content: Box<Content>,
    pub checksum: Option<Checksum>,
}

impl ShardCommand for PutPart {
    type Output = Result<Part, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let prepared = prepare_body(shard, self.content).await?;
        let _lock = shard.lock_key(&self.name).await?;
        find_upload(shard, &self.name, self.id).await?;
        let part = Part {
            number: self.number,
            summary: prepared.summary(),
            checksum: self.checksum,
            segment: prepared.segment,
        };
        let (key, mut change) = (DataRow::Part(self.number).key(self.id), prepared.change);
        let old = shard.get::<Part>(&key).await?;
        change.count(
            BucketCounter::PartBytes,
            self.name.bucket,
            total_size(old.as_slice()),
            part.summary.size,
        );
        if let Some(old) = old {
            change.free_segment(&old.segment);
        }
        change.put(&key, &part);
        // The placement rule is applied only at completion. But if the drives have changed since the part was
        // planned, it may be on one that has failed or is being drained.
        if prepared.topology_version != shard.planner.topology_version() {
            queue_for_ilm(shard, &mut change, &self.name, DataOwner::Upload(self.id));
        }
        shard.commit(change).await?;
        Ok(part)
    }
}

#[derive(Serialize, Deserialize)]
pub struct ListParts {
    pub name: ObjectName,
    pub id: DataId,
    pub after: u16,
    pub limit: usize,
}

impl ShardCommand for ListParts {
    type Output = Result<(Upload, Vec<Part>), StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let parts = list_parts(shard, self.id, self.after, self.limit).await?;
        // The upload is read after its parts. If it still exists, the garbage collector has not been removing
        // any of them.
        Ok((find_upload(shard, &self.name, self.id).await?, parts))
    }
}

#[derive(Serialize, Deserialize)]
pub struct AbortUpload {
    pub name: ObjectName,
    pub id: DataId,
}

impl ShardCommand for AbortUpload {
    type Output = Result<(), StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let _lock = shard.lock_key(&self.name).await?;
        find_upload(shard, &self.name, self.id).await?;
        let mut change = Change::default();
        change.batch.delete(&keys::upload(&self.name, self.id));
        discard_parts(shard, self.name.bucket, self.id, &mut change).await?;
        Ok(shard.commit(change).await?)
    }
}
