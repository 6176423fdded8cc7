//! Multipart uploads. Parts are rows under the upload's id, and completing it
//! makes that id the object's data: nothing is moved or written again.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::receipts::FindReceipt;
use crate::catalog::BucketId;
use crate::device::Fault;
use crate::digest::{Checksum, Md5};
use crate::index::{after_key, row};
use crate::runtime::clock;
use crate::schema::keys::{self, DataRow};
use crate::schema::{
    Attributes, BucketCounter, ChecksumSpec, DataId, DataOwner, ETag, Head, Initiator, Layout,
    ObjectChecksum, ObjectName, Origins, Part, PartTable, Segment, Summary, Upload, UploadReceipt, Version,
};
use crate::shard::Shard;
use crate::shard::change::Change;
use crate::shard::command::ShardCommand;
use crate::shard::error::StoreError;
use crate::shard::objects::{Content, Preconditions};

fn total_size(parts: &[Part]) -> u64 {
    parts.iter().map(|part| part.summary.size).sum()
}

impl Shard {
    async fn upload(&self, name: &ObjectName, id: DataId) -> Result<Upload, StoreError> {
        self.row(&keys::upload(name, id)).await?.ok_or(StoreError::NoSuchUpload)
    }

    pub async fn parts(&self, id: DataId, after: u16, limit: usize) -> Result<Vec<Part>, Fault> {
        let (after, last) = (DataRow::Part(after).key(id), DataRow::Part(u16::MAX).key(id));
        let mut rows = self.index.scan(&after_key(&after), &last).await?;
        let mut parts = Vec::new();
        while parts.len() < limit
            && let Some((_, value)) = rows.next().await?
        {
            parts.push(row::decode(value)?);
        }
        Ok(parts)
    }

    /// Adds the end of an unfinished upload to `change`, but for the removal of its own row.
    pub async fn abandon(&self, bucket: BucketId, id: DataId, change: &mut Change) -> Result<(), Fault> {
        change.count(BucketCounter::PartBytes, bucket, total_size(&self.parts(id, 0, usize::MAX).await?), 0);
        change.mark_garbage(id);
        Ok(())
    }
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
        shard.index.admit().await?;
        let _lock = shard.begin_change(&self.name).await?;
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
        shard.upload(&self.name, self.id).await
    }
}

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
        let prepared = shard.prepare(self.content).await?;
        let _lock = shard.begin_change(&self.name).await?;
        shard.upload(&self.name, self.id).await?;
        let part = Part {
            number: self.number,
            summary: prepared.summary(),
            checksum: self.checksum,
            segment: prepared.segment,
        };
        let (key, mut change) = (DataRow::Part(self.number).key(self.id), prepared.change);
        let old = shard.row::<Part>(&key).await?;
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
        // Its rule is settled at completion, but it must not stay on a drive that has gone or is going.
        if prepared.topology_version != shard.planner.topology_version() {
            shard.ask_for_review(&mut change, &self.name, DataOwner::Upload(self.id));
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
        let parts = shard.parts(self.id, self.after, self.limit).await?;
        // Looked for last: if it is still there, none of those parts was being reaped.
        Ok((shard.upload(&self.name, self.id).await?, parts))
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
        let _lock = shard.begin_change(&self.name).await?;
        shard.upload(&self.name, self.id).await?;
        let mut change = Change::default();
        change.batch.delete(&keys::upload(&self.name, self.id));
        shard.abandon(self.name.bucket, self.id, &mut change).await?;
        Ok(shard.commit(change).await?)
    }
}

/// A part as the client remembers it.
#[derive(Serialize, Deserialize)]
pub struct CompletedPart {
    pub number: u16,
    pub md5: [u8; 16],
    pub checksum: Option<Checksum>,
}

#[derive(Serialize, Deserialize)]
pub struct Completion {
    /// At least one, in ascending order.
    pub parts: Vec<CompletedPart>,
    /// What the client expects of the whole object.
    pub checksum: Option<Checksum>,
    pub size: Option<u64>,
}

impl Completion {
    fn etag(&self) -> ETag {
        let mut md5 = Md5::default();
        self.parts.iter().for_each(|part| md5.update(&part.md5));
        ETag { md5: md5.finish(), parts: self.parts.len() as u16 }
    }

    /// Splits the uploaded parts into those chosen and the others.
    fn choose(&self, uploaded: Vec<Part>, smallest: u64) -> Result<(Vec<Part>, Vec<Part>), StoreError> {
        let is_chosen =
            |part: &Part| self.parts.binary_search_by_key(&part.number, |chosen| chosen.number).is_ok();
        let (parts, others): (Vec<_>, Vec<_>) = uploaded.into_iter().partition(is_chosen);
        for (position, chosen) in self.parts.iter().enumerate() {
            let matches = |part: &&Part| {
                (part.number, part.summary.etag.md5) == (chosen.number, chosen.md5)
                    && (chosen.checksum.is_none() || chosen.checksum == part.checksum)
            };
            parts.get(position).filter(matches).ok_or(StoreError::InvalidPart(chosen.number))?;
        }
        match parts.iter().rev().skip(1).rfind(|part| part.summary.size < smallest) {
            Some(part) => {
                Err(StoreError::PartTooSmall { number: part.number, size: part.summary.size, smallest })
            }
            None => Ok((parts, others)),
        }
    }

    fn object_checksum(
        &self,
        plan: Option<ChecksumSpec>,
        parts: &[Part],
    ) -> Result<Option<ObjectChecksum>, StoreError> {
        // A client may ask for a whole object's CRC only now, if each part came with one.
        let implied = self
            .checksum
            .as_ref()
            .map(|expected| ChecksumSpec { algorithm: expected.algorithm(), composite: false });
        let Some(ChecksumSpec { algorithm, composite }) = plan.or(implied) else { return Ok(None) };
        let of_parts: Option<Vec<_>> =
            parts.iter().map(|part| Some((part.checksum.as_ref()?, part.summary.size))).collect();
        let value = of_parts.and_then(|of_parts| match composite {
            true => Some(Checksum::composite(algorithm, of_parts.into_iter().map(|(checksum, _)| checksum))),
            false => Checksum::concatenated(algorithm, of_parts),
        });
        let value = value.ok_or(StoreError::WrongChecksumKind)?;
        match &self.checksum {
            Some(expected) if expected.algorithm() != algorithm => Err(StoreError::WrongChecksumKind),
            Some(expected) if *expected != value => Err(StoreError::WrongChecksum),
            _ => Ok(Some(ObjectChecksum { value, composite })),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct CompleteUpload {
    pub name: ObjectName,
    pub id: DataId,
    pub completion: Completion,
    pub preconditions: Preconditions,
    pub min_part_size: u64,
}

impl ShardCommand for CompleteUpload {
    type Output = Result<UploadReceipt, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let Self { name, id, completion, preconditions, min_part_size } = self;
        let mut transaction = shard.chain(&name).await?;
        // Its source has it as a single PUT, and vouches for the digests of the whole.
        let whole = preconditions.replica.as_ref().and_then(|replica| replica.md5);
        let etag = whole.map_or_else(|| completion.etag(), |md5| ETag { md5, parts: 0 });
        let upload = match shard.upload(&name, id).await {
            // A client that missed the answer asks again.
            Err(StoreError::NoSuchUpload) => {
                let receipt = FindReceipt(name.clone(), id).run(shard).await?;
                return receipt
                    .filter(|receipt| receipt.summary.etag == etag)
                    .ok_or(StoreError::NoSuchUpload);
            }
            found => found?,
        };
        let (parts, others) = completion.choose(shard.parts(id, 0, usize::MAX).await?, min_part_size)?;
        let size = total_size(&parts);
        if completion.size.is_some_and(|expected| expected != size) {
            return Err(StoreError::WrongSize(size));
        }
        let head = Head {
            summary: Summary { size, modified: clock::wall(), etag, is_in_pool: false },
            version: Version::default(),
            accessed: None,
            ingested: None,
            remote_state: None,
            attributes: upload.attributes,
            checksum: match whole {
                Some(_) => completion.checksum.map(|value| ObjectChecksum { value, composite: false }),
                None => completion.object_checksum(upload.checksum, &parts)?,
            },
            segment: Segment { data: id, layout: Layout::Parts },
            origins: Origins::for_write(&preconditions.via),
        };
        let (summary, checksum, attributes) =
            (head.summary, head.checksum.clone(), head.attributes.for_receipt());
        let receipt = |version: Version| UploadReceipt {
            summary,
            version: version.id,
            checksum,
            attributes,
            key: name.key.clone(),
        };
        transaction.change.batch.delete(&keys::upload(&name, id));
        if let Some(replica) = &preconditions.replica
            && transaction.has_replica(replica, Some(&head)).await?
        {
            shard.abandon(name.bucket, id, &mut transaction.change).await?;
            return transaction.commit().await.map(|()| receipt(replica.version));
        }
        preconditions.check(transaction.current_object())?;

        let (change, mut table) = (&mut transaction.change, PartTable::default());
        parts.iter().for_each(|part| table.push(part.number, part.summary.size));
        change.put(&DataRow::PartTable.key(id), &table);
        change.count(BucketCounter::PartBytes, name.bucket, size + total_size(&others), 0);
        for part in others {
            change.batch.delete(&DataRow::Part(part.number).key(id));
            change.free_segment(&part.segment);
        }
        let receipt = receipt(match &preconditions.replica {
            Some(replica) => {
                transaction.add_replica(replica, Some(head.into())).await.map(|()| replica.version)?
            }
            None => transaction.add_object(head.into(), None).await?,
        });
        transaction.change.put(&keys::receipt(name.bucket, id), &receipt);
        transaction.commit().await.map(|()| receipt)
    }
}
